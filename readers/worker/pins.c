/* A pulse must end even if the gateway is killed in the middle of it. So before a pin's first pulse
 * the state file gets the level at which the pin rests, and the next start drives it there. Further
 * pulses write nothing. The note goes when a command sets the pin for good, or at a clean stop.
 *
 * A pin that rules pulse is known from the configuration. It rests whenever it is neither in a
 * pulse nor held on by a command, so its pulses wait for no write. It is noted too, in the
 * background and for as long as it has a rule, in case the rule is gone at the start after a crash.
 *
 * Levels here, in gpio.set and in the state file are those on the wire. `active_low` makes high a
 * pin's "off": where its role is not met, and wherever no command has asked for low. */
#include "readers/worker/pins.h"

#include "base/log.h"
#include "base/memory.h"
#include "readers/worker/faults.h"
#include "readers/worker/inputs.h"
#include "readers/worker/inventory.h"
#include "readers/worker/mailbox.h"
#include "readers/worker/state_file.h"

#include <stdlib.h>

#define SAMPLE_MS 10
#define TAG_LIGHT_MS 500
#define OUTPUT_CHECK_MS 100
#define REST_AFTER_FAULT_MS 500
/* A pin that was turned on this recently is not written again to extend its pulse. */
#define STILL_ON_MS 250
/* A reader can reboot unnoticed in the pauses of a duty cycle. */
#define DUTY_CYCLE_CHECK_MS 2000

