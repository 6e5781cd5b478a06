#include "gateway/rules/config.h"

#include "base/text.h"
#include "gateway/lists/config.h"
#include "readers/registry.h"

#include <stdio.h>

#define DAY_MS 86400000
#define PATH_SIZE 96

const struct choice rule_when_choices[] = {
    {"read", WHEN_READ},         {"arrived", WHEN_ARRIVED}, {"moved", WHEN_MOVED},
    {"departed", WHEN_DEPARTED}, {"pass", WHEN_PASS},       {0},
};

static const struct choice direction_choices[] = {{"in", 0}, {"out", 1}, {"unknown", 2}, {0}};
static const struct param antenna_item = {.type = PARAM_INT, .min = 1, .max = MAX_ANTENNAS};

static const struct param pulse_keys[] = {
    {"pin", PARAM_INT, "The output pin to turn on", .min = 1, .max = MAX_PINS},
    {"duration_ms", PARAM_INT, "How long it stays on", "ms", .min = 1, .max = DAY_MS},
    {"reader", PARAM_TEXT, "The reader that has the pin; by default the one that read the tag",
     .min = 1, .max = 64, .optional = true},
    {0},
};

static const struct param rule_keys[] = {
    {"when", PARAM_CHOICE, "What the rule looks at", .choices = rule_when_choices},
    {"reader", PARAM_TEXT, "Only tags at this reader", .min = 1, .max = 64, .optional = true},
    {"antennas", PARAM_LIST, "Only tags at these antennas", .min = 1, .max = MAX_ANTENNAS,
     .item = &antenna_item, .optional = true},
    {"zone", PARAM_TEXT, "Only tags in this zone of presence; for a move, the zone it goes to",
     .min = 1, .max = 70, .optional = true},
    {"direction", PARAM_CHOICE, "Only tags of a pass that crossed this way",
     .choices = direction_choices, .optional = true},
    {"in_list", PARAM_TEXT, "Only tags that this list has", .min = 1, .max = 64, .optional = true},
    {"not_in_list", PARAM_TEXT, "Only tags that this list lacks", .min = 1, .max = 64,
     .optional = true},
    {"pulse", PARAM_RECORD, "An output to turn on; without it the rule gives only its event",
     .fields = pulse_keys, .optional = true},
    {"lockout_ms", PARAM_INT, "How long the rule ignores a tag for which it has fired", "ms",
     .max = DAY_MS, .fallback = "5000"},
    {0},
};

const struct param rule_block = {.type = PARAM_RECORD, .fields = rule_keys};

struct rule_config rule_config_of(const struct value *block) {
    const struct value *pulse = value_get(block, "pulse");
    return (struct rule_config){
        .block = block,
        .name = block->key,
        .when = (enum rule_when)choice_code(rule_when_choices, block, "when", WHEN_READ),
        .reader = value_text(block, "reader", NULL),
        .antennas = (antenna_set)value_as_bits(value_get(block, "antennas"), 1),
        .zone = value_text(block, "zone", NULL),
        .direction = value_text(block, "direction", NULL),
        .in_list = value_text(block, "in_list", NULL),
        .not_in_list = value_text(block, "not_in_list", NULL),
        .pin = (int)value_int(pulse, "pin", 0),
        .duration_ms = (int)value_int(pulse, "duration_ms", 0),
        .pulse_reader = value_text(pulse, "reader", NULL),
        .lockout_ms = (int)value_int(block, "lockout_ms", 0),
    };
}

antenna_set rule_config_antennas(const struct rule_config *rule, const struct zone_map *map,
                                 int reader) {
    if (rule->reader && !text_equal(rule->reader, value_at(map->readers, (size_t)reader)->text))
        return 0;
    antenna_set antennas = rule->antennas ? rule->antennas : ALL_ANTENNAS;
    for (int antenna = 1; rule->zone && antenna <= MAX_ANTENNAS; antenna++)
        if (!text_equal(rule->zone, zone_map_label(map, antenna_id_of(reader, antenna)).zone))
            antennas &= ~antenna_set_of(antenna);
    return antennas;
}

static const struct value *reader_at(const struct value *document, int reader) {
    return value_at(value_get(document, "readers"), (size_t)reader);
}

/* Whether what that reader reads can make the rule fire. */
static bool watches(const struct rule_config *rule, const struct value *block,
                    const struct zone_map *map, int reader) {
    const struct value *pass = value_get(block, "pass");
    return rule_config_antennas(rule, map, reader) && (rule->when != WHEN_PASS || pass) &&
           (!rule->direction || value_get(pass, "sides"));
}

