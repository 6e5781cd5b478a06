/* The gateway's topics, built and parsed here for every program. They have three shapes:
 *
 *     PREFIX/GATEWAY/LEAF          status, health, config, events, presence, cmd, reply, desired,
 *                                  check
 *     PREFIX/GATEWAY/READER/LEAF   status, tags, events, cmd, reply
 *     PREFIX/@GROUP/LEAF           cmd, desired
 */
#pragma once

#include "base/buffer.h"

/* In place of a gateway or a reader, it makes the topic a filter. */
#define TOPIC_ANY "+"

struct topic {
    const char *prefix;  /* NULL for only the levels below it */
    const char *gateway; /* or NULL, with a group */
    const char *group;   /* without its mark; or NULL */
    const char *reader;  /* or NULL */
    const char *leaf;
};

/* Adds the topic's text to `out`. */
void topic_write(const struct topic *topic, struct buffer *out);
/* The same text, for the caller to free. */
char *topic_text(const struct topic *topic);

/* NULL unless `text` has two or three levels below `prefix`. The names are as they came, and may be
 * empty or of any length. The result holds its own copy of them: free it with free(). */
struct topic *topic_parse(const char *prefix, const char *text);

/* `parent` must not be empty. */
bool topic_is_at_or_under(const char *text, const char *parent);

/* Whether a reader of this name would sit on one of the gateway's own topics. */
bool topic_word_is_reserved(const char *name);

/* Whether `gateway` may answer a request that came on `command` at the request's response topic,
 * which may be NULL. It must lie at or under the reply topic beside `command` or, for a group, the
 * gateway's own; or else under `reply_prefix` (may be NULL) and outside the prefix. */
bool topic_may_carry_reply(const char *response_topic, const struct topic *command,
                           const char *gateway, const char *reply_prefix);
