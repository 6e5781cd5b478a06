#include "readers/core/epc_pattern.h"

#include <string.h>

bool epc_pattern_is_valid(const char *text) {
    return text[0] != '\0' && text[strspn(text, "0123456789ABCDEFabcdef*?")] == '\0';
}

static int digit_at(struct bytes epc, size_t at) {
    return epc.data[at / 2] >> (at % 2 ? 0 : 4) & 0x0F;
}

/* Only the last star met is ever retried, so the steps are at most the two lengths multiplied. */
bool epc_pattern_matches(const char *pattern, struct bytes epc) {
    const char *after_star = NULL;
    size_t retry_at = 0;
    for (size_t at = 0; at < epc.size * 2;) {
        if (*pattern == '*') {
            after_star = ++pattern;
            retry_at = at;
            if (*pattern == '\0')
                return true;
        } else if (*pattern == '?' || hex_digit(*pattern) == digit_at(epc, at)) {
            pattern++;
            at++;
        } else if (after_star) {
            pattern = after_star;
            at = ++retry_at;
        } else {
            return false;
        }
    }
    return pattern[strspn(pattern, "*")] == '\0';
}
