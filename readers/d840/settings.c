#include "readers/d840/settings.h"

#include "readers/d840/undo.h"
#include "readers/d840/work_mode.h"

#define MAX_PROFILE 3
#define INPUT_BIT 0x01
#define FIRST_OUTPUT_SHIFT 4 /* in the reply to 0x47 */
#define OUTPUT_BITS 0x03

static const struct choice beeper_choices[] = {{"off", 0}, {"tag", 1}, {0}};

/* A streaming reader resumes by itself after a power cut, so the gateway's settings must go to
 * its flash. The older dialects have no temporary form. */
static unsigned storage_flag(struct reader *reader) {
    const struct d840_state *state = reader_state(reader);
    bool is_old = state->dialect != DIALECT_D840 || state->info.is_uhfreader188;
    bool streams = reader_plan(reader)->mode == MODE_STREAM && !reader_is_one_shot(reader);
    return is_old || streams ? 0 : D840_TEMPORARY;
}

/* A one-shot command does not stop a reader that reads by itself only to look at a value. `key`
 * is the setting that would make that worth while, or NULL. */
static enum status spare_own_stream(struct reader *reader, const char *key, struct error *error) {
    const struct d840_state *state = reader_state(reader);
    if (!d840_is_left_pushing(reader) || !state->tells_work_mode ||
        (key && value_get(reader_settings(reader), key)))
        return STATUS_OK;
    return error_set(error, STATUS_CONFLICT,
                     "the reader does not tell this while it reads by itself");
}

/* The worker puts back the values that a getter gave. This is for a state that has no such value:
 * it notes how to return there, unless `wanted` comes from settings.set and is meant to stay. */
static void note_unnamed_state(struct reader *reader, const struct value *wanted, uint8_t code,
                               struct bytes undo) {
    for (size_t i = 0; i < wanted->count; i++) {
        const struct value *item = wanted->items[i];
        if (!value_equal(item, value_get(reader_config(reader)->settings, item->key))) {
            d840_forget_undo(reader, code);
            return;
        }
    }
    if (undo.size > 0)
        d840_note_undo(reader, code, undo);
}

static enum status get_power(struct reader *reader, struct value *current, struct error *error) {
    const struct d840_state *state = reader_state(reader);
    if (d840_read_info(reader, error))
        return error->code;
    value_put_int(current, "power_dbm", state->info.power_dbm);
    return STATUS_OK;
}

static enum status set_power(struct reader *reader, const struct value *wanted,
                             const struct value *current, struct error *error) {
    (void)current;
    unsigned power = (unsigned)value_as_int(value_at(value_get(wanted, "power_dbm"), 0), 0);
    return d840_set_byte(reader, D840_SET_POWER, storage_flag(reader) | power, error);
}

static enum status get_write_power(struct reader *reader, struct value *current,
                                   struct error *error) {
    struct d840_state *state = reader_state(reader);
    if (spare_own_stream(reader, "write_power_dbm", error) ||
        d840_get(reader, D840_GET_WRITE_POWER, NO_BYTES, &state->write_power, 1, error))
        return error->code;
    if (state->write_power & D840_ENABLED)
        value_put_int(current, "write_power_dbm", state->write_power & ~D840_ENABLED);
    return STATUS_OK;
}

static enum status set_write_power(struct reader *reader, const struct value *wanted,
                                   const struct value *current, struct error *error) {
    const struct d840_state *state = reader_state(reader);
    note_unnamed_state(reader, wanted, D840_SET_WRITE_POWER,
                       value_get(current, "write_power_dbm") ? NO_BYTES
                                                             : BYTES(state->write_power));
    unsigned power = (unsigned)value_int(wanted, "write_power_dbm", 0);
    return d840_set_byte(reader, D840_SET_WRITE_POWER, D840_ENABLED | power, error);
}

