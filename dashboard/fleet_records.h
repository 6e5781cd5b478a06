/* Gateways as the page and /api/fleet get them. Values that are out of date are left out. */
#pragma once

#include "dashboard/dashboard_client.h"
#include "dashboard/respond.h"

/* A new record: its last health, with "gateway", "state" and "readers", and where they are known
 * "heard_s_ago", "health_s_ago", and for one that is offline "reason" and "offline_since" or
 * "offline_before". Without the broker the state is "unknown", and "last_state" has the other. */
struct value *gateway_record(const struct fleet *fleet, const struct watched_gateway *gateway,
                             int64_t now_ms);
/* False for one that is removed. */
bool gateway_is_in_scope(const struct watched_gateway *gateway, const struct fleet_scope *scope);

struct piecewise_body fleet_body(const struct dashboard_client *broker);
