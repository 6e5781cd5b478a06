#include "gateway/rules/tid_warning.h"

#include "base/log.h"

static void watch(struct value *watched, const char *list, const char *rule, const char *reader) {
    if (!list || value_get(watched, list))
        return;
    struct value *use = value_put(watched, list, value_new_record());
    value_put_text(use, "rule", rule);
    value_put_text(use, "reader", reader);
}

struct value *tid_warning_lists(const struct rule_set *set) {
    struct value *watched = value_new_record();
    for (size_t i = 0; i < set->reader_count; i++) {
        const struct rule_reader *reader = &set->readers[i];
        for (size_t j = 0; !reader->reads_tid && j < set->rule_count; j++) {
            const struct rule_config *rule = &set->rules[j].config;
            if (reader->antennas[j]) {
                watch(watched, rule->in_list, rule->name, reader->name);
                watch(watched, rule->not_in_list, rule->name, reader->name);
            }
        }
    }
    return watched;
}

static bool has_entry_with_tid(const struct list_table *table) {
    struct cursor packed = cursor_over(list_table_packed(table));
    while (packed.rest.size > 0)
        if (list_entry_unpack(&packed).tid.size > 0)
            return true;
    return false;
}

void tid_warning_check(struct value *watched, struct lists *lists) {
    for (size_t i = 0; i < watched->count; i++) {
        struct value *use = watched->items[i];
        struct error unreadable;
        struct list_table *table = lists_hold(lists, use->key, &unreadable);
        int64_t version = table ? (int64_t)list_table_version(table) : 0;
        if (table && version != value_int(use, "version", 0)) {
            bool has_tid = has_entry_with_tid(table);
            if (has_tid && !value_bool(use, "had_tid", false))
                log_warning("rule %s: the entries of list %s that have a tid match no tag, since "
                            "readers.%s.inventory.tid is off",
                            value_text(use, "rule", ""), use->key, value_text(use, "reader", ""));
            value_put_int(use, "version", version);
            value_put_bool(use, "had_tid", has_tid);
        }
        list_table_release(table);
    }
}
