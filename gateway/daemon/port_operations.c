#include "gateway/daemon/port_operations.h"

#include "base/memory.h"
#include "base/text.h"
#include "gateway/remote/rights.h"
#include "gateway/schema/schema.h"
#include "readers/core/config.h"
#include "readers/transport/ports.h"
#include "readers/worker/port_detection.h"

#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>

#define MAX_DETECTIONS 8

/* Its thread has `command` and `result` to itself, and the rest is under the operations' lock. */
struct running_detection {
    struct port_detection *detection; /* NULL while the place is free */
    pthread_t thread;
    char *port;
    struct command *command;
    struct value *result;
    atomic_bool is_aborted;
    atomic_bool has_ended;
};

struct port_operations {
    struct reader_pool *pool;
    pthread_mutex_t lock;
    struct value *document; /* only its `remote` and `readers` */
    struct running_detection running[MAX_DETECTIONS];
};

static void run_list(void *context, struct command *command, const struct value *args) {
    (void)args;
    const struct port_operations *operations = context;
    struct value *result = value_new_record();
    value_put(result, "ports", ports_list());
    value_put(result, "callers", pool_list_unmatched(operations->pool));
    command_answer(command, result, NULL);
}

static void keep_warning(void *context, const char *note, bool is_warning) {
    struct running_detection *running = context;
    if (!is_warning)
        return;
    if (!value_get(running->result, "warnings"))
        value_put(running->result, "warnings", value_new_list());
    value_append(value_get(running->result, "warnings"), value_new_text(note));
}

static void *detect(void *context) {
    struct running_detection *running = context;
    running->result = value_new_record();
    struct value *readers = value_put(running->result, "readers", value_new_record());
    struct error error;
    enum status status = port_detection_run(running->detection, readers, &error);
    if (running->is_aborted)
        status = error_set(&error, STATUS_OFFLINE, "the gateway is stopping");
    running->has_ended = true; /* first, so that whoever has the answer may ask again */
    command_answer(running->command, running->result, status ? &error : NULL);
    return NULL;
}

static void release(struct running_detection *running) {
    pthread_join(running->thread, NULL);
    port_detection_free(running->detection);
    free(running->port);
    *running = (struct running_detection){0};
}

static enum status check_port(const struct value *document, const char *port, struct error *error) {
    if (rights_check_enabled(document, error))
        return error->code;
    if (!rights_allow_port(document, port))
        return error_set(error, STATUS_FORBIDDEN,
                         "port: %.200s is not among the local file's remote.ports", port);
    const struct value *readers = value_get(document, "readers");
    for (size_t i = 0; i < readers->count; i++) {
        if (text_equal(value_text(readers->items[i], "port", NULL), port))
            return error_set(error, STATUS_CONFLICT,
                             "port: it belongs to the reader %s; see that reader's status, or give "
                             "it the driver auto",
                             readers->items[i]->key);
    }
    return STATUS_OK;
}

static enum status start_detection(struct port_operations *operations, struct command *command,
                                   const struct value *args, struct error *error) {
    const char *port = value_text(args, "port", "");
    if (check_port(operations->document, port, error))
        return error->code;
    struct running_detection *place = NULL;
    for (size_t i = 0; i < MAX_DETECTIONS; i++) {
        struct running_detection *running = &operations->running[i];
        if (running->has_ended)
            release(running);
        if (text_equal(running->port, port))
            return error_set(error, STATUS_BUSY, "port: a detection is running there");
        if (!running->detection)
            place = running;
    }
    if (!place)
        return error_set(error, STATUS_BUSY, "%d detections are running", MAX_DETECTIONS);

    struct value *block = value_copy(args);
    value_free(value_take(block, "scan"));
    const struct port_detection_options options = {
        .scans = value_bool(args, "scan", false), .context = place, .note = keep_warning};
    if (param_check(reader_keys, block, "", error) == STATUS_OK)
        place->detection = port_detection_new(block, &options, error);
    value_free(block);
    if (!place->detection)
        return error->code;
    place->command = command;
    place->port = text_copy(port);
    if (pthread_create(&place->thread, NULL, detect, place) == 0)
        return STATUS_OK;
    port_detection_free(place->detection);
    free(place->port);
    *place = (struct running_detection){0};
    return error_set(error, STATUS_BUSY, "the gateway cannot start another thread");
}

static void run_detect(void *context, struct command *command, const struct value *args) {
    struct port_operations *operations = context;
    struct error error;
    pthread_mutex_lock(&operations->lock);
    enum status status = start_detection(operations, command, args, &error);
    pthread_mutex_unlock(&operations->lock);
    if (status)
        command_answer(command, NULL, &error);
}

static const struct param list_results[] = {
    {"ports", PARAM_ANY, .help = "Each serial port, with its description and stable names"},
    {"callers", PARAM_ANY, .help = "Those that dialled a listen:// port and matched no reader"},
    {0},
};

static const struct param detect_args[] = {
    {"port", PARAM_TEXT, "One of remote.ports that no reader has", .min = 1, .max = 1024},
    {"scan", PARAM_BOOL, "Ask every address, to list all the readers on an RS-485 bus",
     .fallback = "false"},
    {"driver", PARAM_TEXT, "Try only this protocol", .optional = true},
    {"baud", PARAM_INT, "Try only this serial speed", "baud", .optional = true},
    {"address", PARAM_INT, "Try only this address", .optional = true},
    {0},
};

static const struct param detect_results[] = {
    {"readers", PARAM_ANY, .help = "A block for the configuration, for each reader found"},
    {"warnings", PARAM_ANY, "About readers that take no commands, and ports that speak telnet",
     .optional = true},
    {0},
};

static const struct gateway_operation table[] = {
    {"ports.list", "The machine's serial ports, none of which is opened, and unknown callers",
     .results = list_results, .run = run_list},
    {"ports.detect", "Find the protocol, speed and address of the reader on a port", detect_args,
     detect_results, .run = run_detect},
    {0},
};

struct port_operations *port_operations_new(struct commands *commands, struct reader_pool *pool) {
    struct port_operations *operations = memory_new(sizeof *operations);
    operations->pool = pool;
    operations->document = value_new_record();
    pthread_mutex_init(&operations->lock, NULL);
    commands_register(commands, table, operations);
    return operations;
}

void port_operations_free(struct port_operations *operations) {
    for (size_t i = 0; i < MAX_DETECTIONS; i++) {
        struct running_detection *running = &operations->running[i];
        running->is_aborted = true;
        if (running->detection)
            port_detection_abort(running->detection);
    }
    for (size_t i = 0; i < MAX_DETECTIONS; i++) {
        if (operations->running[i].detection)
            release(&operations->running[i]);
    }
    value_free(operations->document);
    pthread_mutex_destroy(&operations->lock);
    free(operations);
}

void port_operations_configure(struct port_operations *operations, const struct value *document) {
    pthread_mutex_lock(&operations->lock);
    value_put(operations->document, "remote", value_copy(value_get(document, "remote")));
    value_put(operations->document, "readers", value_copy(value_get(document, "readers")));
    pthread_mutex_unlock(&operations->lock);
}
