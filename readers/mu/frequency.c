#include "readers/mu/frequency.h"

#define CHANNEL_KHZ 500
#define FIRST_HIGH_CHANNEL 7
#define LOW_BAND_KHZ 865000
#define HIGH_BAND_KHZ 902000
#define MAX_CHANNELS 255

enum region {
    REGION_UNKNOWN,
    REGION_FCC,
    REGION_ETSI,
    REGION_CHINA,
    REGION_CUSTOM,
};

const struct choice mu_region_choices[] = {{"fcc", REGION_FCC},
                                           {"etsi", REGION_ETSI},
                                           {"china", REGION_CHINA},
                                           {"custom", REGION_CUSTOM},
                                           {0}};

struct hopping {
    int region;
    int min_khz;
    int max_khz;
    int step_khz;
};

static const struct hopping bands[] = {
    [REGION_FCC] = {REGION_FCC, 902000, 928000, CHANNEL_KHZ},
    [REGION_ETSI] = {REGION_ETSI, 865000, 868000, CHANNEL_KHZ},
    [REGION_CHINA] = {REGION_CHINA, 920000, 925000, CHANNEL_KHZ},
    [REGION_CUSTOM] = {REGION_CUSTOM, 0, 0, CHANNEL_KHZ},
};

static int channel_khz(int channel) {
    return channel < FIRST_HIGH_CHANNEL
               ? LOW_BAND_KHZ + channel * CHANNEL_KHZ
               : HIGH_BAND_KHZ + (channel - FIRST_HIGH_CHANNEL) * CHANNEL_KHZ;
}

static uint8_t channel_at(int khz) {
    return (uint8_t)(khz < HIGH_BAND_KHZ
                         ? (khz - LOW_BAND_KHZ) / CHANNEL_KHZ
                         : (khz - HIGH_BAND_KHZ) / CHANNEL_KHZ + FIRST_HIGH_CHANNEL);
}

enum status mu_get_frequencies(struct reader *reader, struct value *current, struct error *error) {
    struct cursor in = {0};
    enum status status = mu_query(reader, MU_GET_REGION, 3, &in.rest, error);
    if (status != STATUS_OK)
        return status;
    struct hopping held = {.region = cursor_u8(&in), .step_khz = CHANNEL_KHZ};
    if (held.region == REGION_CUSTOM) {
        held.step_khz = cursor_u16(&in);
        int channels = cursor_u8(&in);
        held.min_khz = (int)cursor_big(&in, 3);
        held.max_khz = held.min_khz + (channels - 1) * held.step_khz;
    } else {
        held.min_khz = channel_khz(cursor_u8(&in));
        held.max_khz = channel_khz(cursor_u8(&in));
    }
    if (in.overrun)
        return mu_malformed(MU_GET_REGION, error);
    if (!choice_name(mu_region_choices, held.region))
        return STATUS_OK;
    value_put_text(current, "region", choice_name(mu_region_choices, held.region));
    value_put_int(current, "frequency_min_khz", held.min_khz);
    value_put_int(current, "frequency_max_khz", held.max_khz);
    value_put_int(current, "frequency_step_khz", held.step_khz);
    return STATUS_OK;
}

static struct hopping overlay(struct hopping under, const struct value *keys) {
    return (struct hopping){under.region, (int)value_int(keys, "frequency_min_khz", under.min_khz),
                            (int)value_int(keys, "frequency_max_khz", under.max_khz),
                            (int)value_int(keys, "frequency_step_khz", under.step_khz)};
}

static enum status check_custom(const struct hopping *range, struct error *error) {
    if (!range->min_khz || !range->max_khz)
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "the custom region needs frequency_min_khz and frequency_max_khz");
    int span_khz = range->max_khz - range->min_khz;
    if (range->step_khz < MU_LEAST_STEP_KHZ || span_khz % range->step_khz != 0 ||
        span_khz / range->step_khz >= MAX_CHANNELS)
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "frequency_max_khz must lie 0 to %d whole steps of %d kHz above "
                         "frequency_min_khz",
                         MAX_CHANNELS - 1, range->step_khz);
    return STATUS_OK;
}

static enum status check_hopping(const struct hopping *range, struct error *error) {
    const struct hopping *band = &bands[range->region];
    if (range->max_khz && range->min_khz > range->max_khz)
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "frequency_min_khz (%d) lies above frequency_max_khz (%d)", range->min_khz,
                         range->max_khz);
    if (range->region == REGION_UNKNOWN)
        return STATUS_OK;
    if (range->region == REGION_CUSTOM)
        return check_custom(range, error);
    if (range->min_khz < band->min_khz || range->max_khz > band->max_khz ||
        range->min_khz % CHANNEL_KHZ || range->max_khz % CHANNEL_KHZ ||
        range->step_khz != CHANNEL_KHZ)
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "the region %s has channels from %d to %d kHz, %d kHz apart; for others "
                         "use the region custom",
                         choice_name(mu_region_choices, range->region), band->min_khz,
                         band->max_khz, CHANNEL_KHZ);
    return STATUS_OK;
}

/* A region that is named starts from its whole band; otherwise the reader's range is adjusted. */
static struct hopping hopping_of(const struct value *wanted, const struct value *current) {
    int named = choice_code(mu_region_choices, wanted, "region", REGION_UNKNOWN);
    if (named != REGION_UNKNOWN)
        return overlay(bands[named], wanted);
    int held = choice_code(mu_region_choices, current, "region", REGION_UNKNOWN);
    return overlay(overlay(bands[held], current), wanted);
}

enum status mu_check_frequencies(const struct value *wanted, struct error *error) {
    struct hopping range = hopping_of(wanted, NULL);
    return check_hopping(&range, error);
}

enum status mu_set_frequencies(struct reader *reader, const struct value *wanted,
                               const struct value *current, struct error *error) {
    struct hopping range = hopping_of(wanted, current);
    if (range.region == REGION_UNKNOWN)
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "the reader is in a region unknown here, so `region` must be given");
    enum status status = check_hopping(&range, error);
    if (status != STATUS_OK)
        return status;
    struct buffer data = {0};
    buffer_add_u8(&data, (unsigned)range.region);
    if (range.region == REGION_CUSTOM) {
        buffer_add_big(&data, (unsigned)range.step_khz, 2);
        buffer_add_u8(&data, (unsigned)((range.max_khz - range.min_khz) / range.step_khz + 1));
        buffer_add_big(&data, (unsigned)range.min_khz, 3);
    } else {
        buffer_add_bytes(&data, BYTES(channel_at(range.min_khz), channel_at(range.max_khz)));
    }
    status = mu_command(reader, MU_SET_REGION, buffer_bytes(&data), error);
    buffer_free(&data);
    return status;
}
