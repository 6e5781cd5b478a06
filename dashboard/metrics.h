/* The whole fleet in Prometheus's text format. */
#pragma once

#include "dashboard/broker_client.h"
#include "dashboard/respond.h"

struct piecewise_body metrics_body(const struct broker_client *broker);
