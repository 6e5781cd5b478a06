/* The replies to a tag command: one frame for each tag that took it, or one status. */
#pragma once

#include "readers/mu/protocol.h"

/* Its bytes hold only during the call that passes it on. */
struct mu_answer {
    struct tag_report tag; /* PC, EPC, in `data` what was read, and in `count` how often */
    int status;
};

struct mu_listener {
    void *context;
    void (*hear)(void *context, const struct mu_answer *answer);
};

/* Sends a tag command, once, and passes on each tag's answer. Fails if any tag failed. */
enum status mu_ask_tags(struct reader *reader, uint8_t code, struct bytes data,
                        struct mu_listener listener, struct error *error);
