/* The whole fleet in Prometheus's text format. */
#pragma once

#include "dashboard/broker_client.h"

#define METRICS_TYPE "text/plain; version=0.0.4; charset=utf-8"

void metrics_write(const struct broker_client *broker, struct buffer *out);
