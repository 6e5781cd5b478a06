/* "Did you mean": the known name that a wrong one was probably meant to be. */
#pragma once

#include <stddef.h>

/* Starts as {.given = name}, and is then offered each known name. */
struct suggestion {
    const char *given;
    const char *name; /* the likeliest so far, or NULL while none is likely */
    size_t cost;
};

void suggestion_offer(struct suggestion *suggestion, const char *name);
