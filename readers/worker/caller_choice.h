/* Which reader a caller is, from what is known of it so far. It does no I/O. */
#pragma once

#include "readers/core/config.h"

struct worker;

/* A reader on a listen:// port. */
struct awaited_reader {
    struct reader_config *config;
    struct worker *worker;
};

struct caller_facts {
    const char *port;
    const char *peer;
    struct bytes received; /* from the start of the connection */
    const char *serial;    /* NULL until it has been asked; empty if it told none */
};

struct caller_choice {
    const struct awaited_reader *reader; /* the best that fits, or NULL */
    bool may_register;                   /* further bytes could complete a registration */
    /* The best of those that fit better still if the caller has their serial number, or NULL. */
    const struct awaited_reader *asker;
    bool readers_differ; /* the readers that it may be do not all have that one's driver and address
                          */
};

struct caller_choice caller_choose(const struct awaited_reader *readers, size_t count,
                                   const struct caller_facts *caller);
/* Adds "registration" or "registration_hex" to the record, where the first bytes look like one.
 * Other bytes may be tags, and are not shown. */
void caller_describe_registration(struct bytes received, struct value *record);
