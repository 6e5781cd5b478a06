/* A pulse must end even if the gateway is killed in the middle of it. So before a pin's first pulse
 * the state file gets the level at which the pin rests, and the next start drives it there. Further
 * pulses write nothing. The note goes when a command sets the pin for good, or at a clean stop.
 *
 * Levels here, in gpio.set and in the state file are those on the wire. `active_low` makes high a
 * pin's "off": where its role is not met, and wherever no command has asked for low. */
#include "readers/worker/pins.h"

#include "base/log.h"
#include "base/memory.h"
#include "readers/worker/faults.h"
#include "readers/worker/inputs.h"
#include "readers/worker/inventory.h"
#include "readers/worker/state_file.h"

#include <stdlib.h>

#define SAMPLE_MS 10
#define TAG_LIGHT_MS 500
#define OUTPUT_CHECK_MS 100
#define REST_AFTER_FAULT_MS 500

/* In each set of pins or levels, bit 1 is pin 1. */
struct pins {
    int64_t sample_at_ms;
    unsigned outputs_known;
    unsigned outputs;
    unsigned pulsing;
    unsigned held_low; /* by a command, or by the end of its pulse */
    unsigned warned;   /* of a missing `active_low` */
    int64_t pulse_ends_ms[MAX_PINS + 1];
    struct resting_pins resting; /* as in the state file */
};

struct pins *pins_new(void) {
    return memory_new(sizeof(struct pins));
}

static unsigned with_bit(unsigned bits, int pin, bool is_set) {
    return is_set ? bits | 1u << pin : bits & ~(1u << pin);
}

static bool is_active_low(const struct managed_reader *managed, int pin) {
    return managed->config->active_low >> pin & 1;
}

static bool is_known_at(const struct pins *pins, int pin, bool high) {
    return (pins->outputs_known >> pin & 1) && (pins->outputs >> pin & 1) == high;
}

static void warn_of_missing_active_low(struct managed_reader *managed, int pin) {
    if (managed->pins->warned >> pin & 1)
        return;
    char *warning = reader_config_output_warning(managed->config, managed->reader.driver, pin);
    if (warning)
        log_warning("%s", warning);
    managed->pins->warned = with_bit(managed->pins->warned, pin, warning != NULL);
    free(warning);
}

void pins_attach(struct managed_reader *managed) {
    struct resting_pins resting = state_file_resting_pins(managed);
    resting.levels |= resting.pins & managed->config->active_low;
    *managed->pins = (struct pins){.resting = resting, .pulsing = resting.pins};
}

void pins_detach(struct managed_reader *managed) {
    struct pins *pins = managed->pins;
    pins->resting.pins &= pins->pulsing;
    state_file_note_resting_pins(managed, pins->resting);
}

void pins_forget_levels(struct managed_reader *managed) {
    managed->pins->outputs_known = 0;
}

static enum status write_pin(struct managed_reader *managed, int pin, bool high,
                             struct error *error) {
    struct pins *pins = managed->pins;
    if (managed->reader.driver->write_pin(&managed->reader, pin, high, error))
        return error->code;
    pins->outputs_known = with_bit(pins->outputs_known, pin, true);
    pins->outputs = with_bit(pins->outputs, pin, high);
    pins->pulsing = with_bit(pins->pulsing, pin, false);
    return STATUS_OK;
}

enum status pins_set(struct managed_reader *managed, int pin, bool high, int64_t duration_ms,
                     struct error *error) {
    struct pins *pins = managed->pins;
    if (!duration_ms) {
        if (write_pin(managed, pin, high, error))
            return error->code;
        pins->held_low = with_bit(pins->held_low, pin, !high);
        pins->resting.pins = with_bit(pins->resting.pins, pin, false);
        state_file_note_resting_pins(managed, pins->resting);
        return STATUS_OK;
    }

    if (high)
        warn_of_missing_active_low(managed, pin);
    struct resting_pins resting = {with_bit(pins->resting.pins, pin, true),
                                   with_bit(pins->resting.levels, pin, !high)};
    state_file_note_resting_pins(managed, resting);
    enum status status = write_pin(managed, pin, high, error);
    /* With no answer the pin may have changed even so, and the pulse must then end too. */
    if (status && status != STATUS_TIMEOUT && status != STATUS_OFFLINE) {
        state_file_note_resting_pins(managed, pins->resting);
        return status;
    }
    pins->resting = resting;
    pins->held_low = with_bit(pins->held_low, pin, high);
    pins->pulsing = with_bit(pins->pulsing, pin, true);
    pins->pulse_ends_ms[pin] = status ? 0 : clock_mono_ms() + duration_ms;
    return status;
}