static struct value *block_with_pins(const struct value *document, const struct value *configured,
                                     const struct zone_map *map, int reader) {
    const struct value *rules = value_get(document, "rules");
    struct value *pins = value_new_record();
    for (size_t i = 0; i < value_count(rules); i++) {
        struct rule_config rule = rule_config_of(value_at(rules, i));
        bool is_pulsed = rule.pulse_reader ? text_equal(rule.pulse_reader, configured->key)
                                           : rule.pin && watches(&rule, configured, map, reader);
        if (is_pulsed)
            value_put(pins, rule.name,
                      value_copy(value_get(value_get(rule.block, "pulse"), "pin")));
    }
    struct value *block = value_copy(configured);
    if (pins->count > 0)
        value_put(block, RULE_PINS_KEY, pins);
    else
        value_free(pins);
    return block;
}

struct value *rules_config_reader_block(const struct value *document, const char *reader) {
    const struct value *configured = value_get(value_get(document, "readers"), reader);
    if (!configured || !value_count(value_get(document, "rules")))
        return value_copy(configured);
    struct zone_map map = zone_map_of_reader(document, reader);
    struct value *block = block_with_pins(document, configured, &map, 0);
    zone_map_free(&map);
    return block;
}

bool rules_config_names_list(const struct value *document, const char *list) {
    const struct value *rules = value_get(document, "rules");
    for (size_t i = 0; i < value_count(rules); i++) {
        struct rule_config rule = rule_config_of(value_at(rules, i));
        if (text_equal(rule.in_list, list) || text_equal(rule.not_in_list, list))
            return true;
    }
    return false;
}

/* Puts the path of one of the rule's keys before the error, and gives it that key's line. */
static enum status name_key(const struct rule_config *rule, const char *key, struct error *error) {
    const struct value *value = value_get(rule->block, key);
    error->line = value && value->line ? value->line : rule->block->line;
    return error_prefix(error, "rules.%s.%s", rule->name, key);
}

static enum status refuse(const struct rule_config *rule, const char *key, const char *cause,
                          struct error *error) {
    error_set(error, STATUS_INVALID_ARGUMENT, "%s", cause);
    return name_key(rule, key, error);
}

static enum status check_names(const struct rule_config *rule, const struct value *document,
                               struct error *error) {
    if (!text_is_name(rule->name))
        return error_at(error, rule->block->line,
                        "rules: \"%.80s\" is not a name; use up to 64 letters, digits, '-', '_' "
                        "and '.'",
                        rule->name);
    const struct value *readers = value_get(document, "readers");
    if (rule->reader && !value_get(readers, rule->reader)) {
        error_set(error, STATUS_INVALID_ARGUMENT, "there is no reader \"%s\"", rule->reader);
        return name_key(rule, "reader", error);
    }
    if (rule->pulse_reader && !value_get(readers, rule->pulse_reader))
        return error_at(error, value_get(value_get(rule->block, "pulse"), "reader")->line,
                        "rules.%s.pulse.reader: there is no reader \"%s\"", rule->name,
                        rule->pulse_reader);
    if (rule->zone && !zones_has(document, rule->zone)) {
        error_set(error, STATUS_INVALID_ARGUMENT,
                  "\"%s\" is neither in presence.zones nor READER:ANTENNA", rule->zone);
        return name_key(rule, "zone", error);
    }
    for (const char *const *key = (const char *const[]){"in_list", "not_in_list", NULL}; *key;
         key++) {
        char path[PATH_SIZE];
        snprintf(path, sizeof path, "rules.%s.%s", rule->name, *key);
        if (lists_config_check_name(document, value_get(rule->block, *key), path, error))
            return error->code;
    }
    return STATUS_OK;
}

static enum status check_conditions(const struct rule_config *rule, const struct value *document,
                                    struct error *error) {
    bool needs_presence = rule->when != WHEN_READ && rule->when != WHEN_PASS;
    if (needs_presence && !value_bool(value_get(document, "presence"), "enabled", false))
        return refuse(rule, "when", "presence is off; add a \"presence\" block", error);
    if (rule->direction && rule->when != WHEN_PASS)
        return refuse(rule, "direction", "only a pass has a direction; use \"when\": \"pass\"",
                      error);
    if (rule->when == WHEN_PASS && (rule->antennas || rule->zone))
        return refuse(rule, rule->zone ? "zone" : "antennas",
                      "a pass spans its reader's antennas; use `reader` and `direction`", error);
    if (rule->in_list && text_equal(rule->in_list, rule->not_in_list))
        return refuse(rule, "not_in_list", "no tag is both in a list and not in it", error);
    return STATUS_OK;
}

