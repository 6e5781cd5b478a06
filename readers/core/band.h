/* A region's band of evenly spaced channels, and the settings that pick among them. */
#pragma once

#include "base/value.h"

struct band {
    int first_khz;
    int step_khz;
    int channels;
};

/* Channels are numbered from 0. */
struct channel_range {
    int first;
    int last;
};

int band_channel_khz(const struct band *band, int channel);
/* Adds `frequency_min_khz` and `frequency_max_khz`. */
void band_describe_range(const struct band *band, struct channel_range range, struct value *record);
/* Moves the ends of `range` to those two keys, where `wanted` has them. Errors name `region`. */
enum status band_apply_limits(const struct band *band, const char *region,
                              const struct value *wanted, struct channel_range *range,
                              struct error *error);
