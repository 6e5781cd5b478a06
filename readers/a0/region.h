/* The regions and channels that r600 and mu share, as the keys region, frequency_min_khz,
 * frequency_max_khz and frequency_step_khz. Channels 0 to 6 lie from 865 MHz and 7 to 59 from
 * 902 MHz, 500 kHz apart. The data of commands 0x78 and 0x79 is one of these:
 *
 *   Region  First channel  Last channel
 *   04      Step           Channels      First kHz(3) */
#pragma once

#include "base/param.h"

#define A0_CUSTOM_REGION 4

/* The size and unit of the custom region's Step field, the only one in which r600 and mu differ. */
struct a0_step_layout {
    uint8_t size;
    uint8_t unit_khz;
};

/* A frequency is 0 where it is not known, and so is the step outside the custom region. */
struct a0_region {
    int code;
    uint32_t first_khz;
    uint32_t last_khz;
    uint32_t step_khz;
};

extern const struct choice a0_region_choices[];

/* 0 for a channel that the table lacks. */
uint32_t a0_channel_khz(unsigned channel);
/* The channel at a record's frequency. Leaves `channel` as it is where the key is absent. */
enum status a0_channel_of(const struct value *record, const char *key, uint8_t *channel,
                          struct error *error);

/* Refuses frequencies that do not fit the region given with them. */
enum status a0_check_region(struct a0_step_layout layout, const struct value *wanted,
                            struct error *error);
/* If the region stays the same, keys that `wanted` lacks are taken from `current` (may be NULL). */
enum status a0_encode_region(struct a0_step_layout layout, const struct value *wanted,
                             const struct value *current, struct buffer *data, struct error *error);
struct a0_region a0_decode_region(struct a0_step_layout layout, struct bytes data);
/* Adds the keys that have a value. */
void a0_describe_region(struct a0_region region, struct value *record);
