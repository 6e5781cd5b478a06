/* The uniform settings. All but the session and the target are in the reader's flash. */
#include "readers/chafon_cf/protocol.h"
#include "readers/core/hop_table.h"

#define REGION_CUSTOM 0
#define SHORTEST_BEEP 1

static const struct choice regions[] = {
    {"fcc", 1},   {"etsi", 3},     {"china", 8},          {"custom", REGION_CUSTOM}, {"korea", 2},
    {"japan", 4}, {"malaysia", 5}, {"etsi_4_channel", 6}, {"china_840", 7},          {0},
};

static const struct band bands[] = {
    [1] = {902750, 500, 50}, [2] = {917100, 200, 32}, [3] = {865100, 200, 15},
    [4] = {952200, 200, 8},  [5] = {919500, 500, 7},  [6] = {865700, 600, 4},
    [7] = {840125, 250, 20}, [8] = {920125, 250, 20},
};

static const struct choice beeper_modes[] = {{"off", 0}, {"tag", 1}, {0}};

static enum status get_band(struct reader *reader, struct value *current, struct error *error) {
    const struct cf_state *state = reader_state(reader);
    if (cf_read_parameters(reader, error))
        return error->code;
    struct band band = cf_band_of(&state->parameters);
    const char *region = choice_name(regions, state->parameters.bytes[CF_AT_REGION]);
    if (region)
        value_put_text(current, "region", region);
    if (band.channels > 0)
        band_describe_range(&band, (struct channel_range){0, band.channels - 1}, current);
    if (state->parameters.bytes[CF_AT_REGION] == REGION_CUSTOM && band.step_khz > 0)
        value_put_int(current, "frequency_step_khz", band.step_khz);
    return STATUS_OK;
}

/* Narrows `*channels`, which are those in use, to what `wanted` asks for in that region. */
static enum status choose_channels(int region, const struct value *wanted, struct band *channels,
                                   struct error *error) {
    if (region == REGION_CUSTOM) {
        int64_t first_khz = value_int(wanted, "frequency_min_khz", channels->first_khz);
        int64_t last_khz = value_int(wanted, "frequency_max_khz",
                                     band_channel_khz(channels, channels->channels - 1));
        int64_t step_khz = value_int(wanted, "frequency_step_khz", channels->step_khz);
        if (step_khz <= 0 || last_khz < first_khz || (last_khz - first_khz) % step_khz != 0 ||
            (last_khz - first_khz) / step_khz >= UINT8_MAX)
            return error_set(error, STATUS_INVALID_ARGUMENT,
                             "frequency_step_khz must lead from frequency_min_khz to "
                             "frequency_max_khz, over at most %d channels",
                             UINT8_MAX);
        *channels = (struct band){(int)first_khz, (int)step_khz,
                                  (int)((last_khz - first_khz) / step_khz) + 1};
        return STATUS_OK;
    }
    const struct band *band = &bands[region];
    if (value_get(wanted, "frequency_step_khz"))
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "only region custom has a frequency_step_khz: leave it out");
    struct channel_range range = {(channels->first_khz - band->first_khz) / band->step_khz, 0};
    range.last = range.first + channels->channels - 1;
    if (band_apply_limits(band, choice_name(regions, region), wanted, &range, error))
        return error->code;
    *channels = (struct band){band_channel_khz(band, range.first), band->step_khz,
                              range.last - range.first + 1};
    return STATUS_OK;
}

static enum status check_band(const struct value *wanted, struct error *error) {
    int region = choice_code(regions, wanted, "region", REGION_CUSTOM);
    struct band channels = bands[region];
    return region == REGION_CUSTOM ? STATUS_OK : choose_channels(region, wanted, &channels, error);
}

static enum status set_band(struct reader *reader, const struct value *wanted,
                            const struct value *current, struct error *error) {
    (void)current;
    const struct cf_state *state = reader_state(reader);
    if (cf_read_parameters(reader, error))
        return error->code;
    struct cf_parameters parameters = state->parameters;
    int present = parameters.bytes[CF_AT_REGION];
    int region = choice_code(regions, wanted, "region", present);
    if (!choice_name(regions, region))
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "the reader is on an unknown band, so frequencies need a region");
    struct band channels =
        region == present || region == REGION_CUSTOM ? cf_band_of(&parameters) : bands[region];
    if (choose_channels(region, wanted, &channels, error))
        return error->code;
    int mhz = channels.first_khz / 1000, khz = channels.first_khz % 1000;
    bytes_copy(&parameters.bytes[CF_AT_REGION], CF_AT_POWER - CF_AT_REGION,
               BYTES((uint8_t)region, (uint8_t)(mhz >> 8), (uint8_t)mhz, (uint8_t)(khz >> 8),
                     (uint8_t)khz, (uint8_t)(channels.step_khz >> 8), (uint8_t)channels.step_khz,
                     (uint8_t)channels.channels));
    return cf_store_parameters(reader, parameters, error);
}

