#include "gateway/homeassistant/homeassistant.h"

#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "gateway/homeassistant/announced.h"
#include "gateway/homeassistant/scans.h"
#include "gateway/homeassistant/tracked_tags.h"

#include <stdatomic.h>
#include <stdlib.h>

/* A turn looks at every reader or present tag. Resting this many times as long keeps it to a small
 * share of the main thread, and of the pipeline's lock. */
#define REST_FACTOR 20
#define SHORTEST_REST_MS 20
#define LONGEST_REST_MS 2000
#define LIST_CHECK_MS 1000
#define REMOVAL_CHECK_MS 250
#define LONGEST_WAIT_FOR_READERS_MS 300000

struct shown_reader {
    const char *name;     /* the document's */
    struct value *traits; /* as announced; may be NULL */
    struct value *state;  /* as published */
    bool has_asked_for_power;
    unsigned power_doubts; /* when it asked */
};

struct homeassistant {
    struct homeassistant_options options;
    struct announced *announced;
    struct scans *scans;
    struct value *document; /* NULL without a `homeassistant` block */
    struct value *health;   /* the latest, or NULL */
    struct shown_reader *readers;
    size_t reader_count;
    struct tracked_tags tracked;
    uint64_t list_version;  /* 0 if the tags are yet to be announced */
    bool zones_are_unknown; /* the list has not been readable since the start */
    int64_t started_ms;
    bool awaits_readers;      /* they have not all been online since the start */
    int64_t looking_since_ms; /* since when presence has had the chance to find every tag */
    bool was_on_trial;
    int64_t rests_until_ms;
    int64_t due_ms;
    int64_t zones_due_ms;

    atomic_bool is_on;
    atomic_bool has_tracked_tags;
    atomic_bool readers_have_changed;
    atomic_bool zones_have_changed;
};

static void announce(struct homeassistant *self, enum device_kind kind, const char *name,
                     struct value *message, const struct value *traits) {
    char *topic = discovery_topic(self->document, self->options.gateway, kind, name);
    char *state_topic = discovery_state_topic(self->document, self->options.gateway, kind, name);
    announced_set(self->announced,
                  &(struct announcement){kind, topic, state_topic, message, traits});
    free(state_topic);
    free(topic);
}

static void publish_state(const struct homeassistant *self, enum device_kind kind, const char *name,
                          const struct value *state) {
    char *topic = discovery_state_topic(self->document, self->options.gateway, kind, name);
    delivery_retain_at(self->options.delivery, topic, state);
    free(topic);
}

static void announce_reader(struct homeassistant *self, const struct shown_reader *reader) {
    announce(
        self, DEVICE_READER, reader->name,
        discovery_of_reader(self->document, self->options.gateway, reader->name, reader->traits),
        reader->traits);
}

static void forget_document(struct homeassistant *self) {
    for (size_t i = 0; i < self->reader_count; i++) {
        value_free(self->readers[i].traits);
        value_free(self->readers[i].state);
    }
    self->reader_count = 0;
    value_free(self->document);
    self->document = NULL;
}

static const char *tracked_list(const struct homeassistant *self) {
    return value_text(value_get(self->document, "homeassistant"), "track", NULL);
}

void homeassistant_configure(struct homeassistant *self, const struct value *document) {
    const struct value *block = value_get(document, "homeassistant");
    forget_document(self);
    self->is_on = block != NULL;
    self->was_on_trial = false;
    self->list_version = 0;
    self->due_ms = 0;
    announced_drop_all(self->announced, DEVICE_GATEWAY);
    announced_drop_all(self->announced, DEVICE_READER);
    if (!value_get(block, "track")) {
        announced_drop_all(self->announced, DEVICE_TAG);
        tracked_tags_free(&self->tracked);
        self->has_tracked_tags = false;
    }
    char *birth = block ? text_format("%s/status", value_text(block, "prefix", "")) : NULL;
    delivery_set_birth_topic(self->options.delivery, birth);
    free(birth);
    if (!block)
        return;

    self->document = value_new_record();
    for (size_t i = 0; i < document->count; i++)
        if (!text_equal(document->items[i]->key, "lists")) /* they can be large */
            value_put_from(self->document, document, document->items[i]->key);
    announce(self, DEVICE_GATEWAY, NULL, discovery_of_gateway(document, self->options.gateway),
             NULL);
    const struct value *readers = value_get(self->document, "readers");
    self->reader_count = value_count(readers);
    self->readers = memory_resize(self->readers, self->reader_count + 1, sizeof *self->readers);
    for (size_t i = 0; i < self->reader_count; i++) {
        const char *name = value_at(readers, i)->key;
        char *topic = discovery_topic(document, self->options.gateway, DEVICE_READER, name);
        const struct value *traits = announced_traits(self->announced, topic);
        self->readers[i] =
            (struct shown_reader){name, .traits = traits ? value_copy(traits) : NULL};
        announce_reader(self, &self->readers[i]);
        free(topic);
    }
    self->readers_have_changed = true;
}

