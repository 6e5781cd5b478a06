/* The rules of one configuration, with what each reader means to each of them worked out. */
#pragma once

#include "gateway/rules/config.h"

struct rule {
    struct rule_config config;
    uint16_t id; /* the owner of its lockouts; a rule that is changed gets a new one */
};

struct rule_reader {
    char *name;
    bool reads_tid;
    char *filter_in_list; /* the lists of its reports.filter, or NULL */
    char *filter_not_in_list;
    int64_t pass_lag_ms;   /* the longest by which a pass ends after its `duration_ms` */
    antenna_set *antennas; /* by rule: those that meet its conditions */
    /* These two are carried from one set to the next. */
    int64_t read_age_ms;    /* of its last read that was not too old */
    int64_t stale_until_ms; /* of its last read that was too old for a pulse, or stall */
};

/* A zeroed set is empty. */
struct rule_set {
    struct value *block; /* owns the rules' texts */
    struct rule *rules;
    size_t rule_count;
    struct rule_reader *readers; /* in the order of their names */
    size_t reader_count;
    uint16_t last_id;
};

/* `document` is the whole checked configuration. */
struct rule_set rule_set_of(const struct value *document);
/* Takes over the ids of the rules that are as they were, and what is known of the readers. */
void rule_set_succeed(struct rule_set *set, const struct rule_set *before);
void rule_set_free(struct rule_set *set);
/* NULL for a reader that is no longer configured. */
struct rule_reader *rule_set_reader(const struct rule_set *set, const char *name);
