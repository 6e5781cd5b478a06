/* Regions and channels. Channels 0 to 6 lie from 865 MHz and 7 to 59 from 902 MHz, 500 kHz apart.
 */
#include "readers/r600/r600.h"

#include <inttypes.h>

#define SPACING_KHZ 500
#define FIRST_UPPER_CHANNEL 7
#define LAST_CHANNEL 59
#define CUSTOM_STEP_UNIT_KHZ 10
#define MIN_KEY "frequency_min_khz"
#define MAX_KEY "frequency_max_khz"
#define STEP_KEY "frequency_step_khz"

const struct choice r600_region_choices[] = {
    {"fcc", 1}, {"etsi", 2}, {"china", 3}, {"custom", R600_CUSTOM_REGION}, {0},
};

static const struct band {
    uint8_t first;
    uint8_t last;
} bands[] = {[1] = {7, 59}, [2] = {0, 6}, [3] = {43, 53}};

uint32_t r600_channel_khz(unsigned channel) {
    if (channel < FIRST_UPPER_CHANNEL)
        return 865000 + channel * SPACING_KHZ;
    return channel <= LAST_CHANNEL ? 902000 + (channel - FIRST_UPPER_CHANNEL) * SPACING_KHZ : 0;
}

/* Leaves `channel` as it is where the key is absent. */
static enum status channel_within(struct band band, const struct value *record, const char *key,
                                  uint8_t *channel, struct error *error) {
    const struct value *khz = value_get(record, key);
    for (uint8_t candidate = band.first; khz && candidate <= band.last; candidate++) {
        if (r600_channel_khz(candidate) == khz->integer) {
            *channel = candidate;
            return STATUS_OK;
        }
    }
    if (!khz)
        return STATUS_OK;
    bool spans_gap = band.first < FIRST_UPPER_CHANNEL && band.last >= FIRST_UPPER_CHANNEL;
    return error_at(error, khz->line,
                    "%s: must be from %" PRIu32 "%s to %" PRIu32
                    " kHz, in steps of %d, not %" PRId64,
                    key, r600_channel_khz(band.first), spans_gap ? " to 868000 or from 902000" : "",
                    r600_channel_khz(band.last), SPACING_KHZ, khz->integer);
}

enum status r600_channel_of(const struct value *record, const char *key, uint8_t *channel,
                            struct error *error) {
    return channel_within((struct band){0, LAST_CHANNEL}, record, key, channel, error);
}

static enum status encode_custom(const struct value *settings, struct buffer *data,
                                 struct error *error) {
    int64_t first = value_int(settings, MIN_KEY, 0);
    int64_t span = value_int(settings, MAX_KEY, 0) - first;
    int64_t step = value_int(settings, STEP_KEY, 0);
    if (!first || !step || !value_get(settings, MAX_KEY))
        return error_at(error, 0, "a custom region needs " MIN_KEY ", " MAX_KEY " and " STEP_KEY);
    if (step % CUSTOM_STEP_UNIT_KHZ)
        return error_at(error, 0, STEP_KEY " must be a multiple of %d", CUSTOM_STEP_UNIT_KHZ);
    if (span < 0 || span % step || span / step >= UINT8_MAX)
        return error_at(error, 0, MAX_KEY " must lie 0 to 254 whole steps above " MIN_KEY);
    buffer_add_bytes(data, BYTES(R600_CUSTOM_REGION, (uint8_t)(step / CUSTOM_STEP_UNIT_KHZ),
                                 (uint8_t)(span / step + 1)));
    buffer_add_big(data, (uint64_t)first, 3);
    return STATUS_OK;
}

static enum status encode_region(const struct value *settings, struct buffer *data,
                                 struct error *error) {
    int region = choice_code(r600_region_choices, settings, "region", 0);
    if (region == R600_CUSTOM_REGION)
        return encode_custom(settings, data, error);
    if (!region)
        return error_at(error, 0, "frequencies need a region with them");
    if (value_get(settings, STEP_KEY))
        return error_at(error, 0, STEP_KEY " applies only to the custom region");
    struct band used = bands[region];
    if (channel_within(bands[region], settings, MIN_KEY, &used.first, error) ||
        channel_within(bands[region], settings, MAX_KEY, &used.last, error))
        return error->code;
    if (used.first > used.last)
        return error_at(error, 0, MIN_KEY " must not be above " MAX_KEY);
    buffer_add_bytes(data, BYTES((uint8_t)region, used.first, used.last));
    return STATUS_OK;
}

enum status r600_check_region(const struct value *wanted, struct error *error) {
    if (!value_get(wanted, "region"))
        return STATUS_OK;
    struct buffer data = {0};
    enum status status = encode_region(wanted, &data, error);
    buffer_free(&data);
    return status;
}

/* Reports carry a channel number, which the custom region gives another meaning. */
static void note_region(struct r600_state *state, struct bytes region) {
    struct cursor cursor = cursor_over(region);
    bool is_custom = cursor_u8(&cursor) == R600_CUSTOM_REGION;
    state->custom_step_khz = cursor_u8(&cursor) * (uint32_t)CUSTOM_STEP_UNIT_KHZ;
    cursor_u8(&cursor);
    state->custom_first_khz = is_custom ? (uint32_t)cursor_big(&cursor, 3) : 0;
}

enum status r600_set_region(struct reader *reader, const struct value *wanted,
                            const struct value *current, struct error *error) {
    struct value *settings = value_new_record();
    const struct value *region = value_get(wanted, "region");
    if (!region || value_equal(region, value_get(current, "region")))
        value_put_all(settings, current);
    value_put_all(settings, wanted);
    struct buffer data = {0};
    enum status status = encode_region(settings, &data, error);
    if (!status)
        status = r600_command(reader, R600_SET_REGION, buffer_bytes(&data), R600_FLASH_MS, error);
    if (!status)
        note_region(reader_state(reader), buffer_bytes(&data));
    buffer_free(&data);
    value_free(settings);
    return status;
}

static void put_frequency(struct value *record, const char *key, uint32_t khz) {
    if (khz)
        value_put_int(record, key, khz);
}

enum status r600_get_region(struct reader *reader, struct value *current, struct error *error) {
    struct r600_state *state = reader_state(reader);
    struct bytes reply;
    if (r600_query(reader, R600_GET_REGION, 3, &reply, error))
        return error->code;
    note_region(state, reply);
    const char *name = choice_name(r600_region_choices, reply.data[0]);
    if (name)
        value_put_text(current, "region", name);
    if (!state->custom_first_khz) {
        put_frequency(current, MIN_KEY, r600_channel_khz(reply.data[1]));
        put_frequency(current, MAX_KEY, r600_channel_khz(reply.data[2]));
        return STATUS_OK;
    }
    uint32_t steps = reply.data[2] ? reply.data[2] - 1u : 0;
    put_frequency(current, MIN_KEY, state->custom_first_khz);
    put_frequency(current, MAX_KEY, state->custom_first_khz + steps * state->custom_step_khz);
    put_frequency(current, STEP_KEY, state->custom_step_khz);
    return STATUS_OK;
}
