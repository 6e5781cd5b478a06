#include "dashboard/overlays.h"

#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "config/json.h"
#include "dashboard/fleet_records.h"
#include "gateway/remote/overlay_outcome.h"
#include "gateway/schema/schema.h"

#include <stdlib.h>

#define MAX_OVERLAYS 256
/* MQTT does not mark the end of the retained messages. They follow the subscription's answer. */
#define QUIET_MS 500

struct retained_filter {
    char *text;        /* NULL while it is not subscribed to */
    int64_t loaded_ms; /* NEVER until the broker has answered */
};

struct followed_overlay {
    struct overlays *all;
    struct fleet_scope scope;
    unsigned followers;
    int64_t followed_ms;
    struct retained_filter desired;
    struct retained_filter own_config; /* of a gateway */
    bool is_loaded;
    bool is_retained; /* a broker that restarts may have lost `current` */
    struct value *current;
    struct value *previous;
    struct value *reported;
    uint64_t last_change;
};

struct overlays {
    struct dashboard_client *broker;
    struct followed_overlay *list[MAX_OVERLAYS];
    size_t count;
    struct retained_filter all_configs; /* while any group is followed */
};

struct overlays *overlays_new(struct dashboard_client *broker) {
    struct overlays *overlays = memory_new(sizeof *overlays);
    overlays->broker = broker;
    return overlays;
}

static void subscribe(const struct overlays *overlays, struct retained_filter *filter,
                      const struct fleet_scope *scope, const char *leaf) {
    if (filter->text)
        return;
    *filter =
        (struct retained_filter){dashboard_client_topic(overlays->broker, scope, leaf), NEVER};
    struct error error;
    if (mqtt_client_subscribe_at_qos_0(overlays->broker->client, filter->text, &error)) {
        log_warning("cannot subscribe to %s: %s", filter->text, error.message);
        filter->loaded_ms = 0;
    }
}

static void unsubscribe(const struct overlays *overlays, struct retained_filter *filter) {
    if (filter->text)
        mqtt_client_unsubscribe(overlays->broker->client, filter->text);
    free(filter->text);
    filter->text = NULL;
}

static void free_overlay(struct followed_overlay *overlay) {
    unsubscribe(overlay->all, &overlay->desired);
    value_free(overlay->current);
    value_free(overlay->previous);
    free(overlay);
}

void overlays_free(struct overlays *overlays) {
    for (size_t i = 0; i < overlays->count; i++)
        free_overlay(overlays->list[i]);
    free(overlays);
}

static struct followed_overlay *find(const struct overlays *overlays,
                                     const struct fleet_scope *scope) {
    for (size_t i = 0; i < overlays->count; i++) {
        if (fleet_scope_equal(&overlays->list[i]->scope, scope))
            return overlays->list[i];
    }
    return NULL;
}

/* Where the list is full, the one that was followed longest ago makes room. */
static struct followed_overlay **free_place(struct overlays *overlays) {
    if (overlays->count < MAX_OVERLAYS)
        return &overlays->list[overlays->count++];
    size_t oldest = 0;
    for (size_t i = 1; i < MAX_OVERLAYS; i++) {
        if (overlays->list[i]->followed_ms < overlays->list[oldest]->followed_ms)
            oldest = i;
    }
    free_overlay(overlays->list[oldest]);
    return &overlays->list[oldest];
}

struct followed_overlay *overlay_follow(struct overlays *overlays,
                                        const struct fleet_scope *scope) {
    struct followed_overlay *overlay = find(overlays, scope);
    if (!overlay) {
        overlay = memory_new(sizeof *overlay);
        *overlay = (struct followed_overlay){.all = overlays, .scope = *scope, .last_change = 1};
        *free_place(overlays) = overlay;
    }
    overlay->followers++;
    overlay->followed_ms = NEVER;
    if (*scope->group)
        subscribe(overlays, &overlays->all_configs, &(struct fleet_scope){0}, "config");
    else
        subscribe(overlays, &overlay->own_config, scope, "config");
    subscribe(overlays, &overlay->desired, scope, "desired");
    return overlay;
}

