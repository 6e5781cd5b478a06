/* rfid2mqtt call: the command line, and running an operation on a port with no gateway. */
#include "base/json_writer.h"
#include "base/log.h"
#include "base/signals.h"
#include "base/text.h"
#include "base/waker.h"
#include "gateway/cli/call_broker.h"
#include "gateway/cli/cli.h"
#include "gateway/cli/reader_flags.h"
#include "gateway/commands/outcome.h"
#include "readers/registry.h"
#include "readers/worker/pool.h"

#define REBOOT_WAIT_MS 3000
#define CHECK_EVERY_MS 20

static const struct cli_option call_options[] = {
    {"config", 'c', "FILE", "Send through the broker that this file names",
     .variable = "RFID2MQTT_CONFIG"},
    {"gateway", 'g', "ID", .help = "With -c: another gateway than the file's"},
    {"reader", 'r', "NAME", .help = "With -c: the reader; without it, the gateway itself"},
    {"id", 0, "ID", .help = "The request's id; repeating it replays a change's first reply"},
    {"timeout-ms", 0, "MS", .help = "How long the command may wait for its turn"},
    {"port", 'p', "PORT", .help = "Talk straight to the reader on this port"},
    {"driver", 'd', "DRIVER", .help = "With --port: the protocol; by default it is detected"},
    {"baud", 'b', "RATE", .help = "With --port: the serial speed"},
    {"address", 'a', "N", .help = "With --port: the reader's address"},
    {"option", 0, "NAME=VALUE", "With --port: one of the driver's own options", .repeats = true},
    {"set", 0, "NAME=VALUE", "With --port: a setting for this command only", .repeats = true},
    {"allow", 0, "CLASS", "With --port: unlock a guarded class, such as kill", .repeats = true},
    {"firmware-dir", 0, "DIR", .help = "With --port: where firmware files may come from"},
    {"trace", 0, "FILE", .help = "With --port: record the bytes both ways"},
    {0},
};

static const struct cli_usage usage = {
    "rfid2mqtt call",
    "(-c FILE [--reader NAME] | --port PORT) OPERATION [NAME=VALUE...]",
    "Sends one command and prints the reply. 'rfid2mqtt describe' lists the operations.\n"
    "A list is written 1,2 and an object as JSON.",
    call_options,
    1,
    SIZE_MAX,
};

struct direct_call {
    struct value *reply;
    struct waker answered;
    sigset_t stop_signals;
};

static void take_reply(void *context, struct value *result, const struct error *error) {
    struct direct_call *call = context;
    struct value *outcome = outcome_new(result, error);
    value_put_all(call->reply, outcome);
    value_free(outcome);
    waker_wake(&call->answered);
}

static void show_progress(void *context, const struct reader_event *event) {
    (void)context;
    if (event->type == EVENT_PROGRESS)
        fprintf(stderr, "%s: %d%%\n", event->message, event->number);
}

/* Waits for the reply or the deadline. False if a signal came first. */
static bool pause_until(struct direct_call *call, int64_t until_ms) {
    while (!waker_wait(&call->answered, min_i64(until_ms, clock_mono_ms() + CHECK_EVERY_MS))) {
        if (sigtimedwait(&call->stop_signals, NULL, &(struct timespec){0}) > 0)
            return false;
        if (clock_mono_ms() >= until_ms)
            break;
    }
    return true;
}

/* Exiting at once would cut a pulse short, or leave the next command a rebooting reader. */
static void wait_for_pulse_or_reboot(struct reader_pool *pool, const char *name,
                                     const struct reader_job *job) {
    int64_t pulse_ms = 0;
    if (text_equal(job->operation, "gpio.set"))
        text_to_int(value_text(job->args, "duration_ms", "0"), &pulse_ms);
    pause_until(job->context, clock_mono_ms() + pulse_ms);

    int64_t until_ms = clock_mono_ms() + REBOOT_WAIT_MS;
    struct reader_status status;
    while (pool_status(pool, name, &status) && status.state == READER_CONNECTING)
        if (clock_mono_ms() >= until_ms ||
            !pause_until(job->context, clock_mono_ms() + CHECK_EVERY_MS))
            return;
}

