#include "gateway/daemon/restart.h"

#include "base/file.h"
#include "base/log.h"
#include "base/memory.h"
#include "gateway/schema/schema.h"

#include <dirent.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define MAX_ARGUMENT_BYTES 1048576

struct restart {
    struct gateway *gateway;
    const struct source *source;
    struct command *_Atomic waiting; /* for the main thread, which may read files */
};

static void run_reconnect(void *context, struct command *command, const struct value *args) {
    (void)args;
    const struct restart *restart = context;
    log_info("gateway.reconnect: leaving the broker, to connect again");
    command_answer(command, NULL, NULL); /* replies leave before the gateway does */
    delivery_reconnect(restart->gateway->parts.delivery);
}

static void run_restart(void *context, struct command *command, const struct value *args) {
    (void)args;
    struct restart *restart = context;
    struct command *none = NULL;
    if (atomic_compare_exchange_strong(&restart->waiting, &none, command)) {
        waker_wake(&restart->gateway->waker);
        return;
    }
    struct error busy;
    error_set(&busy, STATUS_BUSY, "another restart is waiting");
    command_answer(command, NULL, &busy);
}

static const struct gateway_operation operations[] = {
    {"gateway.reconnect", "Leave the broker and connect again; reading goes on",
     .run = run_reconnect},
    {"gateway.restart", "Stop cleanly, and start the program again", .run = run_restart,
     .guards = GUARD_RESTART},
    {0},
};

struct restart *restart_new(struct gateway *gateway, const struct source *source) {
    struct restart *restart = memory_new(sizeof *restart);
    restart->gateway = gateway;
    restart->source = source;
    commands_register(gateway->commands, operations, restart);
    return restart;
}

void restart_free(struct restart *restart) {
    struct error stopping;
    error_set(&stopping, STATUS_OFFLINE, "the gateway is stopping");
    if (restart->waiting)
        command_answer(restart->waiting, NULL, &stopping);
    free(restart);
}

bool restart_is_due(struct restart *restart) {
    struct command *command = atomic_exchange(&restart->waiting, NULL);
    if (!command)
        return false;
    /* The file may have been spoilt since it was read, and then nobody could reach the box. */
    struct error error;
    struct value *local = document_load(restart->source, &error);
    if (!local) {
        error_set(&error, STATUS_CONFLICT,
                  "the gateway goes on, since it would not start again: %s", error.message);
        command_answer(command, NULL, &error);
        return false;
    }
    value_free(local);
    command_answer(command, NULL, NULL);
    return true;
}

char *restart_find_program(void) {
    return realpath("/proc/self/exe", NULL);
}

/* Paho leaves its sockets open across exec. */
static void mark_descriptors_close_on_exec(void) {
    DIR *folder = opendir("/proc/self/fd");
    for (const struct dirent *entry; folder && (entry = readdir(folder));) {
        int fd = (int)strtol(entry->d_name, NULL, 10);
        if (fd > STDERR_FILENO)
            fcntl(fd, F_SETFD, FD_CLOEXEC);
    }
    if (folder)
        closedir(folder);
}

void restart_execute(const char *program) {
    struct buffer words = {0};
    struct error error;
    if (program && !file_read("/proc/self/cmdline", MAX_ARGUMENT_BYTES, &words, &error)) {
        char **argv = memory_new((words.size + 1) * sizeof *argv);
        char *text = (char *)buffer_text(&words);
        for (size_t at = 0, count = 0; at < words.size; at += strlen(text + at) + 1)
            argv[count++] = text + at;
        mark_descriptors_close_on_exec();
        execv(program, argv);
        error_system(&error, "cannot run %s", program);
        log_warning("%s; starting again within this process", error.message);
        free((void *)argv);
    }
    buffer_free(&words);
}
