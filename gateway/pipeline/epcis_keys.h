/* What EPCIS events say of a reader or a zone: where it is, and what happens there. */
#pragma once

#include "base/param.h"

extern const struct param epcis_keys[];

/* Checks the words and URIs of a block that has passed epcis_keys, or of NULL. */
enum status epcis_keys_check(const struct value *block, const char *path, struct error *error);
