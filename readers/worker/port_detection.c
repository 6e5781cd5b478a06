#include "readers/worker/port_detection.h"

#include "base/memory.h"
#include "base/text.h"
#include "readers/registry.h"
#include "readers/worker/detect.h"

#include <stdlib.h>

/* A scan asks some 255 addresses, most of them absent. */
#define SCAN_PROBE_MS 50
#define CONFIRM_PROBE_MS 500
#define LAST_SCANNED_ADDRESS 255

struct port_detection {
    struct port_detection_options options;
    struct reader_config *config;
    struct reader_bus bus;
    struct reader reader;
};

struct port_detection *port_detection_new(const struct value *block,
                                          const struct port_detection_options *options,
                                          struct error *error) {
    struct reader_config *config = registry_load_reader("reader", block, error);
    if (!config)
        return NULL;
    struct port_detection *detection = memory_new(sizeof *detection);
    detection->options = *options;
    detection->config = config;
    bool has_bus = bus_init(&detection->bus, config->port, options->trace);
    if (!has_bus)
        error_system(error, "cannot open %s", config->port);
    reader_init(&detection->reader, &detection->bus, config, &(struct reader_owner){0});
    detection->bus.readers = &detection->reader;
    if (has_bus)
        return detection;
    port_detection_free(detection);
    return NULL;
}

void port_detection_free(struct port_detection *detection) {
    if (!detection)
        return;
    reader_free(&detection->reader);
    bus_free(&detection->bus);
    reader_config_free(detection->config);
    free(detection);
}

void port_detection_abort(struct port_detection *detection) {
    detection->reader.abort_at_ms = clock_mono_ms();
    waker_wake(&detection->bus.waker);
}

/* Frees the note. */
static void give_note(const struct port_detection *detection, char *note, bool is_warning) {
    detection->options.note(detection->options.context, note, is_warning);
    free(note);
}

static void add_found(const struct port_detection *detection, struct value *readers) {
    const struct reader *reader = &detection->reader;
    char *name = text_format("reader%zu", readers->count + 1);
    struct value *block = value_put(readers, name, value_new_record());
    value_put_text(block, "driver", reader->driver->name);
    value_put_text(block, "port", reader->config->port);
    if (reader->bus->transport.baud)
        value_put_int(block, "baud", reader->bus->transport.baud);
    if (reader->address != NO_ADDRESS)
        value_put_int(block, "address", reader->address);
    give_note(detection,
              text_format("%s: %s on %s", name, reader->driver->title, reader->config->port),
              false);
    if (transport_is_unasked_telnet(&reader->bus->transport)) {
        struct error advice;
        diagnosis_of_telnet(reader->config->port, &advice);
        give_note(detection, text_format("%s: %s", name, advice.message), true);
    }
    if (!reader->has_answered)
        give_note(detection,
                  text_format("%s: it pushes tags and does not answer, so it takes no commands, or "
                              "none while it reads",
                              name),
                  true);
    free(name);
}

/* An answer that comes late carries its sender's address, which is then asked again with more time.
 */
static enum status scan_bus(struct port_detection *detection, const struct driver *driver,
                            struct value *readers, struct error *error) {
    struct reader *reader = &detection->reader;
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
            add_found(detection, readers);
        }
    }
    return STATUS_OK;
}

/* Several readers may garble each other's answers to the public address, and detection then fails.
 * So a scan goes on without it, with every driver that it was not told to leave out. */
static enum status scan(struct port_detection *detection, bool is_detected, struct value *readers,
                        struct error *error) {
    struct reader *reader = &detection->reader;
    const struct reader_config *config = reader->config;
    const struct driver *only = is_detected ? reader->driver : config->driver;
    size_t count_before = readers->count;
    struct error scan_error;
    for (const struct driver *const *driver = all_drivers; *driver; driver++) {
        if ((only && *driver != only) || !(*driver)->addressing.used ||
            readers->count > count_before)
            continue;
        int baud = config->baud ? config->baud : driver_factory_baud(*driver);
        give_note(detection,
                  text_format("asking every %s address on %s", (*driver)->name, config->port),
                  false);
        if ((!is_detected && bus_set_baud(reader->bus, baud, &scan_error)) ||
            scan_bus(detection, *driver, readers, &scan_error))
            return (*error = scan_error).code;
    }
    if (readers->count > count_before)
        return STATUS_OK;
    if (!is_detected || detect_probe(reader, only, NO_ADDRESS, CONFIRM_PROBE_MS, error))
        return error->code;
    add_found(detection, readers);
    return STATUS_OK;
}

static enum status detect_twice(struct reader *reader, struct error *error) {
    enum status status = detect_reader(reader, &(struct detect_hints){0}, error);
    return status == STATUS_TIMEOUT
               ? detect_reader(reader, &(struct detect_hints){.is_patient = true}, error)
               : status;
}

static enum status search_bus(struct port_detection *detection, struct value *readers,
                              struct error *error) {
    struct reader *reader = &detection->reader;
    bool scans = detection->options.scans;
    const struct reader_config *config = reader->config;
    if (bus_open(reader->bus, detect_first_baud(config), config->rts, error))
        return error->code;
    enum status status = scans ? detect_reader(reader, &(struct detect_hints){0}, error)
                               : detect_twice(reader, error);
    bool only_pushes = !status && !reader->has_answered;
    if (scans && !only_pushes &&
        (status == STATUS_OK || status == STATUS_TIMEOUT || status == STATUS_READER_ERROR))
        return scan(detection, status == STATUS_OK, readers, error);
    if (!status)
        add_found(detection, readers);
    return status;
}

enum status port_detection_run(struct port_detection *detection, struct value *readers,
                               struct error *error) {
    enum status status = search_bus(detection, readers, error);
    bus_close(&detection->bus);
    return status;
}

void port_detection_identify(struct port_detection *detection, struct transport *transport,
                             int limit_ms, struct caller_identity *identity) {
    struct reader *reader = &detection->reader;
    struct reader_bus *bus = &detection->bus;
    /* Unless it has been aborted already. */
    atomic_compare_exchange_strong(&reader->abort_at_ms, &(int64_t){NEVER},
                                   clock_mono_ms() + limit_ms);
    bus_accept(bus, *transport);
    bus->expects_greeting = identity->greets_late;
    struct error unused; /* the caller is listed with what it told */
    if (detect_twice(reader, &unused) == STATUS_OK) {
        identity->driver = reader->driver;
        enum status status = reader->driver->ask_serial ? STATUS_TIMEOUT : STATUS_OK;
        /* Twice, since a reader drops a request that comes while it is busy with tags. */
        for (int i = 0; i < 2 && status == STATUS_TIMEOUT; i++)
            status = reader->driver->ask_serial(reader, &reader->identity, &unused);
        identity->has_answered = status != STATUS_TIMEOUT && status != STATUS_OFFLINE;
        text_set(identity->serial, sizeof identity->serial, reader->identity.serial);
    }
    identity->greets_late = bus->expects_greeting;
    *transport = bus->transport;
    bus->transport = CLOSED_TRANSPORT;
    buffer_add_bytes(&bus->recording.bytes, buffer_bytes(&transport->unread));
    buffer_free(&transport->unread);
    buffer_add_bytes(&transport->unread, buffer_bytes(&bus->recording.bytes));
}
