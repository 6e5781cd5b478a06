/* What tells one reader's caller from the others on a listen:// port. */
#pragma once

#include "readers/transport/transport.h"

#define MAX_SERIAL_BYTES 64
/* Of a registration or a heartbeat. Serial servers allow 40. */
#define MAX_SERVER_TEXT_BYTES 128

/* What is absent is true of every caller. The pointers are borrowed from the configuration. */
struct caller_match {
    const char *serial;
    char peer[PEER_TEXT_SIZE];
    struct bytes registration;
    bool registration_is_text;
};

/* Case does not count, nor do the colons, hyphens and spaces that labels have. */
bool match_serial_equals(const char *a, const char *b);
bool match_is_same(const struct caller_match *a, const struct caller_match *b);
/* Of two that fit one caller, the higher gets it: the longer registration counts most, then a
 * serial number, then a peer. */
size_t match_rank(const struct caller_match *match);
