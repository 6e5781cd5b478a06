/* The dashboard's settings, from its flags, their variables and the configuration file. */
#pragma once

#include "config/client.h"

#define DEFAULT_LISTEN "127.0.0.1:8080"
#define TOKEN_VARIABLE "RFID2MQTT_DASHBOARD_TOKEN"

/* HOST[:PORT], as in a URL. */
struct authority {
    char host[256]; /* an IPv6 address has no brackets */
    int port;       /* -1 if absent */
};

struct dashboard_settings {
    struct client_config client;
    struct authority listen;
    struct value *allowed_hosts; /* a list of text */
    char *token;
    bool token_is_generated;
    bool read_only;
    char *tls_chain; /* PEM text; NULL for plain HTTP */
    char *tls_key;
};

bool authority_parse(const char *text, struct authority *authority);

/* Free `settings` whatever the result. */
enum status settings_load(struct dashboard_settings *settings, const struct value *options,
                          const struct source *source, struct error *error);
void settings_free(struct dashboard_settings *settings);