static enum status get_power(struct reader *reader, struct value *current, struct error *error) {
    const struct cf_state *state = reader_state(reader);
    if (cf_read_parameters(reader, error))
        return error->code;
    value_put_int(current, "power_dbm", state->parameters.bytes[CF_AT_POWER]);
    return STATUS_OK;
}

static enum status set_power(struct reader *reader, const struct value *wanted,
                             const struct value *current, struct error *error) {
    (void)current;
    return cf_command(reader, CF_SET_POWER, BYTES((uint8_t)value_int(wanted, "power_dbm", 0), 0),
                      error);
}

static enum status get_others(struct reader *reader, struct value *current, struct error *error) {
    const struct cf_state *state = reader_state(reader);
    if (cf_read_parameters(reader, error))
        return error->code;
    const uint8_t *stored = state->parameters.bytes;
    if (stored[CF_AT_ANTENNAS])
        value_put(current, "antennas", value_new_bit_list(stored[CF_AT_ANTENNAS], 1));
    value_put_int(current, "q", stored[CF_AT_Q]);
    value_put_text(current, "beeper", choice_name(beeper_modes, stored[CF_AT_BUZZER] > 0));
    return STATUS_OK;
}

static enum status set_others(struct reader *reader, const struct value *wanted,
                              const struct value *current, struct error *error) {
    (void)current;
    const struct cf_state *state = reader_state(reader);
    if (cf_read_parameters(reader, error))
        return error->code;
    struct cf_parameters parameters = state->parameters;
    uint8_t *bytes = parameters.bytes;
    if (value_get(wanted, "antennas"))
        bytes[CF_AT_ANTENNAS] = (uint8_t)value_as_bits(value_get(wanted, "antennas"), 1);
    bytes[CF_AT_Q] = (uint8_t)value_int(wanted, "q", bytes[CF_AT_Q]);
    bool beeps = bytes[CF_AT_BUZZER] > 0;
    if (choice_code(beeper_modes, wanted, "beeper", beeps) != beeps)
        bytes[CF_AT_BUZZER] = beeps ? 0 : SHORTEST_BEEP;
    return cf_store_parameters(reader, parameters, error);
}

static enum status get_query(struct reader *reader, struct value *current, struct error *error) {
    const struct cf_state *state = reader_state(reader);
    if (cf_read_query(reader, error))
        return error->code;
    int target = state->alternates ? TARGET_AB : state->query.target_b ? TARGET_B : TARGET_A;
    value_put_int(current, "session", state->query.session);
    value_put_text(current, "target", choice_name(target_choices, target));
    return STATUS_OK;
}

static enum status set_query(struct reader *reader, const struct value *wanted,
                             const struct value *current, struct error *error) {
    struct cf_state *state = reader_state(reader);
    int present = choice_code(target_choices, current, "target", TARGET_A);
    int target = choice_code(target_choices, wanted, "target", present);
    uint8_t session = (uint8_t)value_int(wanted, "session", value_int(current, "session", 0));
    if (cf_set_query(reader, (struct cf_query){.session = session, .target_b = target == TARGET_B},
                     error))
        return error->code;
    state->alternates = target == TARGET_AB;
    return STATUS_OK;
}

const struct setting_group cf_settings[] = {
    {.keys = {{"region", .choices = regions},
              {"frequency_min_khz", HOP_TABLE_MIN_KHZ, HOP_TABLE_MAX_KHZ},
              {"frequency_max_khz", HOP_TABLE_MIN_KHZ, HOP_TABLE_MAX_KHZ},
              {.key = "frequency_step_khz"}},
     .get = get_band,
     .set = set_band,
     .check = check_band},
    {.keys = {{"power_dbm", .max = CF_MAX_POWER_DBM, .max_items = 1}},
     .get = get_power,
     .set = set_power},
    {.keys = {{"antennas", 1, CF_ANTENNAS, .max_items = CF_ANTENNAS},
              {.key = "q"},
              {"beeper", .choices = beeper_modes}},
     .get = get_others,
     .set = set_others},
    {.keys = {{.key = "session"}, {.key = "target"}},
     .get = get_query,
     .set = set_query,
     .forgets = true},
    {.keys = {{0}}},
};
