/* One command on its way through a broker: the request, and its reply with the pages joined. */
#pragma once

#include "gateway/cli/client_request.h"

/* For the reply to travel, and for an operation that began just in time to end. */
#define REPLY_GRACE_MS 3000
/* A status of offline may be about to change, if the gateway is starting. */
#define OFFLINE_GRACE_MS 1000

struct broker_request {
    struct value *body;  /* what to publish */
    struct value *reply; /* so far, or NULL */
    bool follows_pages;
    struct buffer json_parts;
};

enum reply_progress {
    REPLY_WHOLE,
    REPLY_HAS_MORE, /* `body` now asks for the next page */
    REPLY_UNREADABLE,
};

/* With a cursor or a limit among the arguments, only that one page is asked for. */
void broker_request_init(struct broker_request *request, const struct client_request *call);
void broker_request_free(struct broker_request *request);
/* Whether the gateway leaves the broker to carry it out, and replies once it is back. */
bool broker_request_reconnects(const struct broker_request *request);
bool broker_request_is_answered_by(const struct broker_request *request, const struct value *reply);
/* Takes over `reply`, the answer to `body`. A page that fails becomes the whole reply. */
enum reply_progress broker_request_take_reply(struct broker_request *request, struct value *reply,
                                              struct error *error);
