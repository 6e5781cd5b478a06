#include "gateway/rules/rule_set.h"

#include "base/memory.h"
#include "base/text.h"
#include "gateway/pipeline/config.h"
#include "readers/core/settings.h"

#include <stdlib.h>
#include <string.h>

#define LAST_ROUND_MS 1000

static int compare_readers(const void *a, const void *b) {
    return strcmp(((const struct rule_reader *)a)->name, ((const struct rule_reader *)b)->name);
}

/* With no trigger, the radio must first look for `quiet_ms` in vain. */
static int64_t pass_lag_ms_of(const struct value *reader) {
    if (value_get(value_get(reader, "inventory"), "trigger"))
        return 0;
    int64_t duty_percent = value_int(value_get(reader, "settings"), DUTY_CYCLE_KEY, 100);
    return value_int(value_get(reader, "pass"), "quiet_ms", 0) * 100 / duty_percent + LAST_ROUND_MS;
}

static char *copy_filter_list(const struct value *document, const char *reader, const char *key) {
    return text_copy(value_as_text(reports_key_of(document, reader, "filter", key), NULL));
}

struct rule_set rule_set_of(const struct value *document) {
    const struct value *rules = value_get(document, "rules");
    if (!value_count(rules))
        return (struct rule_set){0};
    struct rule_set set = {.block = value_copy(rules), .rule_count = value_count(rules)};
    set.rules = memory_resize(NULL, set.rule_count, sizeof *set.rules);
    for (size_t i = 0; i < set.rule_count; i++)
        set.rules[i] = (struct rule){.config = rule_config_of(value_at(set.block, i))};

    const struct value *readers = value_get(document, "readers");
    struct zone_map map = zone_map_of(document, 0);
    set.reader_count = value_count(readers);
    set.readers = memory_resize(NULL, set.reader_count + 1, sizeof *set.readers);
    for (size_t i = 0; i < set.reader_count; i++) {
        const struct value *block = value_at(readers, i);
        set.readers[i] = (struct rule_reader){
            .name = text_copy(block->key),
            .reads_tid = value_bool(value_get(block, "inventory"), "tid", false),
            .filter_in_list = copy_filter_list(document, block->key, "in_list"),
            .filter_not_in_list = copy_filter_list(document, block->key, "not_in_list"),
            .pass_lag_ms = pass_lag_ms_of(block),
            .antennas = memory_resize(NULL, set.rule_count, sizeof(antenna_set)),
            .stale_until_ms = INT64_MIN,
        };
        for (size_t rule = 0; rule < set.rule_count; rule++)
            set.readers[i].antennas[rule] =
                rule_config_antennas(&set.rules[rule].config, &map, (int)i);
    }
    zone_map_free(&map);
    qsort(set.readers, set.reader_count, sizeof *set.readers, compare_readers);
    return set;
}

static const struct rule *find_same_rule(const struct rule_set *set, const struct rule *rule) {
    for (size_t i = 0; i < set->rule_count; i++) {
        const struct rule_config *other = &set->rules[i].config;
        if (text_equal(other->name, rule->config.name) &&
            value_equal(other->block, rule->config.block))
            return &set->rules[i];
    }
    return NULL;
}

void rule_set_succeed(struct rule_set *set, const struct rule_set *before) {
    set->last_id = before->last_id;
    for (size_t i = 0; i < set->rule_count; i++) {
        const struct rule *same = find_same_rule(before, &set->rules[i]);
        set->rules[i].id = same ? same->id : ++set->last_id;
    }
    for (size_t i = 0; i < set->reader_count; i++) {
        const struct rule_reader *same = rule_set_reader(before, set->readers[i].name);
        if (same) {
            set->readers[i].read_age_ms = same->read_age_ms;
            set->readers[i].stale_until_ms = same->stale_until_ms;
        }
    }
}

void rule_set_free(struct rule_set *set) {
    for (size_t i = 0; i < set->reader_count; i++) {
        free(set->readers[i].name);
        free(set->readers[i].filter_in_list);
        free(set->readers[i].filter_not_in_list);
        free(set->readers[i].antennas);
    }
    free(set->readers);
    free(set->rules);
    value_free(set->block);
}

struct rule_reader *rule_set_reader(const struct rule_set *set, const char *name) {
    if (set->reader_count == 0)
        return NULL;
    const struct rule_reader wanted = {.name = (char *)name};
    return bsearch(&wanted, set->readers, set->reader_count, sizeof wanted, compare_readers);
}
