/* A broker's address: mqtt://, mqtts://, ws:// or wss://, a host, and optionally port and path. */
#pragma once

#include "base/error.h"

struct mqtt_url {
    bool tls;
    bool websocket;
    char host[256]; /* lower case; an IPv6 address has no brackets */
    int port;
    char path[256]; /* of a WebSocket, else empty */
    char text[544]; /* all of it, with the port and without a query: safe to show */
};

/* The error never repeats the text, which may hold a password by mistake. */
enum status mqtt_url_parse(const char *text, struct mqtt_url *url, struct error *error);
