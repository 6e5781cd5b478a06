#include "readers/a0/region.h"

#include <inttypes.h>

#define SPACING_KHZ 500
#define FIRST_UPPER_CHANNEL 7
#define LAST_CHANNEL 59
#define MIN_KEY "frequency_min_khz"
#define MAX_KEY "frequency_max_khz"
#define STEP_KEY "frequency_step_khz"

const struct choice a0_region_choices[] = {
    {"fcc", 1}, {"etsi", 2}, {"china", 3}, {"custom", A0_CUSTOM_REGION}, {0},
};

/* The first and last channel of each region, by its code. */
static const struct a0_band {
    uint8_t first;
    uint8_t last;
} bands[] = {[1] = {7, 59}, [2] = {0, 6}, [3] = {43, 53}};

uint32_t a0_channel_khz(unsigned channel) {
    if (channel < FIRST_UPPER_CHANNEL)
        return 865000 + channel * SPACING_KHZ;
    return channel <= LAST_CHANNEL ? 902000 + (channel - FIRST_UPPER_CHANNEL) * SPACING_KHZ : 0;
}

/* Leaves `channel` as it is where the key is absent. */
static enum status channel_within(struct a0_band band, const struct value *record, const char *key,
                                  uint8_t *channel, struct error *error) {
    const struct value *khz = value_get(record, key);
    for (uint8_t candidate = band.first; khz && candidate <= band.last; candidate++) {
        if (a0_channel_khz(candidate) == khz->integer) {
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
                    key, a0_channel_khz(band.first), spans_gap ? " to 868000 or from 902000" : "",
                    a0_channel_khz(band.last), SPACING_KHZ, khz->integer);
}

enum status a0_channel_of(const struct value *record, const char *key, uint8_t *channel,
                          struct error *error) {
    return channel_within((struct a0_band){0, LAST_CHANNEL}, record, key, channel, error);
}

static enum status encode_custom(struct a0_step_layout layout, const struct value *settings,
                                 struct buffer *data, struct error *error) {
    int64_t first = value_int(settings, MIN_KEY, 0);
    int64_t span = value_int(settings, MAX_KEY, 0) - first;
    int64_t step = value_int(settings, STEP_KEY, 0);
    if (!first || !step || !value_get(settings, MAX_KEY))
        return error_at(error, 0, "a custom region needs " MIN_KEY ", " MAX_KEY " and " STEP_KEY);
    if (step % layout.unit_khz)
        return error_at(error, 0, STEP_KEY " must be a multiple of %d", layout.unit_khz);
    if (span < 0 || span % step || span / step >= UINT8_MAX)
        return error_at(error, 0, MAX_KEY " must lie 0 to 254 whole steps above " MIN_KEY);
    buffer_add_u8(data, A0_CUSTOM_REGION);
    buffer_add_big(data, (uint64_t)(step / layout.unit_khz), layout.size);
    buffer_add_u8(data, (unsigned)(span / step + 1));
    buffer_add_big(data, (uint64_t)first, 3);
    return STATUS_OK;
}

static enum status encode_region(struct a0_step_layout layout, const struct value *settings,
                                 struct buffer *data, struct error *error) {
    int region = choice_code(a0_region_choices, settings, "region", 0);
    if (region == A0_CUSTOM_REGION)
        return encode_custom(layout, settings, data, error);
    if (!region)
        return error_at(error, 0, "frequencies need a region with them");
    if (value_get(settings, STEP_KEY))
        return error_at(error, 0, STEP_KEY " applies only to the custom region");
    struct a0_band used = bands[region];
    if (channel_within(bands[region], settings, MIN_KEY, &used.first, error) ||
        channel_within(bands[region], settings, MAX_KEY, &used.last, error))
        return error->code;
    if (used.first > used.last)
        return error_at(error, 0, MIN_KEY " must not be above " MAX_KEY);
    buffer_add_bytes(data, BYTES((uint8_t)region, used.first, used.last));
    return STATUS_OK;
}

enum status a0_check_region(struct a0_step_layout layout, const struct value *wanted,
                            struct error *error) {
    if (!value_get(wanted, "region"))
        return STATUS_OK;
    struct buffer data = {0};
    enum status status = encode_region(layout, wanted, &data, error);
    buffer_free(&data);
    return status;
}

enum status a0_encode_region(struct a0_step_layout layout, const struct value *wanted,
                             const struct value *current, struct buffer *data,
                             struct error *error) {
    struct value *settings = value_new_record();
    const struct value *region = value_get(wanted, "region");
    if (!region || value_equal(region, value_get(current, "region")))
        value_put_all(settings, current);
    value_put_all(settings, wanted);
    enum status status = encode_region(layout, settings, data, error);
    value_free(settings);
    return status;
}

struct a0_region a0_decode_region(struct a0_step_layout layout, struct bytes data) {
    struct cursor cursor = cursor_over(data);
    struct a0_region region = {.code = cursor_u8(&cursor)};
    if (region.code != A0_CUSTOM_REGION) {
        region.first_khz = a0_channel_khz(cursor_u8(&cursor));
        region.last_khz = a0_channel_khz(cursor_u8(&cursor));
        return region;
    }
    region.step_khz = (uint32_t)cursor_big(&cursor, layout.size) * layout.unit_khz;
    uint8_t channels = cursor_u8(&cursor);
    region.first_khz = (uint32_t)cursor_big(&cursor, 3);
    if (region.first_khz && channels)
        region.last_khz = region.first_khz + (channels - 1u) * region.step_khz;
    return region;
}

static void put_frequency(struct value *record, const char *key, uint32_t khz) {
    if (khz)
        value_put_int(record, key, khz);
}

void a0_describe_region(struct a0_region region, struct value *record) {
    const char *name = choice_name(a0_region_choices, region.code);
    if (name)
        value_put_text(record, "region", name);
    put_frequency(record, MIN_KEY, region.first_khz);
    put_frequency(record, MAX_KEY, region.last_khz);
    put_frequency(record, STEP_KEY, region.step_khz);
}
