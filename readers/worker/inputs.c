/* A pass lasts while the trigger is active, and for `hold_ms` more. With `duration_ms` it lasts
 * that long from the edge instead, so a level that is already active at the start begins none. An
 * edge during such a pass begins the next at its end, if the level is still active: a cabinet that
 * was opened and shut meanwhile is read again, and a pallet that broke the beam twice is not.
 *
 * A reader that tells each change also does so during a long job. Those changes give their events
 * at the next sample, and a trigger that has come and gone among them begins its pass then. */
#include "readers/worker/inputs.h"

#include "base/memory.h"
#include "readers/worker/faults.h"
#include "readers/worker/inventory.h"

#define INPUT_DEBOUNCE_MS 20

#define MAX_TOLD_CHANGES 64

struct told_change {
    int64_t at_ms;
    uint8_t pin;
    bool is_high;
};

struct inputs {
    struct told_change told[MAX_TOLD_CHANGES]; /* since the last sample */
    size_t told_count;
    bool are_known;
    unsigned last_levels; /* as they were last seen */
    unsigned levels;      /* debounced; bit 1 is pin 1 */
    int64_t changing_since_ms[MAX_PINS + 1];
    bool has_edge; /* that has not yet begun a pass of fixed length */
    bool is_in_pass;
    int64_t pass_ends_ms;
};

struct inputs *inputs_new(void) {
    return memory_new(sizeof(struct inputs));
}

void inputs_forget_levels(struct managed_reader *managed) {
    managed->inputs->are_known = false;
    managed->inputs->told_count = 0;
}

bool inputs_are_watched(const struct managed_reader *managed) {
    return managed->config->trigger.pin || managed->config->inputs;
}

struct pin_levels inputs_levels(const struct managed_reader *managed) {
    const struct reader_config *config = managed->config;
    unsigned watched = (config->inputs | 1u << config->trigger.pin) & ~1u;
    unsigned known = managed->inputs->are_known ? watched : 0;
    return (struct pin_levels){known, managed->inputs->levels & known};
}

bool inputs_is_in_pass(const struct managed_reader *managed) {
    return managed->inputs->is_in_pass;
}

static void announce(struct managed_reader *managed, enum pass_change change) {
    if (managed->inputs->is_in_pass == (change == PASS_BEGAN))
        return;
    /* A stream's last tags belong to the pass. */
    struct error error;
    if (change != PASS_BEGAN && inventory_is_streaming(managed) && inventory_pause(managed, &error))
        managed_advance(managed, LIFECYCLE_WENT_SILENT, &error);
    managed->inputs->is_in_pass = change == PASS_BEGAN;
    if (managed->listener.pass)
        managed->listener.pass(managed->listener.context, change);
}

void inputs_cut_pass_short(struct managed_reader *managed) {
    managed->inputs->has_edge = false;
    announce(managed, PASS_CUT_SHORT);
}

static bool trigger_is_active(const struct managed_reader *managed) {
    const struct trigger_config *trigger = &managed->config->trigger;
    return (managed->inputs->levels >> trigger->pin & 1) == trigger->active_high;
}

static void follow_trigger(struct managed_reader *managed, unsigned changed, int64_t now_ms) {
    struct inputs *inputs = managed->inputs;
    const struct trigger_config *trigger = &managed->config->trigger;
    bool is_active = trigger_is_active(managed);
    if (!inventory_is_enabled(managed)) {
        inputs_cut_pass_short(managed);
        return;
    }

    if (trigger->duration_ms) {
        inputs->has_edge = is_active && (inputs->has_edge || (changed >> trigger->pin & 1));
        /* A pass that began under a configuration with no duration has no end yet. */
        inputs->pass_ends_ms = min_i64(inputs->pass_ends_ms, now_ms + trigger->duration_ms);
        if (now_ms >= inputs->pass_ends_ms)
            announce(managed, PASS_ENDED);
        if (inputs->has_edge && !inputs->is_in_pass) {
            inputs->has_edge = false;
            inputs->pass_ends_ms = now_ms + trigger->duration_ms;
            announce(managed, PASS_BEGAN);
        }
    } else if (is_active) {
        inputs->pass_ends_ms = NEVER;
        announce(managed, PASS_BEGAN);
    } else {
        if (inputs->pass_ends_ms == NEVER)
            inputs->pass_ends_ms = now_ms + trigger->hold_ms;
        if (now_ms >= inputs->pass_ends_ms)
            announce(managed, PASS_ENDED);
    }
}

