/* The whole fleet in Prometheus's text format. */
#pragma once

#include "dashboard/dashboard_client.h"
#include "dashboard/respond.h"

struct piecewise_body metrics_body(const struct dashboard_client *broker);
