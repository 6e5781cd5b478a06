#include "readers/core/settings.h"

#include "base/memory.h"
#include "base/text.h"
#include "readers/core/driver.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

const struct choice target_choices[] = {{"a", 0}, {"b", 1}, {"ab", 2}, {0}};

static const struct choice beeper_choices[] = {{"off", 0}, {"round", 1}, {"tag", 2}, {0}};
static const struct param power_item = {.type = PARAM_REAL, .unit = "dBm", .min = 0, .max = 40};
static const struct param antenna_item = {.type = PARAM_INT, .min = 1, .max = MAX_ANTENNAS};

const struct param uniform_settings[] = {
    {"power_dbm", PARAM_LIST,
     "Transmit power: one value, or one for each antenna port in order from port 1, used or not",
     .unit = "dBm", .min = 1, .max = MAX_ANTENNAS, .item = &power_item, .one_or_many = true,
     .optional = true},
    {"write_power_dbm", PARAM_INT, "Transmit power while writing tags", .unit = "dBm", .max = 40,
     .optional = true},
    {"antennas", PARAM_LIST, "The antennas to read on", .min = 1, .max = MAX_ANTENNAS,
     .item = &antenna_item, .optional = true},
    {"region", PARAM_TEXT,
     "The regulatory band: fcc, etsi, china, custom or another of the driver's", .optional = true},
    {"frequency_min_khz", PARAM_INT, "The lowest channel to use", .unit = "kHz", .min = 800000,
     .max = 1000000, .optional = true},
    {"frequency_max_khz", PARAM_INT, "The highest channel to use", .unit = "kHz", .min = 800000,
     .max = 1000000, .optional = true},
    {"frequency_step_khz", PARAM_INT, "The channel spacing of a custom region", .unit = "kHz",
     .min = 1, .max = 10000, .optional = true},
    {"session", PARAM_INT, "The Gen2 session", .max = 3, .optional = true},
    {"target", PARAM_CHOICE, "The Gen2 inventoried flag to read; ab alternates",
     .choices = target_choices, .optional = true},
    {"q", PARAM_INT, "The Gen2 Q: a round has 2^Q slots", .max = 15, .optional = true},
    {"link_profile", PARAM_INT, "The vendor's number for an air link's speed and encoding",
     .max = 65535, .optional = true},
    {"beeper", PARAM_CHOICE, "When the reader beeps", .choices = beeper_choices, .optional = true},
    {DUTY_CYCLE_KEY, PARAM_INT, "The share of the time that the radio is on", .unit = "%", .min = 1,
     .max = 100, .optional = true},
    {0},
};

/* The uniform table, cut down to one driver. */
struct narrowed {
    struct param rows[COUNT_OF(uniform_settings)];
    struct param items[COUNT_OF(uniform_settings)];
};

static const struct setting_limit *limit_of(const struct driver *driver, const char *key) {
    static const struct setting_limit every_drivers = {.key = DUTY_CYCLE_KEY};
    const struct setting_group *group = setting_group_of(driver, key);
    for (size_t i = 0; group && i < setting_group_size(group); i++)
        if (strcmp(group->keys[i].key, key) == 0)
            return &group->keys[i];
    return strcmp(key, DUTY_CYCLE_KEY) == 0 ? &every_drivers : NULL;
}

size_t setting_group_size(const struct setting_group *group) {
    size_t size = 0;
    while (size < COUNT_OF(group->keys) && group->keys[size].key)
        size++;
    return size;
}

static void narrow_row(struct param *row, struct param *item, const struct setting_limit *limit) {
    struct param *ranged = row;
    if (row->one_or_many && limit->max_items == 1) {
        enum param_type type = limit->has_decimals ? PARAM_REAL : PARAM_INT;
        *row = (struct param){row->name,      type,           "Transmit power", row->unit,
                              row->item->min, row->item->max, .optional = true};
    } else if (row->item) {
        *item = *row->item;
        item->type = limit->has_decimals ? item->type : PARAM_INT;
        row->item = ranged = item;
        row->max = limit->max_items ? (int64_t)limit->max_items : row->max;
    }
    if (limit->min || limit->max) {
        ranged->min = limit->min;
        ranged->max = limit->max;
    }
    if (limit->choices && row->type != PARAM_INT) {
        row->type = PARAM_CHOICE;
        row->choices = limit->choices;
    }
}

