/* Topic names and filters. Brokers hang up on a bad one, and Paho does not check. */
#pragma once

#include "base/buffer.h"

/* Text that may stand in a packet: not empty, UTF-8, with no control character. */
enum status mqtt_text_check(const char *text, struct error *error);
/* A topic to publish to: such text, with no wildcard. */
enum status mqtt_topic_check(const char *topic, struct error *error);
/* A filter to subscribe to: the same, with + and # where they may stand. */
enum status mqtt_filter_check(const char *filter, struct error *error);
bool mqtt_filter_matches(const char *filter, const char *topic);
size_t mqtt_topic_levels(const char *topic);
/* Adds text as a part of a URL's query, as Azure wants it in topics and tokens. */
void mqtt_percent_encode(struct buffer *out, const char *text);
