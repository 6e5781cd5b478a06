/* A pass is published by the thread that ends it. One that is to be compared waits for the main
 * thread instead, since its changes go to disk first. */
#include "gateway/passes/passes.h"

#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "gateway/passes/cabinets.h"
#include "gateway/passes/identity.h"
#include "gateway/passes/parts.h"
#include "gateway/passes/tracker.h"

#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

#define MAX_WAITING_PASSES 16
#define MAX_MISSING 10000

struct ended_pass {
    struct stamp time;
    struct value *pass;
};

struct reader_passes {
    struct passes *passes;
    struct reader_passes *next;
    char *name;
    struct reader_passes_callbacks callbacks;
    atomic_bool is_used;  /* it has or had a block; without one, a read takes no lock */
    pthread_mutex_t lock; /* guards what follows, and is held across the callbacks */
    struct tracker *tracker;
    size_t room;
    int64_t due_ms; /* as the main thread last heard */
    struct ended_pass waiting[MAX_WAITING_PASSES];
    size_t waiting_count;
    /* These belong to the main thread, which is also the only one to change `room`. */
    struct ended_pass compared; /* its changes are being saved */
    bool has_changes;
};

struct passes {
    struct passes_options options;
    struct value *document;
    struct cabinets *cabinets;
    struct reader_passes *readers;
};

static void compare_with_list(struct lists *lists, const char *list, struct value *pass) {
    const struct value *tags = value_get(pass, "tags");
    struct list_tag *asked = memory_new((tags->count + 1) * sizeof *asked);
    bool *is_listed = memory_new(tags->count + 1);
    for (size_t i = 0; i < tags->count; i++) {
        struct tag_report identity = identity_of(tags->items[i]);
        asked[i] = (struct list_tag){identity.epc, identity.tid};
    }
    struct value *missing = value_new_list();
    size_t missing_count = 0;
    if (lists_compare(lists, list, asked, tags->count, is_listed, missing, MAX_MISSING,
                      &missing_count)) {
        if (!value_bool(pass, "incomplete", false)) {
            if (missing_count > missing->count)
                value_put_int(pass, "missing_count", (int64_t)missing_count);
            value_put(pass, "missing", missing);
            missing = NULL;
        }
        struct value *unexpected = value_put(pass, "unexpected", value_new_list());
        for (size_t i = 0; i < tags->count; i++) {
            struct tag_report identity = identity_of(tags->items[i]);
            if (!is_listed[i])
                value_append(unexpected, identity_describe(&identity));
        }
    } else {
        value_put_bool(pass, "expect_unreadable", true);
    }
    value_free(missing);
    free(is_listed);
    free(asked);
}

static void publish(const struct reader_passes *reader, struct ended_pass ended, size_t room) {
    struct value *events = pass_split(ended.pass, room);
    for (size_t i = 0; i < events->count; i++)
        reader->callbacks.event(reader->callbacks.context, ended.time, events->items[i]);
    value_free(events);
}

static void on_pass_ended(void *context, struct stamp time, struct value *pass,
                          const struct pass_config *config) {
    struct reader_passes *reader = context;
    const struct passes_options *options = &reader->passes->options;
    reader->callbacks.contents(reader->callbacks.context, time, pass);
    if (config->expect[0])
        compare_with_list(options->lists, config->expect, pass);
    /* Behind a disk that hangs it goes uncompared, and a later pass reports its changes. */
    if (config->compares && reader->waiting_count < MAX_WAITING_PASSES) {
        reader->waiting[reader->waiting_count++] = (struct ended_pass){time, pass};
        waker_wake(options->waker);
    } else {
        publish(reader, (struct ended_pass){time, pass}, reader->room);
    }
}

/* Takes the reader's oldest waiting pass into `compared`. False if none waits. */
static bool compare_next(struct reader_passes *reader) {
    pthread_mutex_lock(&reader->lock);
    bool has_pass = reader->waiting_count > 0;
    if (has_pass) {
        reader->compared = reader->waiting[0];
        memmove(reader->waiting, reader->waiting + 1,
                --reader->waiting_count * sizeof *reader->waiting);
    }
    pthread_mutex_unlock(&reader->lock);
    reader->has_changes =
        has_pass && cabinets_compare(reader->passes->cabinets, reader->name, reader->compared.pass);
    return has_pass;
}

/* Once the cabinets are saved. */
static void publish_compared(struct reader_passes *reader) {
    publish(reader, reader->compared, reader->room);
    reader->compared.pass = NULL;
    if (reader->has_changes)
        cabinets_published(reader->passes->cabinets, reader->name);
}

/* The file holds all cabinets, so one write serves a pass of each. Returns whether any waited. */
static bool publish_one_pass_of_each(struct passes *passes) {
    bool has_any = false;
    for (struct reader_passes *reader = passes->readers; reader; reader = reader->next)
        has_any |= reader->is_used && compare_next(reader);
    if (!has_any)
        return false;
    cabinets_save(passes->cabinets);
    for (struct reader_passes *reader = passes->readers; reader; reader = reader->next)
        if (reader->compared.pass)
            publish_compared(reader);
    return true;
}

