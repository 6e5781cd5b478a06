/* A trigger's passes, the outputs that show what a reader is doing, and timed pulses. */
#include "readers/worker/managed_reader.h"

#define SAMPLE_MS 10
#define TAG_LIGHT_MS 500
#define OUTPUT_CHECK_MS 100
#define REST_AFTER_FAULT_MS 500

static void tell_pass(struct managed_reader *managed, bool began) {
    if (managed->pins.is_in_pass == began)
        return;
    managed->pins.is_in_pass = began;
    if (managed->listener.pass)
        managed->listener.pass(managed->listener.context, began);
}

void pins_end_pass(struct managed_reader *managed) {
    tell_pass(managed, false);
}

/* The trigger's pin keeps its old level until the new one has lasted for the debounce time. */
static unsigned debounce(struct managed_reader *managed, unsigned levels) {
    struct pin_state *pins = &managed->pins;
    const struct trigger_config *trigger = &managed->config->trigger;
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

static void take_levels(struct managed_reader *managed, unsigned levels) {
    struct pin_state *pins = &managed->pins;
    if (!pins->inputs_are_known)
        pins->inputs = levels;
    pins->inputs_are_known = true;
    levels = debounce(managed, levels);
    for (int pin = 1; pin <= MAX_PINS; pin++)
        if ((levels ^ pins->inputs) >> pin & 1)
            faults_take_event(managed,
                              &(struct reader_event){EVENT_GPI, pin, levels >> pin & 1, NULL});
    pins->inputs = levels;
}

static enum status watch_trigger(struct managed_reader *managed, struct error *error) {
    struct pin_state *pins = &managed->pins;
    const struct trigger_config *trigger = &managed->config->trigger;
    unsigned levels = 0;
    if (managed->reader.driver->read_pins(&managed->reader, &levels, error))
        return error->code;
    take_levels(managed, levels);
    int64_t now = clock_mono_ms();
    bool is_active = (pins->inputs >> trigger->pin & 1) == trigger->active_high;
    if (is_active)
        pins->pass_ends_ms = NEVER;
    else if (pins->pass_ends_ms == NEVER)
        pins->pass_ends_ms = now + trigger->hold_ms;
    tell_pass(managed, managed->inventory.is_enabled &&
                           (is_active || (pins->is_in_pass && now < pins->pass_ends_ms)));
    pins->sample_at_ms = now + SAMPLE_MS;
    return STATUS_OK;
}

enum status pins_write(struct managed_reader *managed, int pin, bool high, struct error *error) {
    struct pin_state *pins = &managed->pins;
    unsigned bit = 1u << pin;
    if (managed->reader.driver->write_pin(&managed->reader, pin, high, error))
        return error->code;
    pins->outputs_known |= bit;
    pins->outputs = high ? pins->outputs | bit : pins->outputs & ~bit;
    pins->pulse_ends_ms[pin] = 0;
    return STATUS_OK;
}

static bool level_for(const struct managed_reader *managed, enum output_role role) {
    char unused[1];
    if (role == OUTPUT_READING)
        return inventory_is_wanted(managed);
    if (role == OUTPUT_TAG)
        return managed->reader.tag_ms && clock_mono_ms() - managed->reader.tag_ms < TAG_LIGHT_MS;
    return faults_describe(managed, unused, sizeof unused);
}

static enum status drive_outputs(struct managed_reader *managed, int64_t *due_ms,
                                 struct error *error) {
    const struct pin_state *pins = &managed->pins;
    for (int pin = 1; pin <= MAX_PINS; pin++) {
        enum output_role role = managed->config->outputs[pin];
        if (!role)
            continue;
        *due_ms = min_i64(*due_ms, clock_mono_ms() + OUTPUT_CHECK_MS);
        bool high = level_for(managed, role);
        bool is_so = (pins->outputs_known >> pin & 1) && (pins->outputs >> pin & 1) == high;
        if (!is_so && pins_write(managed, pin, high, error))
            return error->code;
    }
    return STATUS_OK;
}

static void take_failure(struct managed_reader *managed, struct error *error) {
    if (managed_lose_if_silent(managed, error))
        return;
    error_prefix(error, "using the pins");
    faults_take_event(
        managed, &(struct reader_event){EVENT_ERROR, error->vendor_code, false, error->message});
}

static enum status end_pulse(struct managed_reader *managed, int pin, struct error *error) {
    if (inventory_pause(managed, error))
        return error->code;
    return pins_write(managed, pin, !(managed->pins.outputs >> pin & 1), error);
}

int64_t pins_end_pulses(struct managed_reader *managed) {
    int64_t due_ms = NEVER;
    for (int pin = 1; pin <= MAX_PINS && managed->setup == SETUP_READY; pin++) {
        int64_t *ends_ms = &managed->pins.pulse_ends_ms[pin];
        struct error error;
        if (*ends_ms && clock_mono_ms() >= *ends_ms && end_pulse(managed, pin, &error)) {
            *ends_ms = clock_mono_ms() + REST_AFTER_FAULT_MS;
            take_failure(managed, &error);
        }
        if (*ends_ms)
            due_ms = min_i64(due_ms, *ends_ms);
    }
    return due_ms;
}

int64_t pins_step(struct managed_reader *managed) {
    struct pin_state *pins = &managed->pins;
    int64_t due_ms = pins_end_pulses(managed);
    bool has_trigger = managed->config->trigger.pin;
    struct error error;
    if (managed->setup != SETUP_READY || clock_mono_ms() < pins->sample_at_ms)
        return min_i64(due_ms, pins->sample_at_ms);
    if ((has_trigger && watch_trigger(managed, &error)) ||
        drive_outputs(managed, &due_ms, &error)) {
        take_failure(managed, &error);
        return pins->sample_at_ms = clock_mono_ms() + REST_AFTER_FAULT_MS;
    }
    return has_trigger ? min_i64(due_ms, pins->sample_at_ms) : due_ms;
}

void pins_release(struct managed_reader *managed) {
    const struct pin_state *pins = &managed->pins;
    struct error error;
    bool is_reachable = managed->setup != SETUP_UNKNOWN;
    for (int pin = 1; pin <= MAX_PINS && is_reachable; pin++) {
        if (pins->pulse_ends_ms[pin])
            is_reachable = !end_pulse(managed, pin, &error);
        else if (managed->config->outputs[pin] && (pins->outputs >> pin & 1))
            is_reachable = !pins_write(managed, pin, false, &error);
    }
}