static enum status get_antennas(struct reader *reader, struct value *current, struct error *error) {
    const struct d840_state *state = reader_state(reader);
    if (d840_read_info(reader, error))
        return error->code;
    value_put(current, "antennas", value_new_bit_list(state->info.antennas, 1));
    return STATUS_OK;
}

/* One byte holds four ports and the flag. Readers with more take the flag and a 16-bit mask, and
 * may take nothing else. */
enum status d840_choose_antennas(struct reader *reader, unsigned mask, bool is_temporary,
                                 struct error *error) {
    const struct d840_state *state = reader_state(reader);
    bool needs_more_ports = mask >> D840_USUAL_ANTENNAS;
    if (!needs_more_ports && !(state->info.antennas >> D840_USUAL_ANTENNAS)) {
        enum status status = d840_set_byte(reader, D840_SET_ANTENNAS,
                                           (is_temporary ? D840_TEMPORARY : 0) | mask, error);
        if (!status || !error->has_vendor_code || error->vendor_code != D840_BAD_LENGTH)
            return status;
    }
    enum status status =
        d840_request(reader, D840_SET_ANTENNAS, BYTES(is_temporary, 0, (uint8_t)mask),
                     DEFAULT_REPLY_MS, NULL, error);
    if (status && needs_more_ports && error->has_vendor_code &&
        error->vendor_code == D840_BAD_LENGTH)
        return error_vendor(error, STATUS_UNSUPPORTED, D840_BAD_LENGTH,
                            "this reader has antennas 1 to %d at most: it lacks the eight-port "
                            "form of command 0x3F",
                            D840_USUAL_ANTENNAS);
    return status;
}

static enum status set_antennas(struct reader *reader, const struct value *wanted,
                                const struct value *current, struct error *error) {
    (void)current;
    const struct d840_state *state = reader_state(reader);
    unsigned mask = (unsigned)value_as_bits(value_get(wanted, "antennas"), 1);
    if (mask == state->info.antennas)
        return STATUS_OK;
    return d840_choose_antennas(reader, mask, storage_flag(reader) == D840_TEMPORARY, error);
}

static enum status get_band(struct reader *reader, struct value *current, struct error *error) {
    const struct d840_state *state = reader_state(reader);
    if (d840_read_info(reader, error))
        return error->code;
    d840_describe_band(&state->info, current);
    return STATUS_OK;
}

static enum status set_band(struct reader *reader, const struct value *wanted,
                            const struct value *current, struct error *error) {
    const struct d840_state *state = reader_state(reader);
    struct bytes present = {state->info.band_bytes, sizeof state->info.band_bytes};
    if (value_get(wanted, "region"))
        note_unnamed_state(reader, wanted, D840_SET_BAND,
                           value_get(current, "region") ? NO_BYTES : present);
    return d840_set_band(reader, wanted, current, error);
}

static enum status get_profile(struct reader *reader, struct value *current, struct error *error) {
    uint8_t profile = 0;
    if (spare_own_stream(reader, "link_profile", error) ||
        d840_get(reader, D840_PROFILE, BYTES(0), &profile, 1, error))
        return error->code;
    value_put_int(current, "link_profile", profile & ~D840_SET_FLAG);
    return STATUS_OK;
}

static enum status set_profile(struct reader *reader, const struct value *wanted,
                               const struct value *current, struct error *error) {
    (void)current;
    unsigned profile = (unsigned)value_int(wanted, "link_profile", 0);
    return d840_set_byte(reader, D840_PROFILE, D840_SET_FLAG | profile, error);
}

static enum status set_beeper(struct reader *reader, const struct value *wanted,
                              const struct value *current, struct error *error) {
    (void)current;
    int code = choice_code(beeper_choices, wanted, "beeper", 0);
    return d840_set_byte(reader, D840_SET_BEEPER, (unsigned)code, error);
}

