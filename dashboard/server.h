/* The HTTP server and its routes. It has no thread: its owner polls `fd`, and runs it. */
#pragma once

#include "dashboard/event_streams.h"
#include "dashboard/pending_commands.h"
#include "dashboard/pending_overlays.h"

struct server {
    struct dashboard_client *broker;
    struct event_streams *streams;
    struct pending_commands *commands;
    struct overlays *overlays;
    struct pending_overlays *pending_overlays;
    struct MHD_Daemon *daemon;
    size_t large_body_bytes; /* held for requests that may be larger than a command */
    int fd;
};

/* Takes over the listening socket. `server` must not be moved afterwards. */
enum status server_start(struct server *server, struct dashboard_client *broker, int listening_fd,
                         struct error *error);
/* Call it even if server_start() failed. */
void server_stop(struct server *server);
void server_run(struct server *server);
int64_t server_deadline_ms(const struct server *server, int64_t now_ms);