static enum status drive_outputs(struct managed_reader *managed, int64_t *due_ms,
                                 struct error *error) {
    const struct pins *pins = managed->pins;
    for (int pin = 1; pin <= MAX_PINS; pin++) {
        enum output_role role = managed->config->outputs[pin];
        if (!role)
            continue;
        int64_t now = clock_mono_ms();
        *due_ms = min_i64(*due_ms, now + OUTPUT_CHECK_MS);
        bool is_on;
        if (role == OUTPUT_READING)
            is_on = inventory_is_wanted(managed);
        else if (role == OUTPUT_TAG)
            is_on = managed->counted_tag_ms && now - managed->counted_tag_ms < TAG_LIGHT_MS;
        else
            is_on = faults_describe(managed, (char[1]){0}, 1);
        bool high = is_on != is_active_low(managed, pin);
        warn_of_missing_active_low(managed, pin);
        if (!is_known_at(pins, pin, high) && write_pin(managed, pin, high, error))
            return error->code;
    }
    return STATUS_OK;
}

static enum status pause_and_write_pin(struct managed_reader *managed, int pin, bool high,
                                       struct error *error) {
    if (!(managed->reader.driver->abilities & DRIVER_PINS_WHILE_STREAMING) &&
        inventory_pause(managed, error))
        return error->code;
    return write_pin(managed, pin, high, error);
}

/* Most readers start with their outputs low, which for these pins is on. */
static enum status rest_active_low_pins(struct managed_reader *managed, struct error *error) {
    const struct pins *pins = managed->pins;
    unsigned idle = managed->config->active_low & ~pins->pulsing & ~pins->held_low;
    for (int pin = 1; idle >> pin; pin++)
        if ((idle >> pin & 1) && !managed->config->outputs[pin] && !is_known_at(pins, pin, true) &&
            pause_and_write_pin(managed, pin, true, error))
            return error->code;
    return STATUS_OK;
}

static void report_failure(struct managed_reader *managed, struct error *error) {
    if (managed_advance_if_silent(managed, error))
        return;
    error_prefix(error, "using the pins");
    faults_take_event(
        managed, &(struct reader_event){EVENT_ERROR, error->vendor_code, false, error->message});
}

static enum status end_pulse(struct managed_reader *managed, int pin, struct error *error) {
    const struct driver *driver = managed->reader.driver;
    /* Since the crash, the port may have got another reader, or the pin a role. */
    if (!(driver->output_pins >> pin & 1) || managed->config->outputs[pin]) {
        managed->pins->pulsing = with_bit(managed->pins->pulsing, pin, false);
        return STATUS_OK;
    }
    return pause_and_write_pin(managed, pin, managed->pins->resting.levels >> pin & 1, error);
}

int64_t pins_next_pulse_end_ms(const struct managed_reader *managed) {
    const struct pins *pins = managed->pins;
    int64_t next_ms = NEVER;
    for (int pin = 1; pins->pulsing >> pin; pin++)
        if (pins->pulsing >> pin & 1)
            next_ms = min_i64(next_ms, pins->pulse_ends_ms[pin]);
    return next_ms;
}

/* It has been taken over, so it takes commands even while its settings are being given. */
static bool takes_commands(const struct managed_reader *managed) {
    return managed->lifecycle.setup >= SETUP_TAKEN && !managed_is_stopping(managed);
}

int64_t pins_end_pulses(struct managed_reader *managed) {
    struct pins *pins = managed->pins;
    for (int pin = 1; pins->pulsing >> pin && takes_commands(managed); pin++) {
        struct error error;
        if ((pins->pulsing >> pin & 1) && clock_mono_ms() >= pins->pulse_ends_ms[pin] &&
            end_pulse(managed, pin, &error)) {
            pins->pulse_ends_ms[pin] = clock_mono_ms() + REST_AFTER_FAULT_MS;
            report_failure(managed, &error);
        }
    }
    return takes_commands(managed) ? pins_next_pulse_end_ms(managed) : NEVER;
}

int64_t pins_step(struct managed_reader *managed) {
    struct pins *pins = managed->pins;
    int64_t due_ms = pins_end_pulses(managed);
    if (!takes_commands(managed) || managed->lifecycle.connection != READER_ONLINE)
        return due_ms;
    if (clock_mono_ms() < pins->sample_at_ms)
        return min_i64(due_ms, pins->sample_at_ms);
    bool has_inputs = inputs_are_watched(managed);
    struct error error;
    if ((has_inputs && inputs_sample(managed, &error)) || drive_outputs(managed, &due_ms, &error) ||
        rest_active_low_pins(managed, &error)) {
        report_failure(managed, &error);
        return pins->sample_at_ms = clock_mono_ms() + REST_AFTER_FAULT_MS;
    }
    if (!has_inputs)
        return due_ms;
    pins->sample_at_ms = clock_mono_ms() + SAMPLE_MS;
    return min_i64(due_ms, pins->sample_at_ms);
}

void pins_release(struct managed_reader *managed) {
    const struct pins *pins = managed->pins;
    struct error error;
    enum status status = STATUS_OK;
    for (int pin = 1; pin <= MAX_PINS && !status; pin++) {
        bool off_is_high = is_active_low(managed, pin);
        if (pins->pulsing >> pin & 1)
            status = end_pulse(managed, pin, &error);
        else if (managed->config->outputs[pin] &&
                 (managed->reader.driver->output_pins >> pin & 1) &&
                 !is_known_at(pins, pin, off_is_high))
            status = write_pin(managed, pin, off_is_high, &error);
    }
}
