/* rfid2mqtt detect */
#include "base/json_writer.h"
#include "gateway/cli/cli.h"
#include "gateway/cli/reader_flags.h"
#include "readers/core/trace.h"
#include "readers/transport/ports.h"
#include "readers/worker/port_detection.h"

static const struct cli_option detect_options[] = {
    {"scan", 's', .help = "Ask every address, to list all the readers on an RS-485 bus"},
    {"driver", 'd', "DRIVER", .help = "Try only this protocol"},
    {"baud", 'b', "RATE", .help = "Try only this serial speed"},
    {"address", 'a', "N", .help = "Try only this address"},
    {"trace", 0, "FILE", .help = "Record the bytes both ways, for 'rfid2mqtt decode'"},
    {0},
};

static const struct cli_usage usage = {
    "rfid2mqtt detect",
    "[PORT...]",
    "Finds the protocol, baud rate and address of the reader on each port, sending only\n"
    "identification requests, and prints a \"readers\" block for the configuration.\n"
    "With no port, lists the serial ports and sends nothing.",
    detect_options,
    0,
    SIZE_MAX,
};

static void print_note(void *context, const char *note, bool is_warning) {
    (void)context;
    (void)is_warning;
    fprintf(stderr, "%s\n", note);
}

static int search_port(const struct value *options, const char *port, struct trace *trace,
                       struct value *readers) {
    struct value *block = flags_reader_block(&usage, options, port);
    if (!block)
        return EXIT_USAGE;
    struct error error;
    const struct port_detection_options wanted = {
        .scans = value_bool(options, "scan", false), .trace = trace, .note = print_note};
    struct port_detection *detection = port_detection_new(block, &wanted, &error);
    enum status status = detection ? port_detection_run(detection, readers, &error) : error.code;
    if (status)
        fprintf(stderr, "%s: %s\n", usage.command, error.message);
    port_detection_free(detection);
    value_free(block);
    return status ? EXIT_FAILED : EXIT_DONE;
}

int cli_detect(int argc, char **argv) {
    int exit_status;
    struct value *options = options_parse(&usage, argc, argv, &exit_status);
    if (!options)
        return exit_status;
    const char *trace_path = value_text(options, "trace", NULL);
    struct error error;
    struct trace *trace = trace_path ? trace_open(trace_path, &error) : NULL;
    if (trace_path && !trace) {
        fprintf(stderr, "%s: %s\n", usage.command, error.message);
        value_free(options);
        return EXIT_FAILED;
    }
    const struct value *ports = value_get(options, "operands");
    struct value *output = value_new_record();
    struct value *found = ports->count ? value_put(output, "readers", value_new_record())
                                       : value_put(output, "ports", ports_list());
    for (size_t i = 0; i < ports->count && exit_status != EXIT_USAGE; i++) {
        int outcome = search_port(options, ports->items[i]->text, trace, found);
        exit_status = outcome ? outcome : exit_status;
    }
    if (exit_status != EXIT_USAGE)
        json_print(stdout, output, true);
    trace_close(trace);
    value_free(output);
    value_free(options);
    return exit_status;
}
