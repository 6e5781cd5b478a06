#include "mqtt/topic.h"

#include "base/text.h"

#include <string.h>

#define MAX_TOPIC_BYTES 65535

/* MQTT lets a broker hang up on control characters and non-characters, and Mosquitto does. */
static bool is_allowed(const uint8_t *character, size_t size) {
    uint32_t code = size == 1 ? character[0] : character[0] & (0xFFu >> (size + 1));
    for (size_t i = 1; i < size; i++)
        code = code << 6 | (character[i] & 0x3Fu);
    bool is_control = code < 0x20 || (code >= 0x7F && code <= 0x9F);
    bool is_non_character = (code >= 0xFDD0 && code <= 0xFDEF) || (code & 0xFFFE) == 0xFFFE;
    return !is_control && !is_non_character;
}

enum status mqtt_text_check(const char *text, struct error *error) {
    struct bytes rest = bytes_of_text(text);
    if (rest.size == 0 || rest.size > MAX_TOPIC_BYTES)
        return error_set(error, STATUS_INVALID_ARGUMENT, "must have 1 to %d bytes",
                         MAX_TOPIC_BYTES);
    while (rest.size > 0) {
        size_t size = text_utf8_length(rest);
        if (size == 0 || !is_allowed(rest.data, size))
            return error_set(error, STATUS_INVALID_ARGUMENT,
                             "must be UTF-8 with no control character");
        rest = bytes_slice(rest, size, rest.size - size);
    }
    return STATUS_OK;
}

enum status mqtt_topic_check(const char *topic, struct error *error) {
    if (mqtt_text_check(topic, error) != STATUS_OK)
        return error_prefix(error, "not a topic");
    if (strpbrk(topic, "+#"))
        return error_set(error, STATUS_INVALID_ARGUMENT, "not a topic: must have no + or #");
    return STATUS_OK;
}

enum status mqtt_filter_check(const char *filter, struct error *error) {
    if (mqtt_text_check(filter, error) != STATUS_OK)
        return error_prefix(error, "not a topic filter");
    for (const char *at = strpbrk(filter, "+#"); at; at = strpbrk(at + 1, "+#")) {
        bool starts_level = at == filter || at[-1] == '/';
        bool ends_level = at[1] == '\0' || (at[0] == '+' && at[1] == '/');
        if (!starts_level || !ends_level)
            return error_set(error, STATUS_INVALID_ARGUMENT,
                             "not a topic filter: + and # each fill a level, and # is the last");
    }
    return STATUS_OK;
}

bool mqtt_filter_matches(const char *filter, const char *topic) {
    if (topic[0] == '$' && filter[0] != '$')
        return false;
    while (filter[0] != '#') {
        size_t wanted = strcspn(filter, "/");
        size_t found = strcspn(topic, "/");
        if (filter[0] != '+' && (wanted != found || memcmp(filter, topic, found) != 0))
            return false;
        filter += wanted;
        topic += found;
        if (filter[0] == '\0' || topic[0] == '\0')
            return filter[0] == topic[0] || strcmp(filter, "/#") == 0;
        filter++;
        topic++;
    }
    return true;
}

size_t mqtt_topic_levels(const char *topic) {
    size_t levels = 1;
    for (; *topic; topic++)
        levels += *topic == '/';
    return levels;
}

void mqtt_percent_encode(struct buffer *out, const char *text) {
    for (; *text; text++) {
        bool is_letter = (*text >= 'a' && *text <= 'z') || (*text >= 'A' && *text <= 'Z');
        if (is_letter || strchr("0123456789-_.~", *text))
            buffer_add(out, text, 1);
        else
            buffer_printf(out, "%%%02X", (unsigned char)*text);
    }
}
