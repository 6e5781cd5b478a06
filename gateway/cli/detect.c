/* rfid2mqtt detect */
#include "readers/worker/detect.h"
#include "base/json_writer.h"
#include "base/text.h"
#include "gateway/cli/cli.h"
#include "gateway/cli/reader_flags.h"
#include "readers/registry.h"
#include "readers/transport/ports.h"

#include <stdlib.h>

/* A scan asks some 255 addresses, most of them absent. */
#define SCAN_PROBE_MS 50
#define CONFIRM_PROBE_MS 500
#define LAST_SCANNED_ADDRESS 255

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

static void add_found(struct value *readers, const struct reader *reader) {
    char *name = text_format("reader%zu", readers->count + 1);
    struct value *block = value_put(readers, name, value_new_record());
    value_put_text(block, "driver", reader->driver->name);
    value_put_text(block, "port", reader->config->port);
    if (reader->bus->transport.baud)
        value_put_int(block, "baud", reader->bus->transport.baud);
    if (reader->address != NO_ADDRESS)
        value_put_int(block, "address", reader->address);
    fprintf(stderr, "%s: %s on %s\n", name, reader->driver->title, reader->config->port);
    if (!reader->has_answered)
        fprintf(stderr,
                "%s: it pushes tags and does not answer, so it takes no commands, or none while "
                "it reads\n",
                name);
    free(name);
}

/* An answer that comes late carries its sender's address, which is then asked again with more time.
 */
static enum status scan_bus(struct reader *reader, const struct driver *driver,
                            struct value *readers, struct error *error) {
    const struct addressing *range = &driver->addressing;
    bool is_listed[LAST_SCANNED_ADDRESS + 1] = {0};
    for (int address = range->min; address <= range->max && address <= LAST_SCANNED_ADDRESS;
         address++) {
        if (address == range->public_address || is_listed[address])
            continue;
        enum status status = detect_probe(reader, driver, address, SCAN_PROBE_MS, error);
        int sender = reader->reply_address;
        if (!status && sender != address && sender >= 0 && sender <= LAST_SCANNED_ADDRESS) {
            address--;
            status = is_listed[sender]
                         ? STATUS_TIMEOUT
                         : detect_probe(reader, driver, sender, CONFIRM_PROBE_MS, error);
            address += status != STATUS_OK;
        }
        if (status == STATUS_OFFLINE)
            return status;
        if (!status && !is_listed[reader->address]) {
            is_listed[reader->address] = true;
            add_found(readers, reader);
        }
    }
    return STATUS_OK;
}

/* Several readers may garble each other's answers to the public address, and detection then fails.
 * So a scan goes on without it, with every driver that it was not told to leave out. */
static enum status scan(struct reader *reader, bool is_detected, struct value *readers,
                        struct error *error) {
    const struct reader_config *config = reader->config;
    const struct driver *only = is_detected ? reader->driver : config->driver;
    size_t count_before = readers->count;
    struct error scan_error;
    for (const struct driver *const *driver = all_drivers; *driver; driver++) {
        if ((only && *driver != only) || !(*driver)->addressing.used ||
            readers->count > count_before)
            continue;
        int baud = config->baud ? config->baud : driver_factory_baud(*driver);
        fprintf(stderr, "asking every %s address on %s\n", (*driver)->name, config->port);
        if ((!is_detected && bus_set_baud(reader->bus, baud, &scan_error)) ||
            scan_bus(reader, *driver, readers, &scan_error))
            return (*error = scan_error).code;
    }
    if (readers->count > count_before)
        return STATUS_OK;
    if (!is_detected || detect_probe(reader, only, NO_ADDRESS, CONFIRM_PROBE_MS, error))
        return error->code;
    add_found(readers, reader);
    return STATUS_OK;
}

static enum status search_bus(struct reader *reader, bool scans, struct value *readers,
                              struct error *error) {
    const struct reader_config *config = reader->config;
    if (bus_open(reader->bus, detect_first_baud(config), config->rts, error))
        return error->code;
    enum status status = detect_reader(reader, &(struct detect_hints){0}, error);
    if (status == STATUS_TIMEOUT && !scans)
        status = detect_reader(reader, &(struct detect_hints){.is_patient = true}, error);
    bool only_pushes = !status && !reader->has_answered;
    if (scans && !only_pushes &&
        (status == STATUS_OK || status == STATUS_TIMEOUT || status == STATUS_READER_ERROR))
        return scan(reader, status == STATUS_OK, readers, error);
    if (!status)
        add_found(readers, reader);
    return status;
}

static int search_port(const struct value *options, const char *port, struct trace *trace,
                       struct value *readers) {
    struct value *block = flags_reader_block(&usage, options, port);
    if (!block)
        return EXIT_USAGE;
    struct error error;
    struct reader_config *config = registry_load_reader("reader", block, &error);
    struct reader_bus bus;
    struct reader reader;
    bool has_line = bus_init(&bus, port, trace);
    reader_init(&reader, &bus, config, &(struct reader_owner){0});
    enum status status =
        has_line ? search_bus(&reader, value_bool(options, "scan", false), readers, &error)
                 : error_system(&error, "cannot open %s", port);
    if (status)
        fprintf(stderr, "%s: %s\n", usage.command, error.message);
    reader_free(&reader);
    bus_free(&bus);
    reader_config_free(config);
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