struct homeassistant *homeassistant_new(const struct homeassistant_options *options,
                                        const struct value *document) {
    struct homeassistant *self = memory_new(sizeof *self);
    self->options = *options;
    self->announced = announced_open(options->state_dir, options->delivery);
    self->scans = scans_new(options->delivery);
    self->started_ms = clock_mono_ms();
    self->awaits_readers = true;
    homeassistant_configure(self, document);
    return self;
}

void homeassistant_free(struct homeassistant *self) {
    forget_document(self);
    free(self->readers);
    tracked_tags_free(&self->tracked);
    value_free(self->health);
    scans_free(self->scans);
    announced_close(self->announced);
    free(self);
}

/* A list that cannot be read keeps its tags. Those of an earlier run cannot be followed meanwhile.
 */
static void follow_list(struct homeassistant *self) {
    struct list_table *list =
        lists_hold(self->options.lists, tracked_list(self), &(struct error){0});
    if (!list && !self->tracked.index && !self->zones_are_unknown) {
        struct value *unknown = value_new_text(ZONE_UNKNOWN);
        announced_set_states(self->announced, DEVICE_TAG, unknown);
        value_free(unknown);
        self->zones_are_unknown = true;
    }
    if (!list || list_table_version(list) == self->list_version) {
        list_table_release(list);
        return;
    }
    self->list_version = list_table_version(list);
    size_t left_out_before = self->tracked.left_out;
    tracked_tags_free(&self->tracked);
    self->tracked = tracked_tags_of(list);
    list_table_release(list);
    if (self->tracked.left_out && !left_out_before)
        log_warning("homeassistant.track: list %s has %zu named tags, and only the first %d are "
                    "shown",
                    tracked_list(self), self->tracked.count + self->tracked.left_out,
                    MAX_TRACKED_TAGS);

    announced_drop_all(self->announced, DEVICE_TAG);
    for (size_t i = 0; i < self->tracked.count; i++) {
        struct tracked_tag *tag = &self->tracked.tags[i];
        char *topic = discovery_topic(self->document, self->options.gateway, DEVICE_TAG, tag->id);
        tag->has_old_zone = announced_has(self->announced, topic);
        free(topic);
        announce(self, DEVICE_TAG, tag->id,
                 discovery_of_tag(self->document, self->options.gateway, tag->id, tag->name), NULL);
    }
    self->has_tracked_tags = self->tracked.count > 0;
    self->zones_have_changed = true;
}

/* After a crash no tag is present until it is read again, and a failed trial can do the same. So a
 * tag keeps its old zone until this time, and does not seem to leave and return. */
static int64_t absence_is_known_ms(const struct homeassistant *self) {
    int64_t since_ms = self->awaits_readers ? self->started_ms + LONGEST_WAIT_FOR_READERS_MS
                                            : self->looking_since_ms;
    return since_ms + value_int(value_get(self->document, "presence"), "depart_ms", 0);
}

/* Returns when to call again even if presence has not changed. */
static int64_t publish_zones(struct homeassistant *self) {
    int64_t known_ms = absence_is_known_ms(self);
    int64_t due_ms = NEVER;
    tracked_tags_locate(&self->tracked, self->options.pipeline);
    for (size_t i = 0; i < self->tracked.count; i++) {
        struct tracked_tag *tag = &self->tracked.tags[i];
        const char *zone = tag->zone ? tag->zone : ZONE_ABSENT;
        tag->has_old_zone &= !tag->zone && clock_mono_ms() < known_ms;
        if (tag->has_old_zone) {
            due_ms = known_ms;
        } else if (!text_equal(zone, tag->published)) {
            struct value *state = value_new_text(zone);
            publish_state(self, DEVICE_TAG, tag->id, state);
            value_free(state);
            free(tag->published);
            tag->published = text_copy(zone);
        }
    }
    return due_ms;
}

static void drop_result(void *context, struct value *result, const struct error *error) {
    (void)context;
    (void)error;
    value_free(result);
}

/* The status has the power only once the reader has told it. */
static void ask_for_power(const struct homeassistant *self, struct shown_reader *reader,
                          const struct reader_status *status) {
    if (status->state != READER_ONLINE || status->power.is_known ||
        !value_get(reader->traits, "max_power_dbm") ||
        (reader->has_asked_for_power && reader->power_doubts == status->power.doubts))
        return;
    const struct reader_job job = {"settings.get", .deadline_ms = NEVER, .done = drop_result};
    reader->power_doubts = status->power.doubts;
    reader->has_asked_for_power =
        !pool_submit(self->options.pool, reader->name, &job, &(struct error){0});
}

