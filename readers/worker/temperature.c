#include "readers/worker/temperature.h"

#include "base/memory.h"
#include "readers/worker/faults.h"
#include "readers/worker/inventory.h"

/* No manual names a limit. Industrial parts are rated up to 85 C. */
#define HOT_FROM_C 85
#define COOL_BELOW_C 80
#define ASK_EVERY_MS 10000
#define ASK_WHILE_HOT_MS 3000
/* Where pausing the stream to ask writes the reader's flash. */
#define ASK_STORED_STREAM_MS 600000
/* How long an alarm holds where the reader tells no temperature. */
#define ALARM_HOLDS_MS 60000

struct temperature {
    int64_t ask_at_ms;
    int64_t asked_ms;
    int64_t alarm_ms; /* of the reader's last, or 0 */
    bool is_known;
    int celsius;
};

struct temperature *temperature_new(void) {
    return memory_new(sizeof(struct temperature));
}

void temperature_reset(struct managed_reader *managed) {
    *managed->temperature = (struct temperature){0};
}

void temperature_ask_soon(struct managed_reader *managed) {
    managed->temperature->ask_at_ms = 0;
}

void temperature_note_alarm(struct managed_reader *managed) {
    struct temperature *temperature = managed->temperature;
    temperature->alarm_ms = clock_mono_ms();
    if (!faults_has(managed, FAULT_HEAT) && temperature->is_known)
        temperature_ask_soon(managed);
    faults_set_hot(managed, true, 0);
}

static void ask(struct managed_reader *managed) {
    struct temperature *temperature = managed->temperature;
    struct reader *reader = &managed->reader;
    struct error error;
    reader_begin_extras(reader);
    enum status status = reader->driver->read_temperature(reader, &temperature->celsius, &error);
    reader_end_extras(reader, status);

    bool has_had_alarm = temperature->alarm_ms >= temperature->asked_ms;
    if (!status && temperature->celsius >= HOT_FROM_C)
        faults_set_hot(managed, true, temperature->celsius);
    else if (!status && temperature->celsius < COOL_BELOW_C && !has_had_alarm)
        faults_set_hot(managed, false, 0);
    temperature->asked_ms = clock_mono_ms();
    int64_t pause_ms = faults_has(managed, FAULT_HEAT) ? ASK_WHILE_HOT_MS : ASK_EVERY_MS;
    /* Some firmware never answers, so the asking ends unless this answer or the last came. */
    temperature->ask_at_ms =
        !status || temperature->is_known ? temperature->asked_ms + pause_ms : NEVER;
    temperature->is_known = !status;
}

int64_t temperature_step(struct managed_reader *managed) {
    const struct temperature *temperature = managed->temperature;
    const struct driver *driver = managed->reader.driver;
    bool is_hot = faults_has(managed, FAULT_HEAT);
    bool can_ask = driver->read_temperature && temperature->ask_at_ms != NEVER &&
                   managed->lifecycle.setup == SETUP_READY;
    if (!can_ask) {
        if (is_hot && clock_mono_ms() >= temperature->alarm_ms + ALARM_HOLDS_MS)
            faults_set_hot(managed, false, 0);
        return NEVER;
    }

    /* Most streams take no questions, and are paused for one only to see the reader cool. */
    bool needs_pause =
        inventory_is_streaming(managed) && !(driver->abilities & DRIVER_ANSWERS_WHILE_STREAMING);
    int64_t due_ms = temperature->ask_at_ms;
    if (needs_pause && !is_hot)
        return NEVER;
    if (needs_pause && (driver->abilities & DRIVER_STREAM_IS_STORED))
        due_ms = temperature->asked_ms + ASK_STORED_STREAM_MS;
    if (clock_mono_ms() < due_ms)
        return due_ms;
    struct error error;
    if (needs_pause && inventory_pause(managed, &error))
        managed_advance(managed, LIFECYCLE_WENT_SILENT, &error);
    else
        ask(managed);
    return temperature->ask_at_ms;
}

bool temperature_get(const struct managed_reader *managed, int *celsius) {
    *celsius = managed->temperature->celsius;
    return managed->temperature->is_known;
}
