/* A trigger's passes, the outputs that show what a reader is doing, and timed pulses. */
#include "readers/worker/station.h"

#define SAMPLE_MS 10
#define TAG_LIGHT_MS 500
#define OUTPUT_CHECK_MS 100
#define REST_AFTER_FAULT_MS 500

static void tell_pass(struct station *station, bool began) {
    if (station->pins.is_in_pass == began)
        return;
    station->pins.is_in_pass = began;
    if (station->listener.pass)
        station->listener.pass(station->listener.context, began);
}

void pins_end_pass(struct station *station) {
    tell_pass(station, false);
}

/* The trigger's pin keeps its old level until the new one has lasted for the debounce time. */
static unsigned debounce(struct station *station, unsigned levels) {
    struct pin_state *pins = &station->pins;
    const struct trigger_config *trigger = &station->config->trigger;
    unsigned bit = 1u << trigger->pin;
    int64_t now = clock_mono_ms();
    if (!((levels ^ pins->inputs) & bit)) {
        pins->changing_since_ms = 0;
        return levels;
    }
    if (!pins->changing_since_ms)
        pins->changing_since_ms = now;
    if (now - pins->changing_since_ms < trigger->debounce_ms)
        return levels ^ bit;
    pins->changing_since_ms = 0;
    return levels;
}

static void take_levels(struct station *station, unsigned levels) {
    struct pin_state *pins = &station->pins;
    if (!pins->inputs_are_known)
        pins->inputs = levels;
    pins->inputs_are_known = true;
    levels = debounce(station, levels);
    for (int pin = 1; pin <= MAX_PINS; pin++)
        if ((levels ^ pins->inputs) >> pin & 1)
            faults_take_event(station,
                              &(struct reader_event){EVENT_GPI, pin, levels >> pin & 1, NULL});
    pins->inputs = levels;
}

static enum status watch_trigger(struct station *station, struct error *error) {
    struct pin_state *pins = &station->pins;
    const struct trigger_config *trigger = &station->config->trigger;
    unsigned levels = 0;
    if (station->reader.driver->read_pins(&station->reader, &levels, error))
        return error->code;
    take_levels(station, levels);
    int64_t now = clock_mono_ms();
    bool is_active = (pins->inputs >> trigger->pin & 1) == trigger->active_high;
    if (is_active)
        pins->pass_ends_ms = NEVER;
    else if (pins->pass_ends_ms == NEVER)
        pins->pass_ends_ms = now + trigger->hold_ms;
    tell_pass(station, station->inventory.is_enabled &&
                           (is_active || (pins->is_in_pass && now < pins->pass_ends_ms)));
    pins->sample_at_ms = now + SAMPLE_MS;
    return STATUS_OK;
}

enum status pins_write(struct station *station, int pin, bool high, struct error *error) {
    struct pin_state *pins = &station->pins;
    unsigned bit = 1u << pin;
    if (station->reader.driver->write_pin(&station->reader, pin, high, error))
        return error->code;
    pins->outputs_known |= bit;
    pins->outputs = high ? pins->outputs | bit : pins->outputs & ~bit;
    pins->pulse_ends_ms[pin] = 0;
    return STATUS_OK;
}

static bool level_for(const struct station *station, enum output_role role) {
    char unused[1];
    if (role == OUTPUT_READING)
        return inventory_is_wanted(station);
    if (role == OUTPUT_TAG)
        return station->reader.tag_ms && clock_mono_ms() - station->reader.tag_ms < TAG_LIGHT_MS;
    return faults_describe(station, unused, sizeof unused);
}

static enum status drive_outputs(struct station *station, int64_t *due_ms, struct error *error) {
    const struct pin_state *pins = &station->pins;
    for (int pin = 1; pin <= MAX_PINS; pin++) {
        enum output_role role = station->config->outputs[pin];
        if (!role)
            continue;
        *due_ms = clock_earlier(*due_ms, clock_mono_ms() + OUTPUT_CHECK_MS);
        bool high = level_for(station, role);
        bool is_so = (pins->outputs_known >> pin & 1) && (pins->outputs >> pin & 1) == high;
        if (!is_so && pins_write(station, pin, high, error))
            return error->code;
    }
    return STATUS_OK;
}

static void take_failure(struct station *station, struct error *error) {
    if (station_lose_if_silent(station, error))
        return;
    error_prefix(error, "using the pins");
    faults_take_event(
        station, &(struct reader_event){EVENT_ERROR, error->vendor_code, false, error->message});
}

static enum status end_pulse(struct station *station, int pin, struct error *error) {
    if (inventory_pause(station, error))
        return error->code;
    return pins_write(station, pin, !(station->pins.outputs >> pin & 1), error);
}

int64_t pins_end_pulses(struct station *station) {
    int64_t due_ms = NEVER;
    for (int pin = 1; pin <= MAX_PINS && station->stage == STAGE_READY; pin++) {
        int64_t *ends_ms = &station->pins.pulse_ends_ms[pin];
        struct error error;
        if (*ends_ms && clock_mono_ms() >= *ends_ms && end_pulse(station, pin, &error)) {
            *ends_ms = clock_mono_ms() + REST_AFTER_FAULT_MS;
            take_failure(station, &error);
        }
        if (*ends_ms)
            due_ms = clock_earlier(due_ms, *ends_ms);
    }
    return due_ms;
}

int64_t pins_step(struct station *station) {
    struct pin_state *pins = &station->pins;
    int64_t due_ms = pins_end_pulses(station);
    bool has_trigger = station->config->trigger.pin;
    struct error error;
    if (station->stage != STAGE_READY || clock_mono_ms() < pins->sample_at_ms)
        return clock_earlier(due_ms, pins->sample_at_ms);
    if ((has_trigger && watch_trigger(station, &error)) ||
        drive_outputs(station, &due_ms, &error)) {
        take_failure(station, &error);
        return pins->sample_at_ms = clock_mono_ms() + REST_AFTER_FAULT_MS;
    }
    return has_trigger ? clock_earlier(due_ms, pins->sample_at_ms) : due_ms;
}

void pins_release(struct station *station) {
    const struct pin_state *pins = &station->pins;
    struct error error;
    bool is_reachable = station->stage != STAGE_UNKNOWN;
    for (int pin = 1; pin <= MAX_PINS && is_reachable; pin++) {
        if (pins->pulse_ends_ms[pin])
            is_reachable = !end_pulse(station, pin, &error);
        else if (station->config->outputs[pin] && (pins->outputs >> pin & 1))
            is_reachable = !pins_write(station, pin, false, &error);
    }
}