/* In each set of pins or levels, bit 1 is pin 1. */
struct pins {
    int64_t sample_at_ms;
    unsigned outputs_known;
    unsigned outputs;
    unsigned shown; /* written since the last vendor's operation */
    unsigned pulsing;
    unsigned held_low; /* by a command, or by the end of its pulse */
    unsigned held_on;  /* by a command, against the resting level of a rule's pin */
    unsigned warned;   /* of a missing `active_low` */
    int64_t pulse_ends_ms[MAX_PINS + 1];
    int64_t written_ms[MAX_PINS + 1];
    int64_t doubted_ms;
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

static bool has_rule(const struct managed_reader *managed, int pin) {
    return managed->config->rule_pins >> pin & 1;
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

void pins_note_rule_pins(struct managed_reader *managed) {
    const struct reader_config *config = managed->config;
    struct resting_pins *resting = &managed->pins->resting;
    if (!config->rule_pins)
        return;
    resting->pins |= config->rule_pins;
    resting->levels &= ~config->rule_pins;
    resting->levels |= config->rule_pins & config->active_low;
    state_file_note_resting_pins_soon(managed, *resting);
}

void pins_attach(struct managed_reader *managed) {
    struct resting_pins resting = state_file_resting_pins(managed);
    resting.levels |= resting.pins & managed->config->active_low;
    *managed->pins = (struct pins){.resting = resting, .pulsing = resting.pins};
    pins_note_rule_pins(managed);
}

void pins_detach(struct managed_reader *managed) {
    struct pins *pins = managed->pins;
    pins->resting.pins &= pins->pulsing | managed->config->rule_pins;
    state_file_note_resting_pins(managed, pins->resting);
    state_file_finish_notes(managed);
}

/* The pin goes to its resting level as soon as the reader takes a command. */
static void rest_soon(struct pins *pins, int pin) {
    pins->held_on = with_bit(pins->held_on, pin, false);
    pins->pulsing = with_bit(pins->pulsing, pin, true);
    pins->pulse_ends_ms[pin] = 0;
}

void pins_forget_levels(struct managed_reader *managed) {
    managed->pins->outputs_known = 0;
    for (int pin = 1; pin <= MAX_PINS; pin++)
        if (has_rule(managed, pin) && managed->lifecycle.connection != READER_ONLINE)
            rest_soon(managed->pins, pin);
}

/* Those that have no role, and that nothing holds away from their resting level. */
static unsigned pins_to_rest(const struct managed_reader *managed) {
    const struct reader_config *config = managed->config;
    const struct pins *pins = managed->pins;
    unsigned resting =
        (config->rule_pins & ~pins->held_on) | (config->active_low & ~pins->held_low);
    for (int pin = 1; resting >> pin; pin++)
        if (config->outputs[pin])
            resting = with_bit(resting, pin, false);
    return resting & ~pins->pulsing;
}

bool pins_doubt_resting_levels(struct managed_reader *managed) {
    unsigned resting = pins_to_rest(managed);
    managed->pins->outputs_known &= ~resting;
    managed->pins->doubted_ms = clock_mono_ms();
    return resting != 0;
}

void pins_end_pulses_of_removed_rules(struct managed_reader *managed,
                                      const struct reader_config *next) {
    const struct value *before = value_get(managed->config->block, RULE_PINS_KEY);
    const struct value *after = value_get(next->block, RULE_PINS_KEY);
    unsigned inverted = managed->config->active_low ^ next->active_low;
    for (size_t i = 0; i < value_count(before); i++) {
        const struct value *pin = value_at(before, i);
        if (!value_equal(pin, value_get(after, pin->key)) || (inverted >> pin->integer & 1))
            rest_soon(managed->pins, (int)pin->integer);
    }
}

static enum status write_pin(struct managed_reader *managed, int pin, bool high,
                             struct error *error) {
    struct pins *pins = managed->pins;
    if (managed->reader.driver->write_pin(&managed->reader, pin, high, error))
        return error->code;
    pins->outputs_known = with_bit(pins->outputs_known, pin, true);
    pins->outputs = with_bit(pins->outputs, pin, high);
    pins->shown = with_bit(pins->shown, pin, true);
    pins->pulsing = with_bit(pins->pulsing, pin, false);
    pins->written_ms[pin] = clock_mono_ms();
    return STATUS_OK;
}

/* When the pulse that the pin is in ends, or 0. */
static int64_t pulse_end_ms(const struct pins *pins, int pin) {
    return pins->pulsing >> pin & 1 ? pins->pulse_ends_ms[pin] : 0;
}

/* A command can turn a rule's pin off, hold it on, or pulse it as a rule does. */
static enum status set_rule_pin(struct managed_reader *managed, int pin, bool high,
                                int64_t duration_ms, struct error *error) {
    struct pins *pins = managed->pins;
    int64_t ends_ms = pulse_end_ms(pins, pin);
    if (write_pin(managed, pin, high, error)) {
        pins->outputs_known = with_bit(pins->outputs_known, pin, false);
        return error->code;
    }
    bool is_on = high != is_active_low(managed, pin);
    pins->held_on = with_bit(pins->held_on, pin, is_on && !duration_ms);
    pins->held_low = with_bit(pins->held_low, pin, false);
    pins->pulsing = with_bit(pins->pulsing, pin, is_on && duration_ms);
    pins->pulse_ends_ms[pin] = max_i64(ends_ms, clock_mono_ms() + duration_ms);
    return STATUS_OK;
}

enum status pins_set(struct managed_reader *managed, int pin, bool high, int64_t duration_ms,
                     struct error *error) {
    struct pins *pins = managed->pins;
    if (has_rule(managed, pin))
        return set_rule_pin(managed, pin, high, duration_ms, error);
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

static enum status pause_for_pins(struct managed_reader *managed, struct error *error) {
    return managed->reader.driver->abilities & DRIVER_ANSWERS_WHILE_STREAMING
               ? STATUS_OK
               : inventory_pause(managed, error);
}

static enum status pause_and_write_pin(struct managed_reader *managed, int pin, bool high,
                                       struct error *error) {
    return pause_for_pins(managed, error) ? error->code : write_pin(managed, pin, high, error);
}

/* Most readers start with their outputs low, which for an `active_low` pin is on. */
static enum status rest_idle_pins(struct managed_reader *managed, struct error *error) {
    if (value_int(managed->reader.settings, DUTY_CYCLE_KEY, 100) < 100 &&
        clock_mono_ms() >= managed->pins->doubted_ms + DUTY_CYCLE_CHECK_MS)
        pins_doubt_resting_levels(managed);
    unsigned idle = pins_to_rest(managed);
    for (int pin = 1; idle >> pin; pin++) {
        bool high = is_active_low(managed, pin);
        if ((idle >> pin & 1) && !is_known_at(managed->pins, pin, high) &&
            pause_and_write_pin(managed, pin, high, error))
            return error->code;
    }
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

struct pin_levels pins_levels(const struct managed_reader *managed) {
    const struct pins *pins = managed->pins;
    unsigned known = pins->outputs_known & pins->shown;
    return (struct pin_levels){known, pins->outputs & known};
}

void pins_doubt_shown_levels(struct managed_reader *managed) {
    managed->pins->shown = 0;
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

/* Sends nothing after `deadline_ms`, though a driver may need several requests for one write. */
static enum status turn_on_by(struct managed_reader *managed, int pin, int64_t deadline_ms,
                              struct error *error) {
    struct reader *reader = &managed->reader;
    if (pause_for_pins(managed, error))
        return error->code;
    reader->send_by_ms = deadline_ms;
    enum status status = write_pin(managed, pin, !is_active_low(managed, pin), error);
    reader->send_by_ms = NEVER;
    /* It may have changed even so. Unless it is in a pulse, this has it put at rest. */
    if (status)
        managed->pins->outputs_known = with_bit(managed->pins->outputs_known, pin, false);
    return status;
}

/* One write serves all the pulses that wait for a pin. It stays on until the last of them, and any
 * that it is in already, has had its time. */
static void begin_pulses(struct managed_reader *managed, int pin) {
    struct pins *pins = managed->pins;
    struct pulse_list waiting = {0};
    mailbox_take_pulses(managed->mailbox, 1u << pin, INT64_MIN, &waiting);
    if (!waiting.count)
        return;
    int64_t deadline_ms = INT64_MIN;
    for (size_t i = 0; i < waiting.count; i++)
        deadline_ms = max_i64(deadline_ms, waiting.items[i].deadline_ms);
    warn_of_missing_active_low(managed, pin);

    int64_t ends_ms = pulse_end_ms(pins, pin);
    int64_t began_ms = clock_mono_ms();
    bool is_on = is_known_at(pins, pin, !is_active_low(managed, pin)) &&
                 began_ms < pins->written_ms[pin] + STILL_ON_MS;
    struct error error;
    enum status status = STATUS_OK;
    if (!is_on && began_ms <= deadline_ms) {
        status = turn_on_by(managed, pin, deadline_ms, &error);
        began_ms = min_i64(managed->reader.bus->sent_ms, deadline_ms);
    }

    if (status == STATUS_EXPIRED) {
        began_ms = NEVER;
    } else if (status) {
        struct error failure = error;
        report_failure(managed, &failure);
        if (status == STATUS_TIMEOUT || status == STATUS_OFFLINE)
            error_set(&error, STATUS_OUTCOME_UNKNOWN,
                      "%s, so the pin may have been on for a moment", failure.message);
    } else if (began_ms <= deadline_ms) {
        int64_t now_ms = clock_mono_ms();
        for (size_t i = 0; i < waiting.count; i++)
            if (began_ms <= waiting.items[i].deadline_ms)
                ends_ms = max_i64(ends_ms, now_ms + waiting.items[i].duration_ms);
        pins->pulsing = with_bit(pins->pulsing, pin, !(pins->held_on >> pin & 1));
        pins->pulse_ends_ms[pin] = ends_ms;
    }
    pulse_list_answer(&waiting, began_ms, status ? &error : NULL);
}

int64_t pins_tend_pulses(struct managed_reader *managed) {
    struct pins *pins = managed->pins;
    for (int pin = 1; managed->config->rule_pins >> pin && takes_commands(managed); pin++)
        if (has_rule(managed, pin))
            begin_pulses(managed, pin);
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
    int64_t due_ms = pins_tend_pulses(managed);
    if (!takes_commands(managed) || managed->lifecycle.connection != READER_ONLINE)
        return due_ms;
    if (clock_mono_ms() < pins->sample_at_ms)
        return min_i64(due_ms, pins->sample_at_ms);
    bool has_inputs = inputs_are_watched(managed);
    struct error error;
    if ((has_inputs && inputs_sample(managed, &error)) || drive_outputs(managed, &due_ms, &error) ||
        rest_idle_pins(managed, &error)) {
        report_failure(managed, &error);
        return pins->sample_at_ms = clock_mono_ms() + REST_AFTER_FAULT_MS;
    }
    if (!has_inputs)
        return due_ms;
    pins->sample_at_ms = clock_mono_ms() + SAMPLE_MS;
    return min_i64(due_ms, pins->sample_at_ms);
}

void pins_release(struct managed_reader *managed) {
    struct pins *pins = managed->pins;
    pins->held_on = 0;
    struct error error;
    enum status status = STATUS_OK;
    for (int pin = 1; pin <= MAX_PINS && !status; pin++) {
        bool off_is_high = is_active_low(managed, pin);
        if (pins->pulsing >> pin & 1)
            status = end_pulse(managed, pin, &error);
        else if ((managed->config->outputs[pin] || has_rule(managed, pin)) &&
                 (managed->reader.driver->output_pins >> pin & 1) &&
                 !is_known_at(pins, pin, off_is_high))
            status = write_pin(managed, pin, off_is_high, &error);
        if (status)
            log_warning("reader %s: output %d, and any after it, may still be on: %s",
                        managed->name, pin, error.message);
    }
}
