#include "topics/templates.h"

#include "base/memory.h"
#include "base/text.h"
#include "mqtt/topic.h"

#include <fnmatch.h>
#include <stdlib.h>
#include <string.h>

#define GATEWAY_MARK "{gateway}"
#define READER_MARK "{reader}"
#define ANY_NAME "?*" /* for fnmatch */

/* Every topic of every gateway, below the prefix. */
static const char *const own_filters[] = {
    "+/cmd",    "+/+/cmd",         "+/desired",         "+/status", "+/+/status",   "+/health",
    "+/config", "+/check",         "+/reply/#",         "+/events", "+/+/reply/#",  "+/+/events",
    "+/+/tags", "+/homeassistant", "+/+/homeassistant", "+/+/scan", "+/presence/#",
};

static void expand(const char *template, const char *gateway, const char *reader,
                   struct buffer *out) {
    for (const char *at = template; *at;) {
        if (text_starts_with(at, GATEWAY_MARK)) {
            buffer_add_text(out, gateway);
            at += strlen(GATEWAY_MARK);
        } else if (reader && text_starts_with(at, READER_MARK)) {
            buffer_add_text(out, reader);
            at += strlen(READER_MARK);
        } else {
            buffer_add_u8(out, (uint8_t)*at++);
        }
    }
}

void topic_write_with_templates(const struct value *templates, const struct topic *topic,
                                struct buffer *out) {
    bool has_template = topic->reader || text_equal(topic->leaf, "presence");
    const char *template = has_template ? value_text(templates, topic->leaf, NULL) : NULL;
    if (template)
        expand(template, topic->gateway, topic->reader, out);
    else
        topic_write(topic, out);
}

/* Whether the template gives a topic within the filter, for any name of a reader. */
static bool could_match(const char *template, const char *gateway, const char *filter) {
    struct buffer escaped = {0};
    for (const char *at = template; *at; at++) {
        if (strchr("*?[\\", *at))
            buffer_add_u8(&escaped, '\\');
        buffer_add_u8(&escaped, (uint8_t)*at);
    }
    struct buffer pattern = {0};
    expand(buffer_text(&escaped), gateway, ANY_NAME, &pattern);
    char *patterns = text_copy(buffer_text(&pattern));
    char *words = text_copy(filter);
    char *further_patterns = patterns;
    char *further_words = words;
    bool matches = true;
    for (const char *word; matches && (word = strsep(&further_words, "/"));) {
        if (text_equal(word, "#")) {
            further_patterns = NULL;
            break;
        }
        const char *level = strsep(&further_patterns, "/");
        bool is_no_name = text_equal(level, ANY_NAME) && topic_word_is_reserved(word);
        matches = level && (text_equal(word, "+") || (!is_no_name && fnmatch(level, word, 0) == 0));
    }
    matches = matches && !further_patterns;
    free(words);
    free(patterns);
    buffer_free(&pattern);
    buffer_free(&escaped);
    return matches;
}

static enum status check_against(const char *template, const char *gateway, const char *prefix,
                                 const char *filter, struct error *error) {
    char *whole = text_format("%s/%s", prefix, filter);
    enum status status = STATUS_OK;
    if (could_match(template, gateway, whole))
        status =
            error_set(error, STATUS_INVALID_ARGUMENT,
                      "could give a topic in %s, which gateways use for something else", whole);
    free(whole);
    return status;
}

static enum status check_form(const char *template, bool has_reader, struct error *error) {
    struct buffer topic = {0};
    expand(template, "G", has_reader ? "R" : NULL, &topic);
    const char *text = buffer_text(&topic);
    enum status status = mqtt_topic_check(text, error);
    if (!status && strstr(text, READER_MARK))
        status = error_set(error, STATUS_INVALID_ARGUMENT,
                           "cannot have {reader}, since presence spans all readers");
    else if (!status && strpbrk(text, "{}"))
        status = error_set(error, STATUS_INVALID_ARGUMENT,
                           "only {gateway} and {reader} may stand in braces");
    else if (!status && (text_starts_with(text, "$SYS") || text_starts_with(text, "$share") ||
                         text_starts_with(text, "$CONTROL")))
        status = error_set(
            error, STATUS_INVALID_ARGUMENT,
            "$SYS, $share and $CONTROL belong to the broker, which passes no message on there");
    buffer_free(&topic);
    return status;
}

static enum status check_template(const struct mqtt_config *broker, const struct value *template,
                                  const char *gateway, const char *other_prefix,
                                  struct error *error) {
    bool has_reader = !text_equal(template->key, "presence");
    if (broker->profile->own_topics)
        return error_set(error, STATUS_INVALID_ARGUMENT, "%s takes only its own topics",
                         broker->profile->name);
    if (check_form(template->text, has_reader, error))
        return error->code;

    struct buffer given = {0};
    expand(template->text, gateway, NULL, &given);
    char *usual = topic_text(&(struct topic){
        broker->prefix, gateway, .reader = has_reader ? READER_MARK : NULL, .leaf = template->key});
    bool is_usual = text_equal(buffer_text(&given), usual);
    free(usual);
    buffer_free(&given);
    for (size_t i = 0; i < COUNT_OF(own_filters) && !is_usual; i++)
        if (check_against(template->text, gateway, broker->prefix, own_filters[i], error))
            return error->code;
    return other_prefix ? check_against(template->text, gateway, other_prefix, "#", error)
                        : STATUS_OK;
}

/* Adds the template's topics to `taken`, where each is kept under the template's key. Reports and
 * events are numbered apart, so no topic may have both. */
static enum status check_topics(const struct mqtt_profile *profile, const struct value *template,
                                const char *gateway, const struct value *readers,
                                struct value *taken, struct error *error) {
    size_t count = strstr(template->text, READER_MARK) ? value_count(readers) : 1;
    struct buffer topic = {0};
    enum status status = STATUS_OK;
    for (size_t i = 0; i < count && !status; i++) {
        topic.size = 0;
        expand(template->text, gateway, i < value_count(readers) ? value_at(readers, i)->key : NULL,
               &topic);
        const char *other = value_text(taken, buffer_text(&topic), NULL);
        if (other)
            status = error_set(error, STATUS_INVALID_ARGUMENT,
                               "gives %.200s, as mqtt.topics.%s does; each needs its own topic",
                               buffer_text(&topic), other);
        else
            status = mqtt_profile_check_topic(profile, buffer_text(&topic), error);
        value_put_text(taken, buffer_text(&topic), template->key);
    }
    buffer_free(&topic);
    return status;
}

enum status topic_templates_check(const struct mqtt_config *broker, const char *gateway,
                                  const struct value *readers, const char *other_prefix,
                                  struct error *error) {
    struct value *taken = value_new_record();
    enum status status = STATUS_OK;
    for (size_t i = 0; i < value_count(broker->topics) && !status; i++) {
        const struct value *template = value_at(broker->topics, i);
        if (check_template(broker, template, gateway, other_prefix, error) ||
            check_topics(broker->profile, template, gateway, readers, taken, error)) {
            error->line = template->line;
            status = error_prefix(error, "mqtt.topics.%s", template->key);
        }
    }
    value_free(taken);
    return status;
}
