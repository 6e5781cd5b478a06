/* A rule fires on the thread that brings the tag, and hands its pulse straight to the reader's
 * worker. It is no command: a command would wait behind jobs, and for a thread to dispatch it.
 *
 * The event waits until the pulse has begun or been dropped, so that `pulsed` is true to what
 * happened. A dropped pulse may be tried again during the lockout. Such a retry of a read gives an
 * event only if it succeeds, so a tag that waits at a dead relay gives one for each lockout.
 *
 * The lock here is taken after the pipeline's, and before those of the lists, the pool and the
 * outbox. */
#include "gateway/rules/rules.h"

#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "gateway/outbox/outbox.h"
#include "gateway/passes/identity.h"
#include "gateway/rules/known_tids.h"
#include "gateway/rules/lockouts.h"
#include "gateway/rules/rule_set.h"
#include "gateway/rules/tid_warning.h"
#include "readers/worker/pool.h"

#include <stdatomic.h>
#include <stdlib.h>

#define PULSE_WITHIN_MS 1000
#define RETRY_MS 200
#define TOO_LATE INT64_MIN

struct rules {
    struct rules_options options;
    int64_t created_ms;
    struct value *lists_without_tid; /* the main thread's */
    atomic_uint whens; /* a bit for each that some rule has; none while rules may not fire */
    pthread_mutex_t lock;
    bool is_open;
    struct rule_set set;
    struct lockouts lockouts;
    struct known_tids known_tids;
    uint64_t fired;
    uint64_t pulsed;
    uint64_t dropped;
    struct log_latch drop_latch;
};

/* A read, a presence event or a pass. */
struct rule_input {
    enum rule_when when;
    const struct rule_reader *reader;
    struct stamp time;
    int64_t deadline_ms;        /* for a pulse to begin, or TOO_LATE */
    const struct value *fields; /* of the presence event or the pass; else NULL */
};

struct fired_tag {
    struct tag_key key;
    bool is_retry;
    struct value *event;
};

/* One rule's answer to one input: an event for each tag, and one pulse for them all. */
struct firing {
    struct rules *rules;
    struct stamp time;
    enum rule_when when;
    int lockout_ms;
    size_t count;
    struct fired_tag tags[];
};

static bool has_rule_for(const struct rules *rules, enum rule_when when) {
    return atomic_load_explicit(&rules->whens, memory_order_relaxed) >> when & 1;
}

static void update_whens(struct rules *rules) {
    unsigned whens = 0;
    for (size_t i = 0; rules->is_open && i < rules->set.rule_count; i++)
        whens |= 1u << rules->set.rules[i].config.when;
    rules->whens = whens;
}

void rules_configure(struct rules *rules, const struct value *document) {
    struct rule_set set = rule_set_of(document);
    value_free(rules->lists_without_tid);
    rules->lists_without_tid = tid_warning_lists(&set);
    pthread_mutex_lock(&rules->lock);
    struct rule_set before = rules->set;
    rule_set_succeed(&set, &before);
    rules->set = set;
    update_whens(rules);
    pthread_mutex_unlock(&rules->lock);
    rule_set_free(&before);
}

struct rules *rules_new(const struct rules_options *options, const struct value *document) {
    struct rules *rules = memory_new(sizeof *rules);
    rules->options = *options;
    rules->created_ms = clock_mono_ms();
    pthread_mutex_init(&rules->lock, NULL);
    lockouts_init(&rules->lockouts);
    known_tids_init(&rules->known_tids);
    rules_configure(rules, document);
    return rules;
}

static void set_open(struct rules *rules, bool is_open) {
    pthread_mutex_lock(&rules->lock);
    rules->is_open = is_open;
    update_whens(rules);
    pthread_mutex_unlock(&rules->lock);
}

void rules_start(struct rules *rules) {
    set_open(rules, true);
}

void rules_close(struct rules *rules) {
    set_open(rules, false);
}

void rules_free(struct rules *rules) {
    rule_set_free(&rules->set);
    value_free(rules->lists_without_tid);
    lockouts_free(&rules->lockouts);
    known_tids_free(&rules->known_tids);
    pthread_mutex_destroy(&rules->lock);
    free(rules);
}

