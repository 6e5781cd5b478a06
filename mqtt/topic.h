/* Topic names and filters. Brokers hang up on a bad one, and Paho does not check. */
#pragma once

#include "base/error.h"

/* A topic to publish to: UTF-8 with no wildcard and no control character. */
enum status mqtt_topic_check(const char *topic, struct error *error);
/* A filter to subscribe to: the same, with + and # where they may stand. */
enum status mqtt_filter_check(const char *filter, struct error *error);
bool mqtt_filter_matches(const char *filter, const char *topic);
