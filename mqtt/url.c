#include "mqtt/url.h"

#include "base/memory.h"
#include "base/text.h"

#include <arpa/inet.h>
#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct url_scheme {
    const char *prefix;
    bool tls;
    bool websocket;
    int port;
};

static const struct url_scheme schemes[] = {
    {.prefix = "mqtt://", .port = 1883},
    {.prefix = "mqtts://", .port = 8883, .tls = true},
    {.prefix = "ws://", .port = 80, .websocket = true},
    {.prefix = "wss://", .port = 443, .tls = true, .websocket = true},
};

static enum status refuse(struct error *error, const char *why) {
    return error_set(error, STATUS_INVALID_ARGUMENT, "%s", why);
}

static const struct url_scheme *scheme_of(const char *text) {
    for (size_t i = 0; i < COUNT_OF(schemes); i++)
        if (strncasecmp(text, schemes[i].prefix, strlen(schemes[i].prefix)) == 0)
            return &schemes[i];
    return NULL;
}

/* Each of these returns what follows its part, or NULL if the part is malformed. */
static const char *take_host(const char *text, struct mqtt_url *url) {
    bool bracketed = text[0] == '[';
    const char *start = text + bracketed;
    size_t size = strcspn(start, bracketed ? "]" : ":/");
    if (size == 0 || size >= sizeof url->host || (bracketed && start[size] != ']'))
        return NULL;
    for (size_t i = 0; i < size; i++) {
        int letter = (unsigned char)start[i];
        if (!isalnum(letter) && !strchr("-_.:", letter))
            return NULL;
        url->host[i] = (char)tolower(letter);
    }
    struct in6_addr address;
    if (bracketed && inet_pton(AF_INET6, url->host, &address) != 1)
        return NULL;
    return start + size + bracketed;
}

static const char *take_port(const char *text, struct mqtt_url *url) {
    if (text[0] == ':') {
        size_t digits = strspn(++text, "0123456789");
        long port = digits > 0 && digits <= 5 ? strtol(text, NULL, 10) : 0;
        if (port < 1 || port > 65535)
            return NULL;
        url->port = (int)port;
        text += digits;
    }
    return text[0] == '\0' || text[0] == '/' ? text : NULL;
}

static enum status take_path(const char *text, struct mqtt_url *url, struct error *error) {
    if (!url->websocket)
        return strlen(text) <= 1 ? STATUS_OK : refuse(error, "only ws:// and wss:// take a path");
    if (strlen(text) >= sizeof url->path)
        return refuse(error, "the path is longer than 255 bytes");
    /* Paho takes the last colon of the whole address for the port's. */
    for (const char *at = text; *at; at++)
        if (!isgraph((unsigned char)*at) || strchr(":[]", *at))
            return refuse(error, "the path has a space or other character that needs %-encoding");
    text_set(url->path, sizeof url->path, text[0] ? text : "/mqtt");
    return STATUS_OK;
}

enum status mqtt_url_parse(const char *text, struct mqtt_url *url, struct error *error) {
    const struct url_scheme *scheme = scheme_of(text);
    if (!scheme)
        return refuse(error, "a broker's URL starts with mqtt://, mqtts://, ws:// or wss://");
    *url =
        (struct mqtt_url){.tls = scheme->tls, .websocket = scheme->websocket, .port = scheme->port};
    text += strlen(scheme->prefix);
    if (memchr(text, '@', strcspn(text, "/")))
        return refuse(error,
                      "the login belongs in mqtt.username and mqtt.password, not in the URL");
    if (!(text = take_host(text, url)))
        return refuse(error, "the host must be a name, an IPv4 address or an [IPv6] address");
    if (!(text = take_port(text, url)))
        return refuse(error, "the port must be a number from 1 to 65535");
    if (take_path(text, url, error) != STATUS_OK)
        return error->code;
    snprintf(url->text, sizeof url->text, strchr(url->host, ':') ? "%s[%s]:%d%.*s" : "%s%s:%d%.*s",
             scheme->prefix, url->host, url->port, (int)strcspn(url->path, "?"), url->path);
    return STATUS_OK;
}
