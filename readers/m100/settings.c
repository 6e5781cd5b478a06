/* The uniform settings. The chip has no flash, so they are given at each connection. */
#include "readers/core/band.h"
#include "readers/m100/protocol.h"

#define MIN_POWER_DBM 5
#define MAX_POWER_DBM 26
#define HOPPING_ON 0xFF

static const struct choice regions[] = {
    {"fcc", 2}, {"etsi", 3}, {"china", 1}, {"china_840", 4}, {"korea", 6}, {0},
};

static const struct band bands[] = {
    [1] = {920125, 250, 20}, [2] = {902250, 500, 52}, [3] = {865100, 200, 15},
    [4] = {840125, 250, 20}, [6] = {917100, 200, 32},
};

/* `told` is a member of the state's `told`. */
static enum status read_again(struct reader *reader, uint8_t code, size_t size, unsigned *told,
                              struct error *error) {
    struct m100_state *state = reader_state(reader);
    unsigned before = *told;
    if (m100_get_number(reader, code, size, told, error))
        return error->code;
    state->told.has_restarted |= before && *told != before;
    return STATUS_OK;
}

enum status m100_check_for_restart(struct reader *reader, struct error *error) {
    struct m100_state *state = reader_state(reader);
    struct m100_told *told = &state->told;
    told->checked_ms = clock_mono_ms();
    if ((told->region && read_again(reader, M100_GET_REGION, 1, &told->region, error)) ||
        (told->power && read_again(reader, M100_GET_POWER, 2, &told->power, error)) ||
        (state->query && m100_read_query(reader, error)))
        return error->code;
    return told->has_restarted
               ? error_set(error, STATUS_TIMEOUT, "the module has restarted, and lost its settings")
               : STATUS_OK;
}

static enum status get_region(struct reader *reader, struct value *current, struct error *error) {
    struct m100_state *state = reader_state(reader);
    if (read_again(reader, M100_GET_REGION, 1, &state->told.region, error))
        return error->code;
    const char *name = choice_name(regions, (int)state->told.region);
    if (name)
        value_put_text(current, "region", name);
    return STATUS_OK;
}

static enum status set_region(struct reader *reader, const struct value *wanted,
                              const struct value *current, struct error *error) {
    (void)current;
    struct m100_state *state = reader_state(reader);
    state->told.region = 0;
    if (m100_command(reader, M100_SET_REGION,
                     BYTES((uint8_t)choice_code(regions, wanted, "region", 0)), error))
        return error->code;
    /* A list of the old region's channels must not outlast it. Early firmware has none. */
    reader_begin_extras(reader);
    return reader_end_extras(reader, m100_command(reader, M100_SET_CHANNELS, BYTES(0), error));
}

/* Adds the channels that `wanted` asks for, as command A9 lists them. */
static enum status add_channels(int region, const struct value *wanted, struct buffer *channels,
                                struct error *error) {
    const struct band *band = &bands[region];
    struct channel_range range = {0, band->channels - 1};
    if (band_apply_limits(band, choice_name(regions, region), wanted, &range, error))
        return error->code;
    int step_khz = (int)value_int(wanted, "frequency_step_khz", band->step_khz);
    int stride = step_khz / band->step_khz;
    if (step_khz % band->step_khz != 0 || (range.last - range.first) % stride != 0)
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "frequency_step_khz must be a multiple of %d that leads from "
                         "frequency_min_khz to frequency_max_khz",
                         band->step_khz);
    buffer_add_u8(channels, (unsigned)((range.last - range.first) / stride + 1));
    for (int channel = range.first; channel <= range.last; channel += stride)
        buffer_add_u8(channels, (unsigned)channel);
    return STATUS_OK;
}

static enum status check_channels(const struct value *wanted, struct error *error) {
    int region = choice_code(regions, wanted, "region", 0);
    struct buffer channels = {0};
    enum status status = region ? add_channels(region, wanted, &channels, error) : STATUS_OK;
    buffer_free(&channels);
    return status;
}

