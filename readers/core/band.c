#include "readers/core/band.h"

int band_channel_khz(const struct band *band, int channel) {
    return band->first_khz + channel * band->step_khz;
}

void band_describe_range(const struct band *band, struct channel_range range,
                         struct value *record) {
    value_put_int(record, "frequency_min_khz", band_channel_khz(band, range.first));
    value_put_int(record, "frequency_max_khz", band_channel_khz(band, range.last));
}

/* Leaves `channel` as it is where the key is absent. */
static enum status find_channel(const struct band *band, const char *region,
                                const struct value *record, const char *key, int *channel,
                                struct error *error) {
    if (!value_get(record, key))
        return STATUS_OK;
    int64_t offset_khz = value_int(record, key, 0) - band->first_khz;
    if (offset_khz < 0 || offset_khz % band->step_khz != 0 ||
        offset_khz / band->step_khz >= band->channels)
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "%s must be a channel of region %s: %d to %d kHz in steps of %d", key,
                         region, band->first_khz, band_channel_khz(band, band->channels - 1),
                         band->step_khz);
    *channel = (int)(offset_khz / band->step_khz);
    return STATUS_OK;
}

enum status band_apply_limits(const struct band *band, const char *region,
                              const struct value *wanted, struct channel_range *range,
                              struct error *error) {
    if (find_channel(band, region, wanted, "frequency_min_khz", &range->first, error) ||
        find_channel(band, region, wanted, "frequency_max_khz", &range->last, error))
        return error->code;
    if (range->first > range->last)
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "frequency_min_khz must not be above frequency_max_khz");
    return STATUS_OK;
}