/* A config that no subscription keeps current must not be shown later. */
static void forget_unfollowed_configs(struct overlays *overlays) {
    struct fleet *fleet = overlays->broker->fleet;
    for (size_t i = 0; !overlays->all_configs.text && i < fleet->count; i++) {
        struct watched_gateway *gateway = &fleet->gateways[i];
        if (!gateway->config)
            continue;
        struct fleet_scope scope;
        fleet_scope_set(&scope, gateway->name, NULL, NULL);
        const struct followed_overlay *overlay = find(overlays, &scope);
        if (!overlay || !overlay->followers) {
            value_free(gateway->config);
            gateway->config = NULL;
        }
    }
}

void overlay_unfollow(struct followed_overlay *overlay) {
    if (--overlay->followers)
        return;
    struct overlays *overlays = overlay->all;
    overlay->followed_ms = clock_mono_ms();
    overlay->is_loaded = false;
    value_free(overlay->reported);
    overlay->reported = NULL;
    unsubscribe(overlays, &overlay->own_config);
    if (!overlay->current)
        unsubscribe(overlays, &overlay->desired);

    bool follows_a_group = false;
    for (size_t i = 0; i < overlays->count; i++)
        follows_a_group |= overlays->list[i]->followers && *overlays->list[i]->scope.group;
    if (!follows_a_group)
        unsubscribe(overlays, &overlays->all_configs);
    forget_unfollowed_configs(overlays);
}

static void take_event_for(struct retained_filter *filter, const struct mqtt_event *event) {
    if (event->type == MQTT_EVENT_LOST)
        filter->loaded_ms = NEVER;
    else if (filter->text && text_equal(filter->text, event->filter))
        filter->loaded_ms = clock_mono_ms() + QUIET_MS;
}

void overlays_take_event(struct overlays *overlays, const struct mqtt_event *event) {
    if (event->type != MQTT_EVENT_LOST && event->type != MQTT_EVENT_SUBSCRIBED &&
        event->type != MQTT_EVENT_SUBSCRIBE_REFUSED)
        return;
    take_event_for(&overlays->all_configs, event);
    for (size_t i = 0; i < overlays->count; i++) {
        struct followed_overlay *overlay = overlays->list[i];
        take_event_for(&overlay->desired, event);
        take_event_for(&overlay->own_config, event);
        if (event->type == MQTT_EVENT_LOST) {
            overlay->is_loaded = overlay->is_retained = false;
            overlay->last_change++;
        }
    }
}

/* A new record with "revision" and "config"; or with "error", and the revision if there is one. */
static struct value *parse_desired(struct bytes payload) {
    struct value *desired = value_new_record();
    struct error error;
    struct value *message = json_parse_document(payload, &error);
    const struct value *revision = value_get(message, "revision");
    bool has_revision = value_is(revision, VALUE_INT) || value_is(revision, VALUE_TEXT);
    if (has_revision)
        value_put_from(desired, message, "revision");
    if (has_revision && value_is(value_get(message, "config"), VALUE_RECORD))
        value_put(desired, "config", value_take(message, "config"));
    else
        value_put_text(desired, "error",
                       message ? "it needs a \"revision\" and a \"config\" object" : error.message);
    value_free(message);
    return desired;
}

/* A new outcome, or NULL. */
static struct value *outcome_on(const struct followed_overlay *overlay,
                                const struct watched_gateway *gateway) {
    return overlay_outcome_of_topic((struct gateway_topics){gateway->status, gateway->config},
                                    *overlay->scope.group ? overlay->scope.group : NULL,
                                    overlay->current);
}

/* What the gateways that follow the topic say of its last overlay. */
struct member_counts {
    size_t unread; /* their config topic has not come */
    size_t with_outcome;
    size_t taken;
    size_t rejected;
};

static struct member_counts count_members(const struct followed_overlay *overlay) {
    struct member_counts counts = {0};
    const struct fleet *fleet = overlay->all->broker->fleet;
    for (size_t i = 0; i < fleet->count; i++) {
        const struct watched_gateway *gateway = &fleet->gateways[i];
        if (!gateway_is_in_scope(gateway, &overlay->scope))
            continue;
        struct value *outcome = outcome_on(overlay, gateway);
        bool is_rejected = text_equal(value_text(outcome, "state", NULL), "rejected");
        counts.unread += !gateway->config;
        counts.with_outcome += outcome != NULL;
        counts.taken += overlay_outcome_is_decided(outcome) && !is_rejected;
        counts.rejected += is_rejected;
        value_free(outcome);
    }
    return counts;
}

