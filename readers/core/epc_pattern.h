/* Patterns over an EPC's hex digits, in any case: ? is one digit, and * any number of them. */
#pragma once

#include "base/bytes.h"

/* Whether it is not empty, and has only hex digits and wildcards. */
bool epc_pattern_is_valid(const char *text);
bool epc_pattern_matches(const char *pattern, struct bytes epc);
