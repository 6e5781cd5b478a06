#include "base/log.h"
#include "base/options.h"
#include "simulator/simulator.h"

#include <stdio.h>

static const struct cli_option options[] = {
    {"driver", 'd', "NAME", .help = "the protocol to speak, by its driver's name"},
    {"pty", 0, "PATH", "serve on a new pty, and make PATH a link to it", .repeats = true},
    {"tcp", 0, "[ADDR:]PORT", "serve on a TCP port (default address 127.0.0.1)", .repeats = true},
    {"dial", 0, "ADDR:PORT", "connect to a host that listens there", .repeats = true},
    {"dial-from", 0, "ADDR", .help = "the first port's source address; the others count up"},
    {"registration", 0, "TEXT", .help = "send this after dialling; {n} is the port's index"},
    {"registration-hex", 0, "HEX", .help = "the same as bytes"},
    {"heartbeat", 0, "TEXT", .help = "send this between frames on a dialled connection"},
    {"heartbeat-hex", 0, "HEX", .help = "the same as bytes"},
    {"heartbeat-ms", 0, "MS", .help = "the time between heartbeats (default 30000)"},
    {"address", 0, "N", "the reader's address; several make a bus of readers", .repeats = true},
    {"baud", 0, "N", .help = "the reader's baud rate (default: its factory rate)"},
    {"antennas", 0, "N", .help = "how many antenna ports it has"},
    {"firmware", 0, "VERSION", .help = "the firmware version that it reports"},
    {"option", 'o', "NAME=VALUE", "a variant or quirk of the model", .repeats = true},
    {"options", .help = "list the model's options, and exit"},
    {"tags", 0, "N", .help = "Gen2 tags for each reader (default 20, or 0 with a file)"},
    {"tags-6b", 0, "N", .help = "ISO 18000-6B tags"},
    {"tags-gb", 0, "N", .help = "GB/T 29768 tags"},
    {"tags-file", 0, "FILE", .help = "more tags, one a line: an EPC, or NAME=VALUE words"},
    {"epc-bytes", 0, "N", .help = "the EPC length, or \"mixed\" (default 12: SGTIN-96)"},
    {"seed", 0, "N", .help = "for the tags and all else that is random (default 1)"},
    {"spread", .help = "put each tag at one antenna, not in view of all"},
    {"dwell-ms", 0, "MS", .help = "let tags come and go, staying this long on average"},
    {"shuffle", .help = "read the tags in another order in each pass"},
    {"noise-db", 0, "DB", .help = "how far RSSI varies either way (default 2)"},
    {"physics", .help = "session flags, collisions, misses, range and the line's speed"},
    {"scene", 0, "FILE", .help = "antennas and moving tags, in metres; implies --physics"},
    {"misses", 0, "PERCENT", .help = "with physics: exchanges on the air that fail (default 20)"},
    {"fading-db", 0, "DB", .help = "with physics: the deviation of RSSI (default 3)"},
    {"rate", 0, "N", .help = "reads a second for each reader (default 500)"},
    {"reads", 0, "N", .help = "pause after this many reads"},
    {"paused", .help = "find no tags until the control command \"resume\""},
    {"gather-ms", 0, "MS", .help = "send reads in bursts this far apart (default 1)"},
    {"fault", 0, "NAME[=VALUE]", "misbehave: split, echo, late_ms=N, ...", .repeats = true},
    {"log", 0, "FILE", .help = "log reads, requests and flash writes as JSON lines"},
    {"log-sent", .help = "also log each frame that is sent"},
    {0},
};

static const struct cli_usage usage = {
    .command = "rfid2mqtt-sim",
    .synopsis = "--driver NAME (--pty PATH | --tcp PORT | --dial ADDR:PORT) [OPTION...]",
    .summary = "Simulates UHF RFID readers and their tags.\nLines on standard input control it; "
               "\"help\" lists the commands.",
    .options = options,
};

static int list_options(const struct value *flags) {
    struct error error = {0};
    const struct sim_model *model = simulator_find_model(flags, &error);
    if (!model)
        return options_refuse(&usage, "%s", error.message);
    if (!model->options)
        return EXIT_DONE;
    struct buffer accepted = {0};
    struct param_walk walk = param_walk(model->options);
    for (const struct param *row; (row = param_next(&walk)); accepted.size = 0) {
        param_explain(row, &accepted);
        printf("%-20s %s (%s)\n", row->name, row->help ? row->help : "", buffer_text(&accepted));
    }
    buffer_free(&accepted);
    return EXIT_DONE;
}

static int simulate(const struct value *flags) {
    struct simulator simulator;
    struct error error = {0};
    int exit_status = EXIT_DONE;
    if (simulator_set_up(&simulator, flags, &error)) {
        exit_status = options_refuse(&usage, "%s", error.message);
    } else if (simulator_run(&simulator, &error)) {
        log_error("%s", error.message);
        exit_status = EXIT_FAILED;
    }
    simulator_release(&simulator);
    return exit_status;
}

int main(int argc, char **argv) {
    int exit_status = EXIT_DONE;
    struct value *flags = options_parse(&usage, argc, argv, &exit_status);
    if (!flags)
        return exit_status;
    struct error error = {0};
    value_free(value_take(flags, "operands"));
    if (param_check(simulator_keys, flags, "", &error))
        exit_status = options_refuse(&usage, "--%s", error.message);
    else if (value_bool(flags, "options", false))
        exit_status = list_options(flags);
    else
        exit_status = simulate(flags);
    value_free(flags);
    return exit_status;
}