static void run_job(const struct value *options, const struct value *block,
                    struct reader_job *job) {
    struct direct_call *call = job->context;
    struct pool_options pool_options = {
        .trace_path = value_text(options, "trace", NULL),
        .firmware_dir = value_text(options, "firmware-dir", NULL),
        .commands_only = true,
        .is_one_shot = true,
    };
    struct error error;
    const char *port = value_text(block, "port", "");
    const struct driver *driver = NULL;
    struct reader_pool *pool = NULL;
    /* A request that is refused does not even open the port. */
    if (registry_find(value_text(block, "driver", "auto"), &driver, &error) ||
        pool_check_job(driver, job, &error) || !(pool = pool_new(&pool_options, &error)) ||
        pool_add(pool, port, block, 0, &(struct reader_listener){.event = show_progress}, NULL,
                 &error) ||
        pool_submit(pool, port, job, &error))
        take_reply(call, NULL, &error);
    if (pause_until(call, NEVER) && value_bool(call->reply, "ok", false))
        wait_for_pulse_or_reboot(pool, port, job);
    /* After a signal, this ends the operation, cleans up behind it and brings its reply. */
    pool_free(pool);
}

static bool take_guards(const struct value *options, unsigned *guards) {
    static const struct param class = {.type = PARAM_CHOICE, .choices = guard_choices};
    static const struct param classes = {.type = PARAM_LIST, .item = &class};
    const struct value *given = value_get(options, "allow");
    for (size_t i = 0; i < value_count(given); i++) {
        struct value *names = value_at(given, i);
        struct error error;
        if (param_check_one(&classes, names, "--allow", &error)) {
            options_refuse(&usage, "%s", error.message);
            return false;
        }
        for (size_t j = 0; j < names->count; j++)
            *guards |= (unsigned)choice_named(guard_choices, names->items[j]->text)->code;
    }
    return true;
}

static int call_directly(struct value *options, const struct broker_call *request) {
    struct direct_call call;
    struct reader_job job = {
        .operation = request->operation,
        .args = request->args,
        .deadline_ms = request->timeout_ms ? clock_mono_ms() + request->timeout_ms : NEVER,
        .context = &call,
        .done = take_reply,
    };
    struct value *block = take_guards(options, &job.allowed_guards)
                              ? flags_reader_block(&usage, options, value_text(options, "port", ""))
                              : NULL;
    if (!block)
        return EXIT_USAGE;
    log_set_level(LOG_LEVEL_ERROR);
    call.reply = value_new_record();
    if (request->id)
        value_put_text(call.reply, "id", request->id);
    value_put_text(call.reply, "op", request->operation);
    waker_open(&call.answered);
    call.stop_signals = signals_block_stops();
    run_job(options, block, &job);
    waker_close(&call.answered);
    json_print(stdout, call.reply, false);
    bool is_ok = value_bool(call.reply, "ok", false);
    value_free(call.reply);
    value_free(block);
    return is_ok ? EXIT_DONE : EXIT_FAILED;
}

static int send_request(struct value *options, struct value *args) {
    const struct value *operands = value_get(options, "operands");
    struct error error;
    for (size_t i = 1; i < operands->count; i++)
        if (flags_take_pair(args, operands->items[i]->text, &error))
            return options_refuse(&usage, "%s", error.message);
    int64_t timeout_ms = 0;
    if (!text_to_int(value_text(options, "timeout-ms", "0"), &timeout_ms) || timeout_ms < 0 ||
        timeout_ms > INT32_MAX)
        return options_refuse(&usage, "--timeout-ms needs a number of milliseconds");
    struct broker_call request = {
        .config_path = value_text(options, "config", NULL),
        .gateway = value_text(options, "gateway", NULL),
        .reader = value_text(options, "reader", NULL),
        .operation = operands->items[0]->text,
        .args = args,
        .id = value_text(options, "id", NULL),
        .timeout_ms = (int)timeout_ms,
    };
    if (value_get(options, "port"))
        return call_directly(options, &request);
    if (!request.config_path)
        return options_refuse(&usage, "give -c FILE to go through the broker, or --port PORT");
    if (value_get(options, "allow"))
        return options_refuse(&usage, "--allow works only with --port; a gateway takes its "
                                      "rights from commands.allow in its own file");
    return call_through_broker(&request);
}

int cli_call(int argc, char **argv) {
    int exit_status;
    struct value *options = options_parse(&usage, argc, argv, &exit_status);
    if (!options)
        return exit_status;
    struct value *args = value_new_record();
    exit_status = send_request(options, args);
    value_free(args);
    value_free(options);
    return exit_status;
}