static void configure_reader(struct reader_passes *reader, struct stamp now) {
    const struct value *document = reader->passes->document;
    /* A reader that is being removed ends its last pass as it began it. */
    if (!value_get(value_get(document, "readers"), reader->name))
        return;
    struct pass_config config = pass_config_of(document, reader->name);
    pthread_mutex_lock(&reader->lock);
    reader->room = pass_event_room(document, reader->name);
    tracker_configure(reader->tracker, &config, now);
    pthread_mutex_unlock(&reader->lock);
    if (pass_has_sides(&config) && !config.in_use && !reader->is_used)
        log_warning("reader %s: many readers use one antenna unless told, and then no tag crosses; "
                    "name those of pass.sides in settings.antennas",
                    reader->name);
    if (config.is_enabled)
        reader->is_used = true;
}

struct passes *passes_new(const struct passes_options *options, const struct value *document) {
    struct passes *passes = memory_new(sizeof *passes);
    passes->options = *options;
    passes->document = value_copy(document);
    passes->cabinets = cabinets_open(options->state_dir, options->outbox);
    return passes;
}

void passes_configure(struct passes *passes, const struct value *document, struct stamp now) {
    value_replace(passes->document, value_copy(document));
    for (struct reader_passes *reader = passes->readers; reader; reader = reader->next)
        configure_reader(reader, now);
}

int64_t passes_work(struct passes *passes, struct stamp now) {
    int64_t next_ms = NEVER;
    for (struct reader_passes *reader = passes->readers; reader; reader = reader->next) {
        if (!reader->is_used)
            continue;
        pthread_mutex_lock(&reader->lock);
        tracker_tick(reader->tracker, now);
        reader->due_ms = tracker_due_ms(reader->tracker);
        next_ms = min_i64(next_ms, reader->due_ms);
        pthread_mutex_unlock(&reader->lock);
    }
    if (publish_one_pass_of_each(passes))
        next_ms = now.mono_ms; /* more may wait */
    return min_i64(next_ms, cabinets_work(passes->cabinets, now.mono_ms));
}

void passes_check_file(struct passes *passes) {
    cabinets_check_file(passes->cabinets);
}

void passes_free(struct passes *passes) {
    if (!passes)
        return;
    cabinets_close(passes->cabinets);
    value_free(passes->document);
    free(passes);
}

struct reader_passes *reader_passes_new(struct passes *passes, const char *name,
                                        const struct reader_passes_callbacks *callbacks) {
    struct reader_passes *reader = memory_new(sizeof *reader);
    reader->passes = passes;
    reader->name = text_copy(name);
    reader->callbacks = *callbacks;
    reader->tracker = tracker_new((struct tracker_output){reader, on_pass_ended});
    reader->due_ms = NEVER;
    pthread_mutex_init(&reader->lock, NULL);
    reader->next = passes->readers;
    passes->readers = reader;
    configure_reader(reader, clock_now());
    return reader;
}

void reader_passes_free(struct reader_passes *reader) {
    struct reader_passes **link = &reader->passes->readers;
    while (*link != reader)
        link = &(*link)->next;
    *link = reader->next;

    tracker_cut_short(reader->tracker, clock_now());
    while (compare_next(reader)) {
        cabinets_save(reader->passes->cabinets);
        publish_compared(reader);
    }
    tracker_free(reader->tracker);
    pthread_mutex_destroy(&reader->lock);
    free(reader->name);
    free(reader);
}

void reader_passes_describe_health(struct reader_passes *reader, struct value *record) {
    pthread_mutex_lock(&reader->lock);
    tracker_describe_health(reader->tracker, record);
    pthread_mutex_unlock(&reader->lock);
}

static void unlock_and_wake_if_due_sooner(struct reader_passes *reader) {
    int64_t due_ms = tracker_due_ms(reader->tracker);
    if (due_ms < reader->due_ms) {
        reader->due_ms = due_ms;
        waker_wake(reader->passes->options.waker);
    }
    pthread_mutex_unlock(&reader->lock);
}

void reader_passes_tag(struct reader_passes *reader, const struct tag_report *report) {
    if (!reader->is_used)
        return;
    pthread_mutex_lock(&reader->lock);
    tracker_read(reader->tracker, report);
    unlock_and_wake_if_due_sooner(reader);
}

void reader_passes_looked(struct reader_passes *reader, int64_t duration_ms, antenna_set antennas,
                          struct stamp now) {
    if (!reader->is_used)
        return;
    pthread_mutex_lock(&reader->lock);
    tracker_looked(reader->tracker, duration_ms, antennas, now);
    pthread_mutex_unlock(&reader->lock);
}

void reader_passes_trigger(struct reader_passes *reader, enum pass_change change,
                           struct stamp now) {
    pthread_mutex_lock(&reader->lock);
    if (change == PASS_BEGAN)
        tracker_trigger_began(reader->tracker, now);
    else
        tracker_trigger_ended(reader->tracker, change == PASS_CUT_SHORT, now);
    pthread_mutex_unlock(&reader->lock);
}

void reader_passes_overflowed(struct reader_passes *reader, struct stamp now) {
    pthread_mutex_lock(&reader->lock);
    tracker_overflowed(reader->tracker, now);
    pthread_mutex_unlock(&reader->lock);
}

void reader_passes_status(struct reader_passes *reader, const struct reader_status *status) {
    pthread_mutex_lock(&reader->lock);
    tracker_set_condition(reader->tracker, (struct reader_condition){
                                               .is_away = status->state != READER_ONLINE,
                                               .is_streaming = text_equal(status->mode, "stream"),
                                               .silences_tags = status->warning[0] != '\0',
                                           });
    unlock_and_wake_if_due_sooner(reader);
}
