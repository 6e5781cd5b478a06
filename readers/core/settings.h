/* The uniform settings: one name and one unit for every vendor.
 *
 *   power_dbm            a number, or a list with one for each antenna
 *   write_power_dbm
 *   antennas             a list, from 1
 *   region               fcc, etsi, china, custom, or another band of the driver's
 *   frequency_min_khz, frequency_max_khz, frequency_step_khz
 *   session              0 to 3
 *   target               a, b, or ab to alternate
 *   q                    0 to 15
 *   link_profile         the vendor's number
 *   beeper               off, round, tag
 *   duty_cycle_percent   kept by the worker, for every driver */
#pragma once

#include "base/param.h"

#define DUTY_CYCLE_KEY "duty_cycle_percent"

struct driver;
struct reader;

/* A uniform key that a driver has, and its range. For a list the range is that of its items. */
struct setting_limit {
    const char *key;
    int64_t min; /* two zeros keep the uniform range */
    int64_t max;
    const struct choice *choices; /* NULL keeps the uniform choices */
    size_t max_items;             /* of a list; 1 allows only a single power_dbm */
    bool has_decimals;            /* of power_dbm */
};

/* Keys that the reader gets and sets together. A driver's list ends with {0}.
 *
 * With `get`, the group is read, set only if a wanted key differs, and read again to verify.
 * With only `set`, or firmware that lacks the getter, what was written is remembered in the state
 * folder and not written again. With neither, the keys are parameters of inventory, which `prepare`
 * takes from reader_settings(). */
struct setting_group {
    struct setting_limit keys[5];
    /* Adds the keys that the reader's present state has a value for. */
    enum status (*get)(struct reader *reader, struct value *current, struct error *error);
    /* `wanted` has at least one of the keys; `current` has what is known of them. */
    enum status (*set)(struct reader *reader, const struct value *wanted,
                       const struct value *current, struct error *error);
    /* Optional. Sends nothing. Changes what is wanted to the nearest that this reader has. */
    void (*round)(struct reader *reader, struct value *wanted);
    /* Optional. Refuses, with no reader at hand, values that do not fit together. */
    enum status (*check)(const struct value *wanted, struct error *error);
    /* Optional, for parameters of inventory. Asks the reader whether it can take them. */
    enum status (*try_out)(struct reader *reader, const struct value *wanted, struct error *error);
    bool forgets; /* not kept in flash, so what was written is not remembered */
};

size_t setting_group_size(const struct setting_group *group);
/* The group that has this key, or NULL. */
const struct setting_group *setting_group_of(const struct driver *driver, const char *key);
/* Whether the settings have any of the group's keys. */
bool setting_group_is_in(const struct setting_group *group, const struct value *settings);

/* Call it before `top` is laid over `settings`. A new region brings its own frequencies, so this
 * takes out those of the old one. */
void settings_drop_old_frequencies(struct value *settings, const struct value *top);

/* False for a driver that has no `power_dbm`. */
bool settings_power_range(const struct driver *driver, int64_t *min_dbm, int64_t *max_dbm);
/* A new power in dBm, from the hundredths that a reader counts in. It is whole where it can be. */
struct value *settings_new_power(int hundredths);
/* The reverse, for a key that holds one power. */
int settings_power_hundredths(const struct value *settings, const char *key);
/* A group's `round`, for a reader that takes one `power_dbm` in hundredths. */
void settings_round_to_hundredths(struct reader *reader, struct value *wanted);

extern const struct param uniform_settings[];
extern const struct choice target_choices[]; /* a 0, b 1, ab 2 */

/* Checks settings, in place, against the driver's limits. `path` goes before the key in errors. */
enum status settings_check(const struct driver *driver, struct value *settings, const char *path,
                           struct error *error);
/* The driver's settings as param_describe() gives them. */
struct value *settings_describe(const struct driver *driver);