static enum status set_channels(struct reader *reader, const struct value *wanted,
                                const struct value *current, struct error *error) {
    (void)current;
    unsigned region = 0;
    if (m100_get_number(reader, M100_GET_REGION, 1, &region, error))
        return error->code;
    if (!choice_name(regions, (int)region))
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "the module is on an unknown band, so frequencies need a region");
    struct buffer channels = {0};
    enum status status = add_channels((int)region, wanted, &channels, error);
    if (!status)
        status = m100_command(reader, M100_SET_CHANNELS, buffer_bytes(&channels), error);
    buffer_free(&channels);
    /* The list counts only while the module hops. */
    return status ? status : m100_command(reader, M100_SET_HOPPING, BYTES(HOPPING_ON), error);
}

static enum status get_power(struct reader *reader, struct value *current, struct error *error) {
    struct m100_state *state = reader_state(reader);
    if (read_again(reader, M100_GET_POWER, 2, &state->told.power, error))
        return error->code;
    value_put(current, "power_dbm", settings_new_power((int)state->told.power));
    return STATUS_OK;
}

static enum status set_power(struct reader *reader, const struct value *wanted,
                             const struct value *current, struct error *error) {
    (void)current;
    struct m100_state *state = reader_state(reader);
    state->told.power = 0;
    int hundredths = settings_power_hundredths(wanted, "power_dbm");
    return m100_command(reader, M100_SET_POWER,
                        BYTES((uint8_t)(hundredths >> 8), (uint8_t)hundredths), error);
}

static enum status get_query(struct reader *reader, struct value *current, struct error *error) {
    const struct m100_state *state = reader_state(reader);
    if (m100_read_query(reader, error))
        return error->code;
    int target = state->query & M100_QUERY_TARGET_B ? TARGET_B : TARGET_A;
    value_put_int(current, "session", (state->query & M100_QUERY_SESSION) >> M100_SESSION_SHIFT);
    value_put_text(current, "target",
                   choice_name(target_choices, state->alternates ? TARGET_AB : target));
    value_put_int(current, "q", m100_q_of(state->query));
    return STATUS_OK;
}

static enum status set_query(struct reader *reader, const struct value *wanted,
                             const struct value *current, struct error *error) {
    (void)current; /* it lacks the link parameters that share the word */
    struct m100_state *state = reader_state(reader);
    if (m100_read_query(reader, error))
        return error->code;
    unsigned query = state->query;
    if (value_get(wanted, "session"))
        query = (query & ~(unsigned)M100_QUERY_SESSION) | (unsigned)value_int(wanted, "session", 0)
                                                              << M100_SESSION_SHIFT;
    if (value_get(wanted, "q")) {
        query = m100_with_q(query, (unsigned)value_int(wanted, "q", 0));
        state->has_chosen_q = false;
    }
    if (value_get(wanted, "target")) {
        int target = choice_code(target_choices, wanted, "target", TARGET_A);
        state->alternates = target == TARGET_AB;
        query = target == TARGET_B ? query | M100_QUERY_TARGET_B
                                   : query & ~(unsigned)M100_QUERY_TARGET_B;
    }
    return m100_write_query(reader, query, error);
}

/* The channel list has no getter, so it comes last. */
const struct setting_group m100_settings[] = {
    {.keys = {{"region", .choices = regions}},
     .get = get_region,
     .set = set_region,
     .forgets = true},
    {.keys = {{"power_dbm", MIN_POWER_DBM, MAX_POWER_DBM, .max_items = 1, .has_decimals = true}},
     .get = get_power,
     .set = set_power,
     .round = settings_round_to_hundredths,
     .forgets = true},
    {.keys = {{.key = "session"}, {.key = "target"}, {.key = "q"}},
     .get = get_query,
     .set = set_query,
     .forgets = true},
    {.keys = {{.key = "frequency_min_khz"},
              {.key = "frequency_max_khz"},
              {.key = "frequency_step_khz"}},
     .set = set_channels,
     .check = check_channels,
     .forgets = true},
    {.keys = {{0}}},
};
