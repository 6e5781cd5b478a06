#include "readers/worker/status.h"

#include "base/text.h"
#include "readers/worker/antennas.h"
#include "readers/worker/faults.h"
#include "readers/worker/inputs.h"
#include "readers/worker/inventory.h"
#include "readers/worker/mailbox.h"
#include "readers/worker/pins.h"
#include "readers/worker/temperature.h"
#include "readers/worker/wanted_settings.h"

#include <stdio.h>

const char *status_of_inventory(const struct managed_reader *managed) {
    if (managed->lifecycle.setup == SETUP_PUSH_ONLY)
        return "running"; /* the gateway can neither start nor stop it */
    if (managed->lifecycle.connection != READER_ONLINE || !inventory_is_enabled(managed))
        return "stopped";
    return inventory_is_wanted(managed) ? "running" : "waiting";
}

void status_publish(struct managed_reader *managed) {
    const struct reader *reader = &managed->reader;
    bool is_known = managed->last_driver != NULL;
    struct reader_status status = {
        .state = managed->lifecycle.connection,
        .driver = is_known ? managed->last_driver : managed->config->driver,
        .identity = reader->identity,
        .inventory = status_of_inventory(managed),
        .mode =
            reader->plan.mode ? choice_name(inventory_mode_choices, (int)reader->plan.mode) : NULL,
        .baud = managed->last_link.baud,
        .address = is_known ? managed->last_link.address : managed->config->address,
        .only_pushes = managed->lifecycle.only_pushes,
        .inventory_fails = inventory_is_failing(managed),
        .counters = managed->counters,
        .antennas_in_use = antennas_in_use(managed),
    };
    antennas_get_health(managed, status.antennas);
    status.has_temperature = temperature_get(managed, &status.temperature_c) &&
                             status.state == READER_ONLINE && !status.only_pushes;
    if (status.state == READER_ONLINE && !status.only_pushes) {
        status.power = wanted_settings_power(managed);
        status.inputs = inputs_levels(managed);
        status.outputs = pins_levels(managed);
    }
    status.lacks_dbm = status.driver && !(status.driver->abilities & DRIVER_MEASURES_DBM) &&
                       !managed->config->has_rssi_offset;
    status.counters.frames = reader->frame_counts.frames;
    status.counters.bad_frames = reader->frame_counts.bad_frames;
    status.counters.junk_bytes = reader->frame_counts.junk_bytes;
    status.counters.unknown_frames = reader->frame_counts.unknown_frames;
    status.counters.reconnects = managed->lifecycle.reconnects;
    faults_describe(managed, status.error, sizeof status.error);
    const char *warning = wanted_settings_warning(managed);
    if (warning && !status.only_pushes)
        text_set(status.warning, sizeof status.warning, warning);
    /* Stopping a reader aborts its waits, and the failures that follow are no news. */
    if (!managed_is_stopping(managed) && mailbox_set_status(managed->mailbox, &status) &&
        managed->listener.status)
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
    if (status->only_pushes)
        value_put_bool(record, "push_only", true);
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
    put_if_given(record, "warning", status->warning);
}

static void describe_antennas(const struct reader_status *status, struct value *record) {
    struct value *antennas = NULL;
    int64_t now_ms = clock_mono_ms();
    for (int i = 0; i < MAX_ANTENNAS; i++) {
        const struct antenna_health *health = &status->antennas[i];
        if (!health->silent_since_ms)
            continue;
        if (!antennas)
            antennas = value_put(record, "antennas", value_new_record());
        char number[12];
        snprintf(number, sizeof number, "%d", i + 1);
        struct value *antenna = value_put(antennas, number, value_new_record());
        value_put_int(antenna, "reads", (int64_t)health->reads);
        value_put_int(antenna, "silent_s", (now_ms - health->silent_since_ms) / 1000);
        if (health->is_quiet)
            value_put_bool(antenna, "quiet", true);
    }
}

void reader_status_describe_health(const struct reader_status *status, struct value *record) {
    const struct reader_counters *counters = &status->counters;
    value_put_int(record, "reads", (int64_t)counters->reads);
    value_put_int(record, "rounds", (int64_t)counters->rounds);
    value_put_int(record, "frames", (int64_t)counters->frames);
    value_put_int(record, "bad_frames", (int64_t)counters->bad_frames);
    value_put_int(record, "junk_bytes", (int64_t)counters->junk_bytes);
    value_put_int(record, "unknown_frames", (int64_t)counters->unknown_frames);
    value_put_int(record, "timeouts", (int64_t)counters->timeouts);
    value_put_int(record, "reconnects", (int64_t)counters->reconnects);
    if (counters->overflows)
        value_put_int(record, "overflows", (int64_t)counters->overflows);
    if (status->has_temperature)
        value_put_int(record, "temperature_c", status->temperature_c);
    describe_antennas(status, record);
}
