/* The TCP half of a link. */
#pragma once

#include "readers/link/link.h"

#define TCP_SCHEME "tcp://"

struct tcp_address {
    char host[256];
    char service[8];
};

enum status tcp_parse(const char *port, struct tcp_address *address, struct error *error);
enum status tcp_open(struct link *link, const struct link_request *request, struct error *error);
