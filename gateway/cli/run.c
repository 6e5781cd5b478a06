#include "gateway/cli/cli.h"

#include "gateway/daemon/daemon.h"

static const struct cli_option options[] = {
    SOURCE_OPTIONS,
    {"trace", 0, "FILE", "Record the bytes to and from the readers", "RFID2MQTT_TRACE", false},
    LOG_LEVEL_OPTION,
    {0},
};

static const struct cli_usage usage = {
    .command = "rfid2mqtt run",
    .synopsis = "(-c FILE | --port PORT --broker URL) [OPTION...]",
    .summary = "Runs the gateway. Options and their variables override the file.\n"
               "SIGTERM stops the radios and saves the outbox; SIGHUP reloads the file.",
    .options = options,
};

static int run(const struct value *parsed, const struct source *source) {
    if (!source_is_complete(source))
        return options_refuse(&usage, "give -c FILE, or both --port and --broker");
    return daemon_run(source, value_text(parsed, "trace", NULL));
}

int cli_run(int argc, char **argv) {
    return source_command(&usage, argc, argv, run);
}
