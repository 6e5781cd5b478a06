#include "readers/core/hop_table.h"

#include "base/min_max.h"

#define DEFAULT_STEP_KHZ 500

void hop_table_describe(struct hop_table_layout layout, struct bytes table, struct value *record) {
    int64_t count = (int64_t)(table.size / layout.entry_bytes);
    if (count == 0)
        return;
    int64_t min = INT64_MAX;
    int64_t max = 0;
    struct cursor cursor = cursor_over(table);
    for (int64_t i = 0; i < count; i++) {
        int64_t khz = (int64_t)cursor_big(&cursor, layout.entry_bytes);
        min = min_i64(min, khz);
        max = max_i64(max, khz);
    }
    value_put_int(record, "frequency_min_khz", min);
    value_put_int(record, "frequency_max_khz", max);

    int64_t step = count > 1 && (max - min) % (count - 1) == 0 ? (max - min) / (count - 1) : 0;
    cursor = cursor_over(table);
    for (int64_t i = 0; i < count && step > 0; i++)
        if (((int64_t)cursor_big(&cursor, layout.entry_bytes) - min) % step != 0)
            step = 0;
    if (step > 0)
        value_put_int(record, "frequency_step_khz", step);
}

static enum status check_range(struct hop_table_layout layout, int64_t min, int64_t max,
                               int64_t step, struct error *error) {
    if (min > max)
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "frequency_min_khz (%d) is above frequency_max_khz (%d)", (int)min,
                         (int)max);
    if ((max - min) % step != 0)
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "%d to %d kHz is not a whole number of steps of %d kHz: change "
                         "frequency_max_khz or frequency_step_khz",
                         (int)min, (int)max, (int)step);
    if ((max - min) / step + 1 > layout.max_channels)
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "the hop table holds at most %d channels: raise frequency_step_khz",
                         layout.max_channels);
    return STATUS_OK;
}

enum status hop_table_check(struct hop_table_layout layout, const struct value *wanted,
                            struct error *error) {
    int64_t min = value_int(wanted, "frequency_min_khz", 0);
    int64_t max = value_int(wanted, "frequency_max_khz", 0);
    int64_t step = value_int(wanted, "frequency_step_khz", 0);
    if (min > 0 && min == max && step > 0)
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "a single channel has no frequency_step_khz: leave it out");
    return min > 0 && max > 0 && (step > 0 || min > max)
               ? check_range(layout, min, max, step, error)
               : STATUS_OK;
}

static int64_t wanted_or_current(const struct value *wanted, const struct value *current,
                                 const char *key, int64_t otherwise) {
    return value_int(wanted, key, value_int(current, key, otherwise));
}

enum status hop_table_add(struct hop_table_layout layout, const struct value *wanted,
                          const struct value *current, struct buffer *table, struct error *error) {
    int64_t min = wanted_or_current(wanted, current, "frequency_min_khz", HOP_TABLE_MIN_KHZ);
    int64_t max = wanted_or_current(wanted, current, "frequency_max_khz", HOP_TABLE_MAX_KHZ);
    int64_t step = wanted_or_current(wanted, current, "frequency_step_khz", DEFAULT_STEP_KHZ);
    if (check_range(layout, min, max, step, error))
        return error->code;
    for (int64_t khz = min; khz <= max; khz += step)
        buffer_add_big(table, (uint64_t)khz, layout.entry_bytes);
    return STATUS_OK;
}
