#include "gateway/cli/fleet_state.h"

#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"

#include <stdlib.h>
#include <string.h>

void fleet_state_free(struct fleet_state *fleet) {
    for (size_t i = 0; i < fleet->count; i++) {
        struct fleet_gateway *gateway = fleet->gateways[i];
        free(gateway->name);
        value_free(gateway->status);
        value_free(gateway->config);
        value_free(gateway->desired);
        value_free(gateway->reader_statuses);
        free(gateway);
    }
    free(fleet->gateways);
    text_index_free(&fleet->by_name);
    value_free(fleet->group_desired);
    *fleet = (struct fleet_state){0};
}

struct fleet_gateway *fleet_state_gateway(struct fleet_state *fleet, const char *name) {
    struct fleet_gateway *gateway = text_index_get(&fleet->by_name, name);
    if (gateway)
        return gateway;
    gateway = memory_new(sizeof *gateway);
    gateway->name = text_copy(name);
    gateway->reader_statuses = value_new_record();
    text_index_put(&fleet->by_name, name, gateway);
    fleet->gateways =
        memory_resize(fleet->gateways, fleet->count + 1, sizeof(struct fleet_gateway *));
    fleet->gateways[fleet->count++] = gateway;
    return gateway;
}

static void put_or_clear(struct value *record, const char *key, struct value *body) {
    if (body)
        value_put(record, key, body);
    else
        value_free(value_take(record, key));
}

static void replace(struct value **kept, struct value *body) {
    value_free(*kept);
    *kept = body;
}

void fleet_state_take(void *context, const struct topic *topic, struct value *body, bool retained) {
    struct fleet_state *fleet = context;
    fleet->retained_count += retained;
    bool is_status = text_equal(topic->leaf, "status");
    bool is_desired = text_equal(topic->leaf, "desired");
    struct fleet_gateway *gateway =
        topic->gateway ? fleet_state_gateway(fleet, topic->gateway) : NULL;
    if (!gateway && is_desired) {
        if (!fleet->group_desired)
            fleet->group_desired = value_new_record();
        put_or_clear(fleet->group_desired, topic->group, body);
    } else if (gateway && is_status && topic->reader) {
        put_or_clear(gateway->reader_statuses, topic->reader, body);
    } else if (gateway && is_status) {
        replace(&gateway->status, body);
        gateway->status_round = fleet->round;
    } else if (gateway && is_desired) {
        replace(&gateway->desired, body);
    } else if (gateway && text_equal(topic->leaf, "config")) {
        replace(&gateway->config, body);
    } else {
        value_free(body);
    }
}

static int compare_gateways(const void *a, const void *b) {
    return strverscmp((*(struct fleet_gateway *const *)a)->name,
                      (*(struct fleet_gateway *const *)b)->name);
}

void fleet_state_sort(struct fleet_state *fleet) {
    if (fleet->count > 0)
        qsort(fleet->gateways, fleet->count, sizeof(struct fleet_gateway *), compare_gateways);
}

bool fleet_gateway_is_online(const struct fleet_gateway *gateway) {
    return text_equal(value_text(gateway->status, "state", NULL), "online");
}

const char *fleet_gateway_absence(const struct fleet_gateway *gateway) {
    if (!gateway->status)
        return "the broker has no status of it that this login may read";
    if (!text_equal(value_text(gateway->status, "state", NULL), "offline"))
        return "its status cannot be understood";
    const char *reason = value_text(gateway->status, "reason", NULL);
    if (text_equal(reason, "stopped"))
        return "it was stopped";
    return text_equal(reason, "lost") ? "the broker lost it" : "its status says offline";
}

struct gateway_topics fleet_gateway_topics(const struct fleet_gateway *gateway) {
    return (struct gateway_topics){gateway->status, gateway->config};
}

enum membership fleet_gateway_membership(const struct fleet_gateway *gateway, const char *group) {
    const struct value *groups;
    if (!gateway->status)
        return MEMBERSHIP_NO;
    if (!gateway_groups(fleet_gateway_topics(gateway), &groups))
        return value_get(value_get(gateway->config, "group_revisions"), group) ? MEMBERSHIP_YES
                                                                               : MEMBERSHIP_UNKNOWN;
    for (size_t i = 0; i < value_count(groups); i++)
        if (text_equal(value_as_text(value_at(groups, i), NULL), group))
            return MEMBERSHIP_YES;
    return MEMBERSHIP_NO;
}

void fleet_gateway_log_unknown_membership(const struct fleet_gateway *gateway, const char *group) {
    log_error("cannot tell whether %s is in @%s: its status names no groups, and %s", gateway->name,
              group,
              gateway->config ? "its retained config is truncated"
                              : "the broker has no config of it that this login may read");
}
