#include "readers/core/match.h"

#include "base/text.h"

#include <ctype.h>
#include <string.h>

#define SEPARATORS ":- "

bool match_serial_equals(const char *a, const char *b) {
    for (;; a++, b++) {
        a += strspn(a, SEPARATORS);
        b += strspn(b, SEPARATORS);
        if (!*a || toupper((unsigned char)*a) != toupper((unsigned char)*b))
            return !*a && !*b;
    }
}

bool match_is_same(const struct caller_match *a, const struct caller_match *b) {
    bool has_same_serial =
        a->serial && b->serial ? match_serial_equals(a->serial, b->serial) : a->serial == b->serial;
    return has_same_serial && text_equal(a->peer, b->peer) &&
           bytes_equal(a->registration, b->registration);
}

size_t match_rank(const struct caller_match *match) {
    return 4 * match->registration.size + (match->serial ? 2 : 0) + (*match->peer ? 1 : 0);
}
