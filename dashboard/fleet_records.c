#include "dashboard/fleet_records.h"

#include "base/json_writer.h"
#include "base/memory.h"
#include "base/text.h"
#include "gateway/remote/overlay_outcome.h"

#include <math.h>
#include <stdlib.h>

static const char *const state_names[] = {
    [GATEWAY_UNKNOWN] = "unknown",
    [GATEWAY_ONLINE] = "online",
    [GATEWAY_OFFLINE] = "offline",
    [GATEWAY_SILENT] = "silent",
};

/* NULL if it has none, or if they are unknown. */
static const struct value *groups_of(const struct watched_gateway *gateway) {
    const struct value *groups = value_get(gateway->fields, "groups");
    if (gateway->config && (!groups || gateway->state == GATEWAY_OFFLINE))
        gateway_groups((struct gateway_topics){gateway->status, gateway->config}, &groups);
    return value_is(groups, VALUE_LIST) ? groups : NULL;
}

bool gateway_is_in_scope(const struct watched_gateway *gateway, const struct fleet_scope *scope) {
    if (gateway->state == GATEWAY_REMOVED)
        return false;
    if (!*scope->group)
        return !*scope->gateway || text_equal(scope->gateway, gateway->name);
    const struct value *groups = groups_of(gateway);
    for (size_t i = 0; i < value_count(groups); i++) {
        if (text_equal(value_as_text(value_at(groups, i), NULL), scope->group))
            return true;
    }
    return false;
}

/* The gateway's rate becomes the sum of those shown for its readers, since a reader may have
 * stopped after the health message that counted it. */
static void put_readers(const struct watched_gateway *gateway, struct value *record) {
    struct value *readers = value_put(record, "readers", value_new_record());
    double reads_per_s = 0;
    bool knows_all = true;
    for (size_t i = 0; i < gateway->reader_count; i++) {
        const struct fleet_reader *reader = &gateway->readers[i];
        bool is_current = fleet_reader_is_current(gateway, reader);
        struct value *fields = value_put(readers, reader->name,
                                         is_current ? value_copy(reader->fields)
                                                    : fleet_copy_identity(reader->fields));
        if (!is_current)
            value_put_text(fields, "state", "unknown");
        bool is_online = text_equal(value_text(fields, "state", NULL), "online");
        if (!is_online)
            value_free(value_take(fields, "reads_per_s"));
        bool may_read = is_online && !text_equal(value_text(fields, "inventory", NULL), "stopped");
        reads_per_s += value_real(fields, "reads_per_s", 0);
        knows_all &= is_current && (!may_read || value_get(fields, "reads_per_s"));
    }
    if (gateway->reader_count == 0)
        return;
    value_free(value_take(record, "reads_per_s"));
    if (knows_all || reads_per_s > 0)
        value_put_real(record, "reads_per_s", round(reads_per_s * 10) / 10);
}

static void put_departure(const struct watched_gateway *gateway, struct value *record) {
    value_put_from(record, gateway->status, "reason");
    int64_t stopped_wall_ms;
    if (clock_parse(value_text(gateway->status, "time", ""), &stopped_wall_ms))
        value_put_time(record, "offline_since", stopped_wall_ms);
    else
        value_put_time(record, gateway->was_seen_to_go ? "offline_since" : "offline_before",
                       gateway->offline_wall_ms);
}

struct value *gateway_record(const struct fleet *fleet, const struct watched_gateway *gateway,
                             int64_t now_ms) {
    bool is_online = gateway->state == GATEWAY_ONLINE;
    struct value *record =
        is_online ? value_copy(gateway->fields) : fleet_copy_identity(gateway->fields);
    value_put_text(record, "gateway", gateway->name);
    value_put_text(record, "state", fleet->has_broker ? state_names[gateway->state] : "unknown");
    if (!fleet->has_broker && gateway->state != GATEWAY_UNKNOWN)
        value_put_text(record, "last_state", state_names[gateway->state]);
    const struct value *groups = groups_of(gateway);
    if (groups)
        value_put(record, "groups", value_copy(groups));
    if (gateway->heard_ms)
        value_put_int(record, "heard_s_ago", (now_ms - gateway->heard_ms) / 1000);
    if (is_online && value_get(record, "outbox"))
        value_put_int(record, "health_s_ago", (now_ms - gateway->health_ms) / 1000);
    if (gateway->state == GATEWAY_OFFLINE)
        put_departure(gateway, record);
    put_readers(gateway, record);
    return record;
}

struct fleet_walk {
    const struct dashboard_client *broker;
    bool has_begun;
    bool has_gateway;
    size_t slot;
};

static bool write_next(void *state, struct buffer *out) {
    struct fleet_walk *walk = state;
    const struct fleet *fleet = walk->broker->fleet;
    if (!walk->has_begun) {
        struct value *about = dashboard_client_describe(walk->broker);
        json_write_value(out, about);
        value_free(about);
        out->size--; /* its closing brace */
        buffer_add_text(out, ",\"gateways\":[");
        walk->has_begun = true;
    }
    if (walk->slot == fleet->count) {
        buffer_add_text(out, "]}\n");
        return false;
    }
    const struct watched_gateway *gateway = &fleet->gateways[walk->slot++];
    if (gateway->state != GATEWAY_REMOVED) {
        struct value *record = gateway_record(fleet, gateway, clock_mono_ms());
        buffer_add_text(out, walk->has_gateway ? "," : "");
        json_write_value(out, record);
        value_free(record);
        walk->has_gateway = true;
    }
    return true;
}

struct piecewise_body fleet_body(const struct dashboard_client *broker) {
    struct fleet_walk walk = {.broker = broker};
    return (struct piecewise_body){"application/json", write_next, free,
                                   memory_copy(&walk, sizeof walk)};
}