void overlays_take_desired(struct overlays *overlays, const struct fleet_scope *scope,
                           struct bytes payload) {
    struct followed_overlay *overlay = find(overlays, scope);
    if (!overlay)
        return;
    overlay->last_change++;
    /* Gateways keep an overlay whose topic is cleared. */
    overlay->is_retained = payload.size > 0;
    struct value *desired = payload.size ? parse_desired(payload) : NULL;
    if (!desired || value_equal(desired, overlay->current)) {
        value_free(desired);
        return;
    }
    struct member_counts members = count_members(overlay);
    struct value *replaced = overlay->current;
    overlay->current = desired;
    if (!replaced && overlay->is_loaded && !members.unread && !members.with_outcome) {
        replaced = value_new_record();
        value_put(replaced, "config", value_new_record());
    }
    /* The way back is not to an overlay that is malformed, that no gateway would have, or that is
     * the same as the new one. */
    if (value_get(replaced, "config") && (members.taken || !members.rejected) &&
        !value_equal(value_get(replaced, "config"), value_get(desired, "config"))) {
        value_free(overlay->previous);
        overlay->previous = replaced;
    } else {
        value_free(replaced);
    }
}

void overlays_take_config(struct overlays *overlays, const struct fleet_scope *scope,
                          const struct value *config) {
    struct followed_overlay *overlay = find(overlays, scope);
    if (!overlay || !overlay->followers)
        return;
    value_free(overlay->reported);
    overlay->reported = value_is(config, VALUE_RECORD) ? value_copy(config) : NULL;
    overlay->last_change++;
}

int64_t overlays_step(struct overlays *overlays, int64_t now_ms) {
    int64_t due_ms = NEVER;
    for (size_t i = 0; i < overlays->count; i++) {
        struct followed_overlay *overlay = overlays->list[i];
        if (!overlay->followers || overlay->is_loaded)
            continue;
        const struct retained_filter *configs =
            *overlay->scope.group ? &overlays->all_configs : &overlay->own_config;
        int64_t loaded_ms = max_i64(configs->loaded_ms, overlay->desired.loaded_ms);
        overlay->is_loaded = now_ms >= loaded_ms;
        if (overlay->is_loaded)
            overlay->last_change++;
        else
            due_ms = min_i64(due_ms, loaded_ms);
    }
    return due_ms;
}

bool overlay_is_loaded(const struct followed_overlay *overlay) {
    return overlay->is_loaded;
}

const struct value *overlay_current(const struct followed_overlay *overlay) {
    return overlay->current;
}

const struct value *overlay_previous(const struct followed_overlay *overlay) {
    return overlay->previous;
}

uint64_t overlay_last_change(const struct followed_overlay *overlay) {
    return overlay->last_change;
}

static void put_without_secrets(struct value *record, const char *key,
                                const struct value *desired) {
    if (!desired)
        return;
    struct value *shown = value_put(record, key, value_new_record());
    value_put_from(shown, desired, "revision");
    value_put_from(shown, desired, "error");
    if (value_get(desired, "config"))
        value_put(shown, "config", document_show(value_get(desired, "config")));
}

struct value *overlay_describe(const struct followed_overlay *overlay) {
    struct value *record = value_new_record();
    value_put_bool(record, "loaded", overlay->is_loaded);
    value_put_bool(record, "retained", overlay->is_retained);
    put_without_secrets(record, "current", overlay->current);
    put_without_secrets(record, "previous", overlay->previous);
    if (overlay->reported)
        value_put(record, "reported", value_copy(overlay->reported));
    return record;
}

void overlay_add_outcome(const struct followed_overlay *overlay,
                         const struct watched_gateway *gateway, struct value *record) {
    value_put_bool(record, "has_config", gateway->config != NULL);
    struct value *outcome = outcome_on(overlay, gateway);
    if (outcome)
        value_put(record, "overlay", outcome);
}