void rules_check_lists(struct rules *rules) {
    tid_warning_check(rules->lists_without_tid, rules->options.lists);
}

bool rules_await_arrivals(const struct rules *rules) {
    return has_rule_for(rules, WHEN_ARRIVED);
}

void rules_describe_health(struct rules *rules, struct value *record) {
    pthread_mutex_lock(&rules->lock);
    if (rules->set.rule_count > 0) {
        struct value *health = value_put(record, "rules", value_new_record());
        value_put_int(health, "fired", (int64_t)rules->fired);
        value_put_int(health, "pulsed", (int64_t)rules->pulsed);
        value_put_int(health, "dropped", (int64_t)rules->dropped);
        value_put_int(health, "evicted", (int64_t)rules->lockouts.evicted);
    }
    pthread_mutex_unlock(&rules->lock);
}

/* Publishes the events and frees the firing. `drop`, if any, is why its pulse did not begin. */
static void finish_firing(struct firing *firing, bool has_pulse, const struct error *drop) {
    struct rules *rules = firing->rules;
    int64_t now_ms = clock_mono_ms();
    if (drop)
        log_latched(&rules->drop_latch, LOG_LEVEL_WARNING, "rule %s: a pulse was dropped: %s",
                    value_text(firing->tags[0].event, "rule", ""), drop->message);
    for (size_t i = 0; i < firing->count; i++) {
        const struct fired_tag *tag = &firing->tags[i];
        /* Lateness says nothing about the next read, so that need not wait. */
        if (drop)
            lockouts_allow_retry(&rules->lockouts, &tag->key,
                                 now_ms + (drop->code == STATUS_EXPIRED ? 0 : RETRY_MS));
        else if (tag->is_retry)
            lockouts_extend(&rules->lockouts, &tag->key, now_ms + firing->lockout_ms);

        if (has_pulse)
            value_put_bool(tag->event, "pulsed", !drop);
        if (drop) {
            value_put_text(tag->event, "reason", status_name(drop->code));
            value_put_text(tag->event, "message", drop->message);
        }
        if (!(drop && tag->is_retry && firing->when == WHEN_READ)) {
            channel_add_event(rules->options.events, firing->time, tag->event);
            rules->fired++;
            rules->pulsed += has_pulse && !drop;
            rules->dropped += drop != NULL;
        }
        value_free(tag->event);
    }
    free(firing);
}

static void on_pulse_done(void *context, const struct error *error) {
    struct firing *firing = context;
    struct rules *rules = firing->rules;
    pthread_mutex_lock(&rules->lock);
    finish_firing(firing, true, error);
    pthread_mutex_unlock(&rules->lock);
}

static void pulse_and_finish(struct firing *firing, const struct rule_config *rule,
                             const struct rule_input *input) {
    const struct reader_pulse pulse = {rule->pin, rule->duration_ms, input->deadline_ms, firing,
                                       on_pulse_done};
    const char *reader = rule->pulse_reader ? rule->pulse_reader : input->reader->name;
    struct error error;
    if (!rule->pin) {
        finish_firing(firing, false, NULL);
    } else if (clock_mono_ms() > input->deadline_ms) {
        error_set(&error, STATUS_EXPIRED, "the tag may have been read over a second ago");
        finish_firing(firing, true, &error);
    } else if (pool_pulse(firing->rules->options.pool, reader, &pulse, &error)) {
        finish_firing(firing, true, &error);
    }
}

/* A filter whose list cannot be read lets strangers into presence and passes. */
static bool meets_lists_of_filter(struct lists *lists, const struct rule_reader *reader,
                                  struct list_tag tag) {
    return (!reader->filter_in_list ||
            lists_match(lists, reader->filter_in_list, tag, NULL) == LIST_HAS_TAG) &&
           (!reader->filter_not_in_list ||
            lists_match(lists, reader->filter_not_in_list, tag, NULL) == LIST_LACKS_TAG);
}

