/* The `rules` block of the configuration. */
#pragma once

#include "base/param.h"
#include "gateway/pipeline/zones.h"

#define MAX_RULES 256

enum rule_when {
    WHEN_READ,
    WHEN_ARRIVED,
    WHEN_MOVED,
    WHEN_DEPARTED,
    WHEN_PASS,
};

extern const struct choice rule_when_choices[];
extern const struct param rule_block;

/* One rule. Its texts are borrowed from its block, and NULL where the key is absent. */
struct rule_config {
    const struct value *block;
    const char *name;
    enum rule_when when;
    const char *reader;
    antenna_set antennas; /* empty: any */
    const char *zone;
    const char *direction;
    const char *in_list;
    const char *not_in_list;
    int pin; /* 0: no pulse */
    int duration_ms;
    const char *pulse_reader;
    int lockout_ms;
};

/* In all that follows, `document` is the whole configuration, and has passed its tables. */

/* Checks what the table cannot. Errors carry key path and line. */
enum status rules_config_check(const struct value *document, struct error *error);

/* `block` is a member of `rules`. */
struct rule_config rule_config_of(const struct value *block);
/* The antennas of a reader that meet the rule's `reader`, `antennas` and `zone`. `reader` is its
 * number in `map`. */
antenna_set rule_config_antennas(const struct rule_config *rule, const struct zone_map *map,
                                 int reader);
/* A new copy of a reader's block, with RULE_PINS_KEY if rules pulse any of its pins. */
struct value *rules_config_reader_block(const struct value *document, const char *reader);
bool rules_config_names_list(const struct value *document, const char *list);