void inputs_note_change(struct managed_reader *managed, int pin, bool is_high) {
    struct inputs *inputs = managed->inputs;
    if (inputs->are_known && inputs->told_count < MAX_TOLD_CHANGES)
        inputs->told[inputs->told_count++] =
            (struct told_change){managed->reader.bus->arrived.mono_ms, (uint8_t)pin, is_high};
}

/* Gives the events of the levels that were seen at that time, and returns the pins that changed. */
static unsigned debounce(struct managed_reader *managed, unsigned levels, int64_t now_ms) {
    struct inputs *inputs = managed->inputs;
    const struct reader_config *config = managed->config;
    inputs->last_levels = levels;
    /* A pin keeps its old level until the new one has lasted for the debounce time. With a trigger
     * every pin gives events, and those that are not listed do so at once. */
    unsigned changed = 0;
    for (int pin = 1; pin <= MAX_PINS; pin++) {
        bool is_listed = config->inputs >> pin & 1;
        int debounce_ms = pin == config->trigger.pin ? config->trigger.debounce_ms
                          : is_listed                ? INPUT_DEBOUNCE_MS
                                                     : 0;
        int64_t *since_ms = &inputs->changing_since_ms[pin];
        if (!((levels ^ inputs->levels) >> pin & 1)) {
            *since_ms = 0;
            continue;
        }
        if (!*since_ms)
            *since_ms = now_ms;
        if (now_ms - *since_ms < debounce_ms)
            continue;
        *since_ms = 0;
        changed |= 1u << pin;
        if (is_listed || config->trigger.pin)
            faults_take_event(managed,
                              &(struct reader_event){EVENT_GPI, pin, levels >> pin & 1, NULL});
    }
    inputs->levels ^= changed;
    return changed;
}

enum status inputs_sample(struct managed_reader *managed, struct error *error) {
    struct inputs *inputs = managed->inputs;
    const struct reader_config *config = managed->config;
    struct reader *reader = &managed->reader;
    const struct driver *driver = reader->driver;
    unsigned levels = 0;
    if (!(driver->told_pins && driver->told_pins(reader->state, &levels)) &&
        driver->read_pins(reader, &levels, error))
        return error->code;
    int64_t now_ms = clock_mono_ms();
    if (!inputs->are_known)
        inputs->levels = levels;
    inputs->are_known = true;

    unsigned changed = 0;
    bool was_triggered = false;
    for (const struct told_change *told = inputs->told; told < inputs->told + inputs->told_count;
         told++) {
        unsigned bit = 1u << told->pin;
        changed |= debounce(managed, inputs->last_levels, told->at_ms);
        was_triggered |= (changed >> config->trigger.pin & 1) && trigger_is_active(managed);
        changed |= debounce(managed,
                            told->is_high ? inputs->last_levels | bit : inputs->last_levels & ~bit,
                            told->at_ms);
    }
    inputs->told_count = 0;
    changed |= debounce(managed, levels, now_ms);

    if (!config->trigger.pin)
        return STATUS_OK;
    /* A pin that this model lacks reads low, which must not begin a pass. */
    if (reader_check_input(reader, config->trigger.pin, error))
        return error->code;
    if (was_triggered && !inputs->is_in_pass && inventory_is_enabled(managed)) {
        inputs->pass_ends_ms = NEVER;
        changed = 0; /* the edge has had its pass */
        announce(managed, PASS_BEGAN);
    }
    follow_trigger(managed, changed, now_ms);
    return STATUS_OK;
}
