#include "gateway/cli/port_client.h"

#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "gateway/cli/reader_flags.h"
#include "gateway/commands/outcome.h"
#include "readers/registry.h"
#include "readers/worker/pool.h"

#include <stdio.h>
#include <stdlib.h>

#define REBOOT_WAIT_MS 3000

struct port_client {
    const struct value *options;
    struct value *block;
    const char *port; /* the reader's name too */
    unsigned allowed_guards;
    struct reader_pool *pool;
    struct value *reply;
    struct waker answered;
};

static bool take_guards(const struct cli_usage *usage, const struct value *options,
                        unsigned *guards) {
    static const struct param class = {.type = PARAM_CHOICE, .choices = guard_choices};
    static const struct param classes = {.type = PARAM_LIST, .item = &class};
    const struct value *given = value_get(options, "allow");
    for (size_t i = 0; i < value_count(given); i++) {
        struct value *names = value_at(given, i);
        struct error error;
        if (param_check_one(&classes, names, "--allow", &error)) {
            options_refuse(usage, "%s", error.message);
            return false;
        }
        for (size_t j = 0; j < names->count; j++)
            *guards |= (unsigned)choice_named(guard_choices, names->items[j]->text)->code;
    }
    return true;
}

struct port_client *port_client_new(const struct cli_usage *usage, const struct value *options) {
    unsigned guards = 0;
    struct value *block = take_guards(usage, options, &guards)
                              ? flags_reader_block(usage, options, value_text(options, "port", ""))
                              : NULL;
    if (!block)
        return NULL;
    log_set_level(LOG_LEVEL_ERROR);
    struct port_client *client = memory_new(sizeof *client);
    *client = (struct port_client){options, block, value_text(block, "port", ""),
                                   .allowed_guards = guards};
    waker_open(&client->answered);
    return client;
}

static void close_port(struct port_client *client) {
    pool_free(client->pool);
    client->pool = NULL;
}

void port_client_free(struct port_client *client) {
    if (!client)
        return;
    close_port(client);
    waker_close(&client->answered);
    value_free(client->block);
    free(client);
}

static void take_reply(void *context, struct value *result, const struct error *error) {
    struct port_client *client = context;
    struct value *outcome = outcome_new(result, error);
    value_put_all(client->reply, outcome);
    value_free(outcome);
    waker_wake(&client->answered);
}

static void show_progress(void *context, const struct reader_event *event) {
    (void)context;
    if (event->type == EVENT_PROGRESS)
        fprintf(stderr, "%s: %d%%\n", event->message, event->number);
}

/* Waits for the reply or the deadline. False if the request was abandoned first. */
static bool pause_until(struct port_client *client, const struct client_request *request,
                        int64_t until_ms) {
    while (!waker_wait(&client->answered, min_i64(until_ms, clock_mono_ms() + CLIENT_CHECK_MS))) {
        if (request->is_abandoned && request->is_abandoned())
            return false;
        if (clock_mono_ms() >= until_ms)
            break;
    }
    return true;
}

/* Exiting at once would cut a pulse short, or leave the next command a rebooting reader. */
static void wait_for_pulse_or_reboot(struct port_client *client,
                                     const struct client_request *request) {
    int64_t pulse_ms = 0;
    if (text_equal(request->operation, "gpio.set"))
        text_to_int(value_text(request->args, "duration_ms", "0"), &pulse_ms);
    pause_until(client, request, clock_mono_ms() + pulse_ms);

    int64_t until_ms = clock_mono_ms() + REBOOT_WAIT_MS;
    struct reader_status status;
    while (pool_status(client->pool, client->port, &status) && status.state == READER_CONNECTING)
        if (clock_mono_ms() >= until_ms ||
            !pause_until(client, request, clock_mono_ms() + CLIENT_CHECK_MS))
            return;
}

static enum status open_port(struct port_client *client, const struct reader_job *job,
                             struct error *error) {
    struct pool_options options = {
        .trace_path = value_text(client->options, "trace", NULL),
        .firmware_dir = value_text(client->options, "firmware-dir", NULL),
        .commands_only = true,
        .is_one_shot = true,
    };
    const struct driver *driver = NULL;
    if (registry_find(value_text(client->block, "driver", "auto"), &driver, error) ||
        pool_check_job(driver, job, error) || !(client->pool = pool_new(&options, error)))
        return error->code;
    return pool_add(client->pool, client->port, client->block, 0,
                    &(struct reader_listener){.event = show_progress}, NULL, error);
}

struct value *port_client_send(struct port_client *client, const struct client_request *request) {
    struct reader_job job = {
        .operation = request->operation,
        .args = request->args,
        .allowed_guards = client->allowed_guards,
        .deadline_ms = request->timeout_ms ? clock_mono_ms() + request->timeout_ms : NEVER,
        .context = client,
        .done = take_reply,
    };
    client->reply = value_new_record();
    if (request->id)
        value_put_text(client->reply, "id", request->id);
    value_put_text(client->reply, "op", request->operation);
    waker_clear(&client->answered);
    struct error error;
    if ((!client->pool && open_port(client, &job, &error)) ||
        pool_submit(client->pool, client->port, &job, &error))
        take_reply(client, NULL, &error);
    if (!pause_until(client, request, NEVER))
        close_port(client); /* ends the operation, cleans up behind it and brings its reply */
    else if (value_bool(client->reply, "ok", false))
        wait_for_pulse_or_reboot(client, request);
    return client->reply;
}
