/* rfid2mqtt call: one command, through the broker or straight to a reader. */
#include "base/json_writer.h"
#include "base/log.h"
#include "base/text.h"
#include "gateway/cli/broker_client.h"
#include "gateway/cli/cli.h"
#include "gateway/cli/group_call.h"
#include "gateway/cli/port_client.h"
#include "gateway/cli/reader_flags.h"
#include "gateway/cli/stop_signals.h"
#include "gateway/cli/terminal_text.h"

#include <unistd.h>

static const struct cli_option call_options[] = {
    BROKER_OPTIONS,
    {"gateway", 'g', "ID", .help = "With a broker: the gateway, if not the file's; or @GROUP"},
    {"reader", 'r', "NAME", .help = "With a broker: the reader; without it, the gateway itself"},
    {"id", 0, "ID", .help = "The request's id; repeating it replays a change's first reply"},
    {"timeout-ms", 0, "MS", .help = "How long the command may wait for its turn"},
    PORT_CLIENT_OPTIONS,
    {"allow", 0, "CLASS", "With --port: unlock a guarded class, such as kill", .repeats = true},
    {"firmware-dir", 0, "DIR", .help = "With --port: where firmware files may come from"},
    {0},
};

static const struct cli_usage usage = {
    "rfid2mqtt call",
    "(-c FILE | --broker URL -g ID | --port PORT) [--reader NAME] OPERATION [NAME=VALUE...]",
    "Sends one command and prints the reply. 'rfid2mqtt describe' lists the operations.\n"
    "A list is written 1,2 and an object as JSON. With -g @GROUP it prints every gateway's\n"
    "reply, and exits with 0 only if all of them answered ok.",
    call_options,
    1,
    SIZE_MAX,
};

static int print_reply(struct value *reply, bool on_terminal) {
    if (on_terminal)
        terminal_print_json(reply);
    else
        json_print(stdout, reply, false);
    bool is_ok = value_bool(reply, "ok", false);
    value_free(reply);
    return is_ok ? EXIT_DONE : EXIT_FAILED;
}

static bool is_stopped(void) {
    return stop_signals_count() > 0;
}

static int call_on_port(const struct value *options, struct client_request request) {
    struct port_client *client = port_client_new(&usage, options);
    if (!client)
        return EXIT_USAGE;
    stop_signals_hold();
    request.is_abandoned = is_stopped;
    struct value *reply = port_client_send(client, &request);
    port_client_free(client);
    return print_reply(reply, false);
}

static int call_through_broker(const struct value *options, struct client_request request) {
    struct broker_client *client = broker_client_new(&usage, options);
    if (!client)
        return EXIT_USAGE;
    struct error error;
    struct value *reply = broker_client_send(client, &request, &error);
    if (!reply)
        log_error("%s", error.message);
    int exit_status = reply ? print_reply(reply, isatty(STDOUT_FILENO)) : EXIT_FAILED;
    broker_client_free(client);
    return exit_status;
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
    struct client_request request = {
        .operation = operands->items[0]->text,
        .args = args,
        .id = value_text(options, "id", NULL),
        .timeout_ms = (int)timeout_ms,
    };
    if (value_get(options, "port"))
        return call_on_port(options, request);
    return *value_text(options, "gateway", "") == '@' ? group_call(&usage, options, &request)
                                                      : call_through_broker(options, request);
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
