/* The listening socket. */
#pragma once

#include "dashboard/settings.h"

struct listener {
    int fd;
    int port; /* the one that was taken, where 0 was asked for */
    bool is_loopback;
    bool is_wildcard;
};

enum status listener_open(struct listener *listener, const struct authority *where,
                          struct error *error);
