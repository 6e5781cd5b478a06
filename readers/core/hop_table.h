/* The three frequency settings, for a reader that takes any list of channels. */
#pragma once

#include "base/value.h"

#define HOP_TABLE_MIN_KHZ 840000
#define HOP_TABLE_MAX_KHZ 960000

/* How a reader lays its table out: big-endian kHz, one after another. */
struct hop_table_layout {
    size_t entry_bytes;
    int max_channels;
};

/* Adds the limits, and the step if the channels are evenly spaced. They may be in any order. */
void hop_table_describe(struct hop_table_layout layout, struct bytes table, struct value *record);
/* Refuses, with no reader at hand, keys that do not fit together. */
enum status hop_table_check(struct hop_table_layout layout, const struct value *wanted,
                            struct error *error);
/* Adds the table that `wanted` asks for. The keys that it lacks are taken from `current`. */
enum status hop_table_add(struct hop_table_layout layout, const struct value *wanted,
                          const struct value *current, struct buffer *table, struct error *error);
