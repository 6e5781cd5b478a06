/* A reader's own data, and passing its tags and events to its owner. */
#include "base/log.h"
#include "readers/core/bus.h"
#include "readers/core/collection.h"

#include <stdlib.h>
#include <string.h>

void reader_pass_tag(struct reader *reader, struct tag_report *report) {
    if (reader->config->has_rssi_offset &&
        (report->has & (HAS_RSSI_RAW | HAS_RSSI_DBM)) == HAS_RSSI_RAW) {
        report->rssi_dbm = (int16_t)(report->rssi_raw + reader->config->rssi_offset_db);
        report->has |= HAS_RSSI_DBM;
    }
    if (reader->tag_redirect) {
        sink_tag(reader->tag_redirect, report);
        return;
    }
    if (reader->collection)
        collection_add(reader->collection, report);
    reader->tag_ms = report->time.mono_ms;
    reader->has_unflushed_tags = true;
    if (reader->owner.sink.tag)
        sink_tag(&reader->owner.sink, report);
}

static void pass_tag(void *context, struct tag_report *report) {
    struct reader *reader = context;
    if (reader->is_muted || reader->bus->recording.is_on)
        return;
    if (!report->time.mono_ms)
        report->time = reader->bus->arrived;
    reader_pass_tag(reader, report);
}

static void pass_event(void *context, const struct reader_event *event) {
    struct reader *reader = context;
    if (!reader->is_muted)
        sink_event(&reader->owner.sink, *event);
}

void reader_init(struct reader *reader, struct reader_bus *bus, const struct reader_config *config,
                 const struct reader_owner *owner) {
    *reader = (struct reader){
        .bus = bus,
        .owner = *owner,
        .config = config,
        .settings = value_new_record(),
        .address = config->address,
        .sink = {reader, pass_tag, pass_event},
        .send_by_ms = NEVER,
        .abort_at_ms = NEVER,
    };
}

void reader_free(struct reader *reader) {
    free(reader->state);
    value_free(reader->settings);
    value_free(reader->session_to_restore);
}

void reader_reset(struct reader *reader) {
    reader_use_driver(reader, NULL);
    value_replace(reader->settings, value_new_record());
    reader->identity = (struct reader_identity){0};
    reader->plan = (struct inventory_plan){0};
    reader->was_aborted = false;
    value_free(reader->session_to_restore);
    reader->session_to_restore = NULL;
    memset(reader->logged_codes, 0, sizeof reader->logged_codes);
}

bool reader_input_may_be_secret(const struct reader *reader) {
    const struct trace_redaction *redaction = &reader->bus->redaction;
    return redaction->hides_everything || redaction->password ||
           reader->config->inventory.read.password;
}

void reader_flush(struct reader *reader) {
    if (reader->has_unflushed_tags && reader->owner.flush)
        reader->owner.flush(reader->owner.sink.context);
    reader->has_unflushed_tags = false;
}

void reader_yield(struct reader *reader) {
    if (reader->owner.yield)
        reader->owner.yield(reader->owner.sink.context);
}

int64_t reader_next_pulse_end_ms(const struct reader *reader) {
    const struct reader_owner *owner = &reader->owner;
    return owner->next_pulse_end_ms ? owner->next_pulse_end_ms(owner->sink.context) : NEVER;
}

void reader_use_driver(struct reader *reader, const struct driver *driver) {
    free(reader->state);
    reader->state = driver ? driver_state_new(driver, reader->config->options) : NULL;
    reader->driver = driver;
}

void *reader_state(struct reader *reader) {
    return reader->state;
}

const struct reader_config *reader_config(const struct reader *reader) {
    return reader->config;
}

const struct reader_identity *reader_identity(const struct reader *reader) {
    return &reader->identity;
}

int reader_baud(const struct reader *reader) {
    return reader->bus->transport.baud;
}

const struct value *reader_settings(const struct reader *reader) {
    return reader->settings;
}

const struct inventory_plan *reader_plan(const struct reader *reader) {
    return &reader->plan;
}

const char *reader_firmware_folder(const struct reader *reader) {
    return reader->firmware_folder;
}

bool reader_is_one_shot(const struct reader *reader) {
    return reader->is_one_shot;
}

const struct sink *reader_sink(struct reader *reader) {
    return &reader->sink;
}

void reader_redirect_tags(struct reader *reader, const struct sink *sink) {
    reader->tag_redirect = sink;
}

enum status reader_collect(struct reader *reader, struct value *tags,
                           enum status (*rounds)(struct reader *reader, const void *context,
                                                 struct error *error),
                           const void *context, struct error *error) {
    struct tag_collection collection = {.tags = tags};
    reader->collection = &collection;
    enum status status = rounds(reader, context, error);
    reader->collection = NULL;
    if (collection.overflowed)
        log_warning("%s: a reply lists only the first %d tags; the rest are in the reports",
                    reader->config->name, MAX_COLLECTED_TAGS);
    collection_free(&collection);
    return status;
}

enum status reader_follow_link(struct reader *reader, int baud, int address, bool confirmed,
                               struct error *error) {
    struct reader_bus *bus = reader->bus;
    if (baud && bus->is_shared && !confirmed)
        return error_set(error, STATUS_CONFLICT,
                         "the readers of a bus share one baud rate; change it with the reader "
                         "alone on its port");
    if (bus->is_shared && !confirmed && address == reader->driver->addressing.public_address)
        return error_set(error, STATUS_CONFLICT, "every reader of this bus answers to address %d",
                         address);
    for (const struct reader *other = bus->readers; other && !confirmed; other = other->next)
        if (other != reader && address != NO_ADDRESS && other->address == address)
            return error_set(error, STATUS_CONFLICT, "%s on this bus has address %d already",
                             other->config->name, address);
    if (reader->owner.follow_link &&
        reader->owner.follow_link(reader->owner.sink.context, baud, address, confirmed, error))
        return error->code;
    if (confirmed && address != NO_ADDRESS)
        reader->address = address;
    return confirmed && baud ? bus_set_baud(bus, baud, error) : STATUS_OK;
}

void reader_forget_settings(struct reader *reader) {
    if (reader->owner.forget_settings)
        reader->owner.forget_settings(reader->owner.sink.context);
}

const struct driver *reader_driver(const struct reader *reader) {
    return reader->driver;
}