static struct narrowed *narrow(const struct driver *driver) {
    struct narrowed *table = memory_new(sizeof *table);
    size_t count = 0;
    for (const struct param *row = uniform_settings; row->name; row++) {
        const struct setting_limit *limit = limit_of(driver, row->name);
        if (!limit)
            continue;
        table->rows[count] = *row;
        narrow_row(&table->rows[count], &table->items[count], limit);
        count++;
    }
    return table;
}

static enum status refuse_lacking(const struct driver *driver, const struct param *rows,
                                  const struct value *item, const char *path, struct error *error) {
    struct buffer names = {0};
    for (const struct param *row = rows; row->name; row++)
        buffer_printf(&names, "%s%s", row == rows ? "" : ", ", row->name);
    error_at(error, item->line, "%s%s%s: a %s reader has no such setting; it has %s", path,
             *path ? "." : "", item->key, driver->name, buffer_text(&names));
    buffer_free(&names);
    return error->code = STATUS_UNSUPPORTED;
}

static enum status check_keys(const struct driver *driver, const struct param *rows,
                              struct value *settings, const char *path, struct error *error) {
    for (size_t i = 0; value_is(settings, VALUE_RECORD) && i < settings->count; i++) {
        const struct value *item = settings->items[i];
        if (param_find(uniform_settings, item->key) && !param_find(rows, item->key))
            return refuse_lacking(driver, rows, item, path, error);
    }
    return param_check(rows, settings, path, error);
}

const struct setting_group *setting_group_of(const struct driver *driver, const char *key) {
    for (const struct setting_group *group = driver->settings; group && group->keys[0].key; group++)
        for (size_t i = 0; i < setting_group_size(group); i++)
            if (strcmp(group->keys[i].key, key) == 0)
                return group;
    return NULL;
}

bool setting_group_is_in(const struct setting_group *group, const struct value *settings) {
    for (size_t i = 0; i < setting_group_size(group); i++)
        if (value_get(settings, group->keys[i].key))
            return true;
    return false;
}

void settings_drop_old_frequencies(struct value *settings, const struct value *top) {
    const struct value *region = value_get(top, "region");
    if (!value_is(region, VALUE_TEXT) || value_equal(region, value_get(settings, "region")))
        return;
    for (const struct param *row = uniform_settings; row->name; row++)
        if (text_starts_with(row->name, "frequency_"))
            value_free(value_take(settings, row->name));
}

bool settings_power_range(const struct driver *driver, int64_t *min_dbm, int64_t *max_dbm) {
    const struct setting_limit *limit = limit_of(driver, "power_dbm");
    bool has_own = limit && (limit->min || limit->max);
    *min_dbm = has_own ? limit->min : power_item.min;
    *max_dbm = has_own ? limit->max : power_item.max;
    return limit != NULL;
}

struct value *settings_new_power(int hundredths) {
    return hundredths % 100 == 0 ? value_new_int(hundredths / 100)
                                 : value_new_real(hundredths / 100.0);
}

int settings_power_hundredths(const struct value *settings, const char *key) {
    return (int)lround(100 * value_real(settings, key, 0));
}

void settings_round_to_hundredths(struct reader *reader, struct value *wanted) {
    (void)reader;
    if (value_get(wanted, "power_dbm"))
        value_put(wanted, "power_dbm",
                  settings_new_power(settings_power_hundredths(wanted, "power_dbm")));
}

enum status settings_check(const struct driver *driver, struct value *settings, const char *path,
                           struct error *error) {
    struct narrowed *table = narrow(driver);
    enum status status = check_keys(driver, table->rows, settings, path, error);
    free(table);
    for (const struct setting_group *group = driver->settings;
         !status && group && group->keys[0].key; group++) {
        if (group->check && setting_group_is_in(group, settings) && group->check(settings, error)) {
            error->line = error->line ? error->line : settings->line;
            status = *path ? error_prefix(error, "%s", path) : error->code;
        }
    }
    return status;
}

struct value *settings_describe(const struct driver *driver) {
    struct narrowed *table = narrow(driver);
    struct value *description = param_describe(table->rows);
    free(table);
    return description;
}
