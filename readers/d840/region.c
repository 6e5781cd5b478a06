/* Regions. Each is a band of evenly spaced channels, and the reader hops over one unbroken range
 * of them. */
#include "readers/core/band.h"
#include "readers/d840/settings.h"

const struct choice d840_regions[] = {
    {"fcc", 2},  {"etsi", 4},      {"china", 1},          {"korea", 3},   {"ukraine", 6},
    {"peru", 7}, {"china_840", 8}, {"etsi_4_channel", 9}, {"taiwan", 10}, {"fcc_wide", 12},
    {0},
};

const struct choice uhfreader18_regions[] = {
    {"fcc", 2}, {"etsi", 4}, {"china", 1}, {"korea", 3}, {0},
};

static const struct band bands[] = {
    [1] = {920125, 250, 20},  [2] = {902750, 500, 50}, [3] = {917100, 200, 32},
    [4] = {865100, 200, 15},  [6] = {868000, 100, 7},  [7] = {916200, 900, 12},
    [8] = {840125, 250, 20},  [9] = {865700, 600, 4},  [10] = {922250, 500, 12},
    [12] = {902000, 500, 53},
};

void d840_describe_band(const struct d840_info *info, struct value *record) {
    const char *region = choice_name(d840_regions, info->band);
    if (!region)
        return;
    value_put_text(record, "region", region);
    band_describe_range(&bands[info->band],
                        (struct channel_range){info->first_channel, info->last_channel}, record);
}

static enum status apply_frequency_limits(int code, const struct value *wanted,
                                          struct channel_range *range, struct error *error) {
    return band_apply_limits(&bands[code], choice_name(d840_regions, code), wanted, range, error);
}

enum status d840_check_band(const struct value *wanted, struct error *error) {
    int code = choice_code(d840_regions, wanted, "region", 0);
    struct channel_range range = {0, bands[code].channels - 1};
    return code ? apply_frequency_limits(code, wanted, &range, error) : STATUS_OK;
}

enum status d840_set_band(struct reader *reader, const struct value *wanted,
                          const struct value *current, struct error *error) {
    const struct d840_state *state = reader_state(reader);
    int present = choice_code(d840_regions, current, "region", 0);
    int code = choice_code(d840_regions, wanted, "region", present);
    if (code == 0)
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "the reader is on an unknown band, so frequencies need a region");
    struct channel_range range = {0, bands[code].channels - 1};
    if (code == present)
        range = (struct channel_range){state->info.first_channel, state->info.last_channel};
    if (apply_frequency_limits(code, wanted, &range, error))
        return error->code;
    /* The band's four bits are split over the top of the two bytes. */
    return d840_request(
        reader, D840_SET_BAND,
        BYTES((uint8_t)((code >> 2) << 6 | range.last), (uint8_t)((code & 3) << 6 | range.first)),
        DEFAULT_REPLY_MS, NULL, error);
}
