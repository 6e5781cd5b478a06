/* What the broker has told of each gateway. Pure.
 *
 * Anyone with a login can publish, so no field of a message is trusted to have its type. */
#pragma once

#include "base/value.h"
#include "gateway/cli/text_index.h"
#include "gateway/remote/overlay_outcome.h"
#include "topics/topics.h"

/* The latest message of each kind, or NULL. */
struct fleet_gateway {
    char *name;
    struct value *status;
    struct value *config;
    struct value *desired;
    struct value *reader_statuses; /* a record, by reader */
    unsigned status_round;         /* the fleet's `round` when its status last came */
    void *work;                    /* the command's own, which it frees */
};

/* A zeroed one is empty. Gateways keep their addresses. */
struct fleet_state {
    struct fleet_gateway **gateways;
    size_t count;
    struct text_index by_name;
    struct value *group_desired; /* a record, by group; or NULL */
    unsigned round;              /* of asking for the statuses */
    size_t retained_count;       /* of the messages so far */
};

enum membership {
    MEMBERSHIP_NO,
    MEMBERSHIP_YES,
    MEMBERSHIP_UNKNOWN,
};

void fleet_state_free(struct fleet_state *fleet);
/* Adds it if it is new. */
struct fleet_gateway *fleet_state_gateway(struct fleet_state *fleet, const char *name);
/* A fleet_message_handler, with the state as its context. It drops other kinds of message. */
void fleet_state_take(void *context, const struct topic *topic, struct value *body, bool retained);
/* By name, with dock-2 before dock-10. */
void fleet_state_sort(struct fleet_state *fleet);

bool fleet_gateway_is_online(const struct fleet_gateway *gateway);
/* Why it is not online, in words. */
const char *fleet_gateway_absence(const struct fleet_gateway *gateway);
struct gateway_topics fleet_gateway_topics(const struct fleet_gateway *gateway);
/* A gateway with no status is in no group. */
enum membership fleet_gateway_membership(const struct fleet_gateway *gateway, const char *group);
/* For a gateway whose membership is unknown. */
void fleet_gateway_log_unknown_membership(const struct fleet_gateway *gateway, const char *group);