/* `name` gets that of the tag's entry in `in_list`. A list that cannot be read meets nothing. */
static bool meets_lists(struct rules *rules, const struct rule_config *rule,
                        const struct rule_input *input, const struct tag_report *tag,
                        char name[LIST_ENTRY_NAME_SIZE]) {
    struct lists *lists = rules->options.lists;
    const struct list_tag listed = {tag->epc, tag->tid};
    if (rule->pin && input->when != WHEN_READ &&
        !meets_lists_of_filter(lists, input->reader, listed))
        return false;
    if (rule->in_list && lists_match(lists, rule->in_list, listed, name) != LIST_HAS_TAG)
        return false;
    if (!rule->not_in_list)
        return true;
    return lists_match(lists, rule->not_in_list, listed, NULL) == LIST_LACKS_TAG &&
           !(input->reader->reads_tid &&
             known_tids_may_be_missed(&rules->known_tids, tag, input->when == WHEN_READ));
}

static struct value *new_event(const struct rule_config *rule, const struct rule_input *input,
                               const struct tag_report *tag, const char *name) {
    struct value *event = value_new_record();
    value_put_text(event, "type", "rule");
    value_put_text(event, "rule", rule->name);
    value_put_text(event, "reader", input->reader->name);
    struct value *identity = identity_describe(&(struct tag_report){
        .protocol = tag->protocol, .epc = tag->epc, .tid = tag->tid, .antenna = tag->antenna});
    value_put_all(event, identity);
    value_free(identity);
    if (*name)
        value_put_text(event, "name", name);
    const char *key = input->when == WHEN_PASS ? "pass" : "zone";
    if (value_get(input->fields, key))
        value_put(event, key, value_copy(value_get(input->fields, key)));
    return event;
}

/* `directions` has one for each tag, or is NULL. */
static void apply_rule(struct rules *rules, size_t index, const struct rule_input *input,
                       const struct tag_report *tags, const char *const *directions, size_t count) {
    const struct rule *rule = &rules->set.rules[index];
    const struct rule_config *config = &rule->config;
    struct firing *firing = NULL;
    for (size_t i = 0; i < count; i++) {
        const struct tag_report *tag = &tags[i];
        const char *direction = directions ? directions[i] : NULL;
        /* As in presence, a read that names no antenna counts for the first. */
        antenna_set named = tag->antennas | antenna_set_of(tag->antenna);
        char name[LIST_ENTRY_NAME_SIZE] = "";
        if (!(input->reader->antennas[index] & (named ? named : antenna_set_of(1))) ||
            (config->direction && !text_equal(config->direction, direction)) ||
            !meets_lists(rules, config, input, tag, name))
            continue;

        struct tag_key key;
        known_tids_make_key(&rules->known_tids, &key, rule->id, tag);
        enum lockout_state lockout =
            lockouts_enter(&rules->lockouts, &key, clock_mono_ms(), config->lockout_ms);
        if (lockout == LOCKOUT_HOLDS)
            continue;
        if (!firing) {
            firing = memory_new(sizeof *firing + (count - i) * sizeof *firing->tags);
            *firing = (struct firing){rules, input->time, input->when, config->lockout_ms, 0};
        }
        struct value *event = new_event(config, input, tag, name);
        if (direction)
            value_put_text(event, "direction", direction);
        firing->tags[firing->count++] =
            (struct fired_tag){key, lockout == LOCKOUT_ALLOWS_RETRY, event};
    }
    if (firing)
        pulse_and_finish(firing, config, input);
}

static void apply_rules(struct rules *rules, const struct rule_input *input,
                        const struct tag_report *tags, const char *const *directions,
                        size_t count) {
    for (size_t i = 0; i < rules->set.rule_count; i++)
        if (rules->set.rules[i].config.when == input->when && input->reader->antennas[i])
            apply_rule(rules, i, input, tags, directions, count);
}

/* With the lock held. NULL if no rule may fire for it. */
static struct rule_reader *find_reader(const struct rules *rules, const char *name) {
    return rules->is_open ? rule_set_reader(&rules->set, name) : NULL;
}

void rules_take_read(struct rules *rules, const char *reader_name, const struct tag_report *report,
                     int64_t age_ms) {
    if (!atomic_load_explicit(&rules->whens, memory_order_relaxed))
        return;
    pthread_mutex_lock(&rules->lock);
    struct rule_reader *reader = find_reader(rules, reader_name);
    if (reader) {
        struct rule_input input = {WHEN_READ, reader, report->time, TOO_LATE, NULL};
        if (age_ms > PULSE_WITHIN_MS) {
            reader->stale_until_ms = max_i64(reader->stale_until_ms, report->time.mono_ms);
        } else {
            reader->read_age_ms = age_ms;
            input.deadline_ms = report->time.mono_ms - age_ms + PULSE_WITHIN_MS;
        }
        if (reader->reads_tid)
            known_tids_note(&rules->known_tids, report);
        apply_rules(rules, &input, report, NULL, 1);
    }
    pthread_mutex_unlock(&rules->lock);
}

