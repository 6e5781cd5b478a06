/* Asks a gateway whose retained status says "online" whether it is, with one `gateway.info`. Any
 * reply will do, even a refusal. Otherwise it would be unknown until its next health message, as
 * it is where the dashboard may not publish. */
#pragma once

#include "dashboard/dashboard_client.h"

struct probes {
    struct dashboard_client *broker;
    int64_t due_ms;
    bool looks_again; /* after the walk that is under way */
    size_t next_slot;
    uintptr_t first_context; /* of the first probe, until the broker has taken it */
    enum {
        PROBES_UNTRIED,
        PROBES_ALLOWED,
        PROBES_FORBIDDEN
    } right;
};

void probes_init(struct probes *probes, struct dashboard_client *broker);
/* Call it when a status comes. */
void probes_look_soon(struct probes *probes, int64_t now_ms);
void probes_take_event(struct probes *probes, const struct mqtt_event *event);
/* Sends what is due, and returns when to call again. */
int64_t probes_step(struct probes *probes, int64_t now_ms);
