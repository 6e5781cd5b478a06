/* `mqtt.topics`: topics of the user's choice for tags, for a reader's events and for presence. A
 * template is a topic in which {gateway} and {reader} stand for those names. Pure. */
#pragma once

#include "mqtt/config.h"
#include "topics/topics.h"

/* Adds the topic's text to `out`: from the template that `templates` (may be NULL) has for its
 * leaf, or else as topic_write does. The gateway's own events have no template, since rollouts and
 * dashboards look for them. */
void topic_write_with_templates(const struct value *templates, const struct topic *topic,
                                struct buffer *out);

/* Refuses a template that gives no topic that the broker takes, or that could give one of the
 * gateways' other topics or one under `other_prefix` (may be NULL). `readers` is a record by name.
 * Errors carry key path and line. */
enum status topic_templates_check(const struct mqtt_config *broker, const char *gateway,
                                  const struct value *readers, const char *other_prefix,
                                  struct error *error);