void rules_take_stall(struct rules *rules, const char *reader_name) {
    pthread_mutex_lock(&rules->lock);
    struct rule_reader *reader = find_reader(rules, reader_name);
    if (reader)
        reader->stale_until_ms = clock_mono_ms();
    pthread_mutex_unlock(&rules->lock);
}

/* An arrival or a move is as old as the tag's last read. A departure happens when it is noticed,
 * unless the tag was last read before the gateway started, and may have left at any time since. */
static int64_t deadline_of_presence(const struct rules *rules, const struct rule_input *input) {
    int64_t wall_ms = 0;
    clock_parse(value_text(input->fields, "last_seen", ""), &wall_ms);
    int64_t last_seen_ms = input->time.mono_ms + (wall_ms - input->time.wall_ms);
    if (last_seen_ms < rules->created_ms)
        return TOO_LATE;
    if (input->when == WHEN_DEPARTED)
        return input->time.mono_ms + PULSE_WITHIN_MS;
    if (last_seen_ms <= input->reader->stale_until_ms)
        return TOO_LATE;
    return last_seen_ms - input->reader->read_age_ms + PULSE_WITHIN_MS;
}

void rules_take_presence(struct rules *rules, struct stamp time, const struct value *event) {
    enum rule_when when = (enum rule_when)choice_code(rule_when_choices, event, "type", WHEN_READ);
    if (when == WHEN_READ || !has_rule_for(rules, when))
        return;
    pthread_mutex_lock(&rules->lock);
    struct rule_input input = {when, find_reader(rules, value_text(event, "reader", "")), time,
                               TOO_LATE, event};
    if (input.reader) {
        input.deadline_ms = deadline_of_presence(rules, &input);
        struct tag_report tag = identity_of(event);
        tag.antenna = (uint8_t)value_int(event, "antenna", 0);
        apply_rules(rules, &input, &tag, NULL, 1);
    }
    pthread_mutex_unlock(&rules->lock);
}

/* If the reader or the gateway was away, the tags may have crossed long before the pass ended. */
static int64_t deadline_of_pass(const struct rule_input *input) {
    const struct value *reasons = value_get(input->fields, "reasons");
    for (size_t i = 0; i < value_count(reasons); i++) {
        const char *reason = value_at(reasons, i)->text;
        if (text_equal(reason, "reader_away") || text_equal(reason, "cut_short") ||
            text_equal(reason, "interrupted"))
            return TOO_LATE;
    }
    int64_t began_ms = input->time.mono_ms - input->reader->pass_lag_ms -
                       value_int(input->fields, "duration_ms", 0);
    return began_ms <= input->reader->stale_until_ms ? TOO_LATE
                                                     : input->time.mono_ms + PULSE_WITHIN_MS;
}

void rules_take_pass(struct rules *rules, const char *reader_name, struct stamp time,
                     const struct value *pass) {
    const struct value *crossed = value_get(pass, "tags");
    size_t count = value_count(crossed);
    if (!has_rule_for(rules, WHEN_PASS) || count == 0)
        return;
    struct tag_report *tags = memory_resize(NULL, count, sizeof *tags);
    const char **directions = memory_resize(NULL, count, sizeof *directions);
    for (size_t i = 0; i < count; i++) {
        tags[i] = identity_of(value_at(crossed, i));
        directions[i] = value_text(value_at(crossed, i), "direction", NULL);
    }

    pthread_mutex_lock(&rules->lock);
    struct rule_input input = {WHEN_PASS, find_reader(rules, reader_name), time, TOO_LATE, pass};
    if (input.reader) {
        input.deadline_ms = deadline_of_pass(&input);
        apply_rules(rules, &input, tags, directions, count);
    }
    pthread_mutex_unlock(&rules->lock);
    free(tags);
    free(directions);
}
