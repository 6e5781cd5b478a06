/* The TCP half of a link. */
#pragma once

#include "readers/transport/transport.h"

#define TCP_SCHEME "tcp://"

struct tcp_address {
    char host[256];
    char service[8];
};

/* For a port that is no file. Fails, with how to write it, if it looks like a network address. */
enum status tcp_suggest_scheme(const char *port, struct error *error);
enum status tcp_parse(const char *port, struct tcp_address *address, struct error *error);
enum status tcp_open(struct transport *transport, const struct transport_request *request,
                     struct error *error);
