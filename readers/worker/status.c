/* A station as others see it. */
#include "base/text.h"
#include "readers/worker/managed_reader.h"

const char *managed_activity(const struct managed_reader *managed) {
    if (managed->connection != READER_ONLINE || !managed->inventory.is_enabled)
        return "stopped";
    return inventory_is_wanted(managed) ? "running" : "waiting";
}

static void take_status(const struct managed_reader *managed, struct reader_status *status) {
    const struct reader *reader = &managed->reader;
    bool is_known = managed->last_driver != NULL;
    *status = (struct reader_status){
        .state = managed->connection,
        .driver = is_known ? managed->last_driver : managed->config->driver,
        .identity = reader->identity,
        .inventory = managed_activity(managed),
        .mode =
            reader->plan.mode ? choice_name(inventory_mode_choices, (int)reader->plan.mode) : NULL,
        .baud = managed->last_link.baud,
        .address = is_known ? managed->last_link.address : managed->config->address,
        .has_temperature = managed->has_temperature && managed->connection == READER_ONLINE,
        .temperature_c = managed->temperature_c,
        .counters = managed->counters,
    };
    status->lacks_dbm =
        status->driver && !status->driver->measures_dbm && !managed->config->has_rssi_offset;
    status->counters.frames = reader->frame_counts.frames;
    status->counters.bad_frames = reader->frame_counts.bad_frames;
    status->counters.junk_bytes = reader->frame_counts.junk_bytes;
    faults_describe(managed, status->error, sizeof status->error);
}

static bool is_news(const struct reader_status *a, const struct reader_status *b) {
    return a->state != b->state || a->driver != b->driver || a->baud != b->baud ||
           a->address != b->address || !text_equal(a->inventory, b->inventory) ||
           !text_equal(a->mode, b->mode) || !text_equal(a->error, b->error) ||
           !text_equal(a->identity.firmware, b->identity.firmware) ||
           !text_equal(a->identity.serial, b->identity.serial);
}

void managed_publish(struct managed_reader *managed) {
    struct reader_status status;
    take_status(managed, &status);
    pthread_mutex_lock(&managed->worker->mutex);
    bool has_news = is_news(&status, &managed->mailbox.status);
    managed->mailbox.status = status;
    pthread_mutex_unlock(&managed->worker->mutex);
    /* What goes wrong with a reader that is being stopped is of our own making. */
    if (has_news && managed->listener.status && managed->reader.abort_at_ms == NEVER)
        managed->listener.status(managed->listener.context, &status);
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