static void follow_readers(struct homeassistant *self, bool is_on_trial) {
    const struct value *healths = value_get(self->health, "readers");
    bool are_all_online = true;
    for (size_t i = 0; i < self->reader_count; i++) {
        struct shown_reader *reader = &self->readers[i];
        struct reader_status status = {.state = READER_OFFLINE};
        const struct value *health = value_get(healths, reader->name);
        if (!pool_status(self->options.pool, reader->name, &status))
            text_set(status.error, sizeof status.error, value_text(health, "error", ""));
        if (status.state == READER_ONLINE && status.driver && !is_on_trial) {
            struct value *traits = discovery_traits(&status);
            bool differ = !value_equal(traits, reader->traits);
            value_free(reader->traits);
            reader->traits = traits;
            if (differ)
                announce_reader(self, reader);
        }
        ask_for_power(self, reader, &status);
        are_all_online &= status.state == READER_ONLINE;

        struct value *state = discovery_reader_state(&status, health);
        if (!value_equal(state, reader->state))
            publish_state(self, DEVICE_READER, reader->name, state);
        value_free(reader->state);
        reader->state = state;
    }
    if (self->awaits_readers && are_all_online) {
        self->awaits_readers = false;
        self->looking_since_ms = clock_mono_ms();
        self->zones_have_changed = true;
    }
    struct value *state = discovery_gateway_state(self->health);
    publish_state(self, DEVICE_GATEWAY, NULL, state);
    value_free(state);
}

int64_t homeassistant_work(struct homeassistant *self, bool is_on_trial) {
    int64_t now_ms = clock_mono_ms();
    if (self->was_on_trial && !is_on_trial) { /* it was rolled back */
        self->looking_since_ms = now_ms;
        for (size_t i = 0; i < self->tracked.count; i++)
            self->tracked.tags[i].has_old_zone = true;
        self->readers_have_changed = self->zones_have_changed = true;
    }
    self->was_on_trial = is_on_trial;
    int64_t due_ms =
        self->readers_have_changed || (self->zones_have_changed && !is_on_trial) ? 0 : self->due_ms;
    if (now_ms < max_i64(due_ms, self->rests_until_ms))
        return max_i64(due_ms, self->rests_until_ms);

    self->due_ms = tracked_list(self) ? now_ms + LIST_CHECK_MS : NEVER;
    if (tracked_list(self) && !is_on_trial)
        follow_list(self);
    /* Before the states: after a change of prefix, the old device clears the new one's topic. */
    bool awaits_broker = announced_publish(self->announced);
    if (atomic_exchange(&self->readers_have_changed, false) && self->document) {
        follow_readers(self, is_on_trial);
        awaits_broker = announced_publish(self->announced);
    }
    if (awaits_broker)
        self->due_ms = now_ms + REMOVAL_CHECK_MS;
    if (!is_on_trial) {
        if (atomic_exchange(&self->zones_have_changed, false) || now_ms >= self->zones_due_ms)
            self->zones_due_ms = self->document ? publish_zones(self) : NEVER;
        self->due_ms = min_i64(self->due_ms, self->zones_due_ms);
    }

    int64_t took_ms = clock_mono_ms() - now_ms;
    self->rests_until_ms =
        now_ms + took_ms +
        min_i64(max_i64(took_ms * REST_FACTOR, SHORTEST_REST_MS), LONGEST_REST_MS);
    return max_i64(self->due_ms, self->rests_until_ms);
}

void homeassistant_take_health(struct homeassistant *self, struct value *health) {
    if (!self->document)
        return;
    struct value *own = value_put(health, "homeassistant", value_new_record());
    value_put_int(own, "tracked", (int64_t)self->tracked.count);
    value_put_int(own, "not_tracked", (int64_t)self->tracked.left_out);
    value_put_int(own, "scans_dropped", (int64_t)scans_dropped(self->scans));
    value_free(self->health);
    self->health = value_copy(health);
    self->readers_have_changed = true;
    self->zones_have_changed = true; /* a tag that presence evicts has no event */
}

void homeassistant_note_reader_status(struct homeassistant *self) {
    if (self->is_on && !atomic_exchange(&self->readers_have_changed, true))
        waker_wake(self->options.waker);
}

void homeassistant_take_read(struct homeassistant *self, const char *reader,
                             const struct tag_report *report, int64_t age_ms) {
    if (atomic_load_explicit(&self->is_on, memory_order_relaxed))
        scans_take_read(self->scans, reader, report, age_ms);
}

void homeassistant_take_presence(struct homeassistant *self, const struct value *event) {
    if (!self->is_on)
        return;
    if (self->has_tracked_tags && !atomic_exchange(&self->zones_have_changed, true))
        waker_wake(self->options.waker);
    scans_take_presence(self->scans, event);
}
