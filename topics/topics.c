#include "topics/topics.h"

#include "base/memory.h"
#include "base/text.h"
#include "mqtt/topic.h"

#include <stdlib.h>
#include <string.h>

#define GROUP_MARK '@'

static void write_level(const char *level, struct buffer *out) {
    if (!level)
        return;
    buffer_add_text(out, level);
    buffer_add_u8(out, '/');
}

void topic_write(const struct topic *topic, struct buffer *out) {
    write_level(topic->prefix, out);
    if (topic->group)
        buffer_add_u8(out, GROUP_MARK);
    write_level(topic->group ? topic->group : topic->gateway, out);
    write_level(topic->reader, out);
    buffer_add_text(out, topic->leaf);
}

char *topic_text(const struct topic *topic) {
    struct buffer buffer = {0};
    topic_write(topic, &buffer);
    char *text = text_copy(buffer_text(&buffer));
    buffer_free(&buffer);
    return text;
}

struct topic *topic_parse(const char *prefix, const char *text) {
    size_t prefix_length = strlen(prefix);
    if (!text_starts_with(text, prefix) || text[prefix_length] != '/')
        return NULL;
    size_t levels = mqtt_topic_levels(text + prefix_length + 1);
    if (levels != 2 && levels != 3)
        return NULL;

    size_t size = strlen(text) + 1;
    struct topic *topic = memory_new(sizeof *topic + size);
    char *copy = memcpy(topic + 1, text, size);
    copy[prefix_length] = '\0';
    topic->prefix = copy;
    char *rest = copy + prefix_length + 1;
    const char *owner = strsep(&rest, "/");
    if (owner[0] == GROUP_MARK)
        topic->group = owner + 1;
    else
        topic->gateway = owner;
    if (levels == 3)
        topic->reader = strsep(&rest, "/");
    topic->leaf = rest;
    return topic;
}

static bool is_among(const char *word, const char *const *words) {
    while (*words && !text_equal(word, *words))
        words++;
    return *words != NULL;
}

bool topic_word_is_reserved(const char *name) {
    static const char *const words[] = {"status", "health", "config",  "events", "presence",
                                        "cmd",    "reply",  "desired", "tags",   NULL};
    return is_among(name, words);
}

/* What follows `parent` in a topic that is it or lies under it, else NULL. */
static const char *below(const char *text, const char *parent) {
    size_t length = strlen(parent);
    if (strncmp(text, parent, length) != 0)
        return NULL;
    if (text[length] == '/' && parent[length - 1] != '/')
        return text + length + 1;
    return text[length] == '\0' || parent[length - 1] == '/' ? text + length : NULL;
}

bool topic_is_at_or_under(const char *text, const char *parent) {
    return below(text, parent) != NULL;
}

static bool is_under_reply_topic(const char *text, struct topic beside) {
    /* GATEWAY/reply/tags would pass for the tags of a reader named "reply". */
    static const char *const reader_leaves[] = {"cmd", "status", "tags", "events", NULL};
    beside.leaf = "reply";
    char *reply_topic = topic_text(&beside);
    const char *rest = below(text, reply_topic);
    free(reply_topic);
    return rest && !is_among(rest, reader_leaves);
}

bool topic_may_carry_reply(const char *response_topic, const struct topic *command,
                           const char *gateway, const char *reply_prefix) {
    struct error error;
    if (!response_topic || mqtt_topic_check(response_topic, &error))
        return false;
    if (!below(response_topic, command->prefix))
        return reply_prefix && below(response_topic, reply_prefix);
    const struct topic own = {.prefix = command->prefix, .gateway = gateway};
    return is_under_reply_topic(response_topic, *command) ||
           (command->group && is_under_reply_topic(response_topic, own));
}
