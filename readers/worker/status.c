/* A station as others see it. */
#include "base/text.h"
#include "readers/worker/station.h"

const char *station_activity(const struct station *station) {
    if (station->presence != READER_ONLINE || !station->inventory.is_enabled)
        return "stopped";
    return inventory_is_wanted(station) ? "running" : "waiting";
}

static void take_status(const struct station *station, struct reader_status *status) {
    const struct reader *reader = &station->reader;
    bool is_known = station->last_driver != NULL;
    *status = (struct reader_status){
        .state = station->presence,
        .driver = is_known ? station->last_driver : station->config->driver,
        .identity = reader->identity,
        .inventory = station_activity(station),
        .mode =
            reader->plan.mode ? choice_name(inventory_mode_choices, (int)reader->plan.mode) : NULL,
        .baud = station->last_link.baud,
        .address = is_known ? station->last_link.address : station->config->address,
        .has_temperature = station->has_temperature && station->presence == READER_ONLINE,
        .temperature_c = station->temperature_c,
        .counters = station->counters,
    };
    status->lacks_dbm =
        status->driver && !status->driver->measures_dbm && !station->config->has_rssi_offset;
    status->counters.frames = reader->frame_counts.frames;
    status->counters.bad_frames = reader->frame_counts.bad_frames;
    status->counters.junk_bytes = reader->frame_counts.junk_bytes;
    faults_describe(station, status->error, sizeof status->error);
}

static bool is_news(const struct reader_status *a, const struct reader_status *b) {
    return a->state != b->state || a->driver != b->driver || a->baud != b->baud ||
           a->address != b->address || !text_equal(a->inventory, b->inventory) ||
           !text_equal(a->mode, b->mode) || !text_equal(a->error, b->error) ||
           !text_equal(a->identity.firmware, b->identity.firmware) ||
           !text_equal(a->identity.serial, b->identity.serial);
}

void station_publish(struct station *station) {
    struct reader_status status;
    take_status(station, &status);
    pthread_mutex_lock(&station->worker->mutex);
    bool has_news = is_news(&status, &station->mailbox.status);
    station->mailbox.status = status;
    pthread_mutex_unlock(&station->worker->mutex);
    /* What goes wrong with a reader that is being stopped is of our own making. */
    if (has_news && station->listener.status && station->reader.abort_at_ms == NEVER)
        station->listener.status(station->listener.context, &status);
}

static void put_if_given(struct value *record, const char *key, const char *text) {
    if (text && *text)
        value_put_text(record, key, text);
}

void reader_status_describe(const struct reader_status *status, struct value *record) {
    static const char *const states[] = {"connecting", "online", "offline"};
    value_put_text(record, "state", states[status->state]);
    value_put_text(record, "inventory", status->inventory ? status->inventory : "stopped");
    put_if_given(record, "mode", status->mode);
    put_if_given(record, "driver", status->driver ? status->driver->name : NULL);
    put_if_given(record, "model", status->identity.model);
    put_if_given(record, "firmware", status->identity.firmware);
    put_if_given(record, "serial", status->identity.serial);
    if (status->identity.antennas)
        value_put_int(record, "antenna_ports", status->identity.antennas);
    if (status->baud)
        value_put_int(record, "baud", status->baud);
    if (status->address != NO_ADDRESS)
        value_put_int(record, "address", status->address);
    put_if_given(record, "error", status->error);
}

void reader_status_describe_health(const struct reader_status *status, struct value *record) {
    const struct reader_counters *counters = &status->counters;
    value_put_int(record, "reads", (int64_t)counters->reads);
    value_put_int(record, "rounds", (int64_t)counters->rounds);
    value_put_int(record, "frames", (int64_t)counters->frames);
    value_put_int(record, "bad_frames", (int64_t)counters->bad_frames);
    value_put_int(record, "junk_bytes", (int64_t)counters->junk_bytes);
    value_put_int(record, "timeouts", (int64_t)counters->timeouts);
    value_put_int(record, "reconnects", (int64_t)counters->reconnects);
    if (status->has_temperature)
        value_put_int(record, "temperature_c", status->temperature_c);
}