const struct setting_group d840_settings[] = {
    {.keys = {{"region", .choices = d840_regions},
              {.key = "frequency_min_khz"},
              {.key = "frequency_max_khz"}},
     .get = get_band,
     .set = set_band,
     .check = d840_check_band},
    {.keys = {{"power_dbm", .max = D840_MAX_POWER_DBM, .max_items = 1}},
     .get = get_power,
     .set = set_power},
    {.keys = {{"antennas", .min = 1, .max = D840_ANTENNAS, .max_items = D840_ANTENNAS}},
     .get = get_antennas,
     .set = set_antennas},
    {.keys = {{"link_profile", .max = MAX_PROFILE}}, .get = get_profile, .set = set_profile},
    /* Late, since "none" is no value that a refused settings.set could put back. */
    {.keys = {{"write_power_dbm", .max = D840_MAX_POWER_DBM}},
     .get = get_write_power,
     .set = set_write_power},
    {.keys = {{"beeper", .choices = beeper_choices}}, .set = set_beeper},
    {.keys = {{.key = "session"}, {.key = "target"}, {.key = "q"}}},
    {.keys = {{0}}},
};

const struct setting_group uhfreader18_settings[] = {
    {.keys = {{"region", .choices = uhfreader18_regions},
              {.key = "frequency_min_khz"},
              {.key = "frequency_max_khz"}},
     .get = get_band,
     .set = set_band,
     .check = d840_check_band},
    {.keys = {{"power_dbm", .max = D840_MAX_POWER_DBM, .max_items = 1}},
     .get = get_power,
     .set = set_power},
    {.keys = {{0}}},
};

const struct setting_group uhfreader188_settings[] = {
    {.keys = {{"region", .choices = uhfreader18_regions},
              {.key = "frequency_min_khz"},
              {.key = "frequency_max_khz"}},
     .get = get_band,
     .set = set_band,
     .check = d840_check_band},
    {.keys = {{"power_dbm", .max = D840_MAX_POWER_DBM, .max_items = 1}},
     .get = get_power,
     .set = set_power},
    {.keys = {{.key = "session"}, {.key = "q"}}},
    {.keys = {{0}}},
};

enum status d840_read_pins(struct reader *reader, unsigned *levels, struct error *error) {
    uint8_t pins = 0;
    if (d840_get(reader, D840_GET_PINS, NO_BYTES, &pins, 1, error))
        return error->code;
    *levels = (pins & INPUT_BIT) ? 1U << 1 : 0;
    return STATUS_OK;
}

/* One command sets both outputs, so the other's level is read first. */
enum status d840_write_pin(struct reader *reader, int pin, bool high, struct error *error) {
    uint8_t pins = 0;
    if (d840_get(reader, D840_GET_PINS, NO_BYTES, &pins, 1, error))
        return error->code;
    unsigned outputs = (pins >> FIRST_OUTPUT_SHIFT) & OUTPUT_BITS;
    unsigned bit = 1U << (pin - 1);
    return d840_set_byte(reader, D840_SET_PINS, high ? outputs | bit : outputs & ~bit, error);
}

enum status d840_read_temperature(struct reader *reader, int *celsius, struct error *error) {
    struct d840_state *state = reader_state(reader);
    uint8_t reply[2] = {0}; /* above zero or not, and degrees */
    if (spare_own_stream(reader, NULL, error))
        return error->code;
    enum status status = STATUS_UNSUPPORTED;
    if (!state->lacks_thermometer)
        status = d840_get(reader, D840_GET_TEMPERATURE, NO_BYTES, reply, sizeof reply, error);
    if (status == STATUS_OK) {
        state->has_measured_temperature = true;
        *celsius = reply[0] ? reply[1] : -reply[1];
        return STATUS_OK;
    }
    if (status == STATUS_OFFLINE || state->has_measured_temperature)
        return status;
    /* Models with no sensor refuse or ignore the command, and are not asked again. */
    state->lacks_thermometer = true;
    return d840_lacks(D840_GET_TEMPERATURE, "reads a temperature sensor", error);
}