/* A rule that names no reader may wait for the first to be added. */
static enum status check_can_fire(const struct rule_config *rule, const struct value *document,
                                  const struct zone_map *map, struct error *error) {
    bool has_antenna = false, has_antenna_in_use = false, has_pass = false, has_sides = false;
    for (int reader = 0; reader < (int)value_count(map->readers); reader++) {
        const struct value *block = reader_at(document, reader);
        const struct value *in_use = value_get(value_get(block, "settings"), "antennas");
        antenna_set antennas = rule_config_antennas(rule, map, reader);
        has_antenna |= antennas != 0;
        has_antenna_in_use |= (antennas & (in_use ? value_as_bits(in_use, 1) : ALL_ANTENNAS)) != 0;
        has_pass |= antennas && value_get(block, "pass");
        has_sides |= antennas && value_get(value_get(block, "pass"), "sides");
    }
    if (!value_count(map->readers))
        return STATUS_OK;
    if (!has_antenna)
        return refuse(rule, "zone", "no antenna that the rule allows lies in this zone", error);
    if (!has_antenna_in_use && (rule->antennas || rule->zone))
        return refuse(rule, rule->antennas ? "antennas" : "zone",
                      "settings.antennas leaves out every antenna that the rule allows", error);
    if (rule->when == WHEN_PASS && !has_pass)
        return refuse(rule, "when", "it needs a reader that has a \"pass\" block", error);
    if (rule->direction && !has_sides)
        return refuse(rule, "direction", "it needs a reader whose pass has \"sides\"", error);
    return STATUS_OK;
}

static bool has_entry_with_tid(const struct value *document, const char *list) {
    const struct value *block = list ? value_get(value_get(document, "lists"), list) : NULL;
    const struct value *tags = value_get(block, "tags");
    for (size_t i = 0; i < value_count(tags); i++)
        if (value_get(value_at(tags, i), "tid"))
            return true;
    return false;
}

static enum status check_tids_are_read(const struct rule_config *rule, const struct value *document,
                                       const struct zone_map *map, struct error *error) {
    const char *key = has_entry_with_tid(document, rule->in_list)       ? "in_list"
                      : has_entry_with_tid(document, rule->not_in_list) ? "not_in_list"
                                                                        : NULL;
    for (int reader = 0; key && reader < (int)value_count(map->readers); reader++) {
        const struct value *block = reader_at(document, reader);
        if (watches(rule, block, map, reader) &&
            !value_bool(value_get(block, "inventory"), "tid", false)) {
            error_set(error, STATUS_INVALID_ARGUMENT,
                      "an entry of that list has a tid, so it needs readers.%s.inventory.tid",
                      block->key);
            return name_key(rule, key, error);
        }
    }
    return STATUS_OK;
}

/* A reader whose driver is detected is checked again once that is known. */
static enum status check_pins(const struct value *document, const struct zone_map *map, int reader,
                              struct error *error) {
    struct value *block = block_with_pins(document, reader_at(document, reader), map, reader);
    struct reader_config *config =
        registry_load_reader(reader_at(document, reader)->key, block, error);
    enum status status = config ? STATUS_OK : error->code;
    reader_config_free(config);
    value_free(block);
    return status;
}

enum status rules_config_check(const struct value *document, struct error *error) {
    const struct value *rules = value_get(document, "rules");
    if (!value_count(rules))
        return STATUS_OK;
    struct zone_map map = zone_map_of(document, 0);
    enum status status = STATUS_OK;
    for (size_t i = 0; i < value_count(rules) && !status; i++) {
        struct rule_config rule = rule_config_of(value_at(rules, i));
        if (check_names(&rule, document, error) || check_conditions(&rule, document, error) ||
            check_can_fire(&rule, document, &map, error) ||
            check_tids_are_read(&rule, document, &map, error))
            status = error->code;
    }
    for (int reader = 0; reader < (int)value_count(map.readers) && !status; reader++)
        status = check_pins(document, &map, reader, error);
    zone_map_free(&map);
    return status;
}
