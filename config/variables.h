/* ${NAME} and ${NAME:-default} in a document's strings. $${ stands for a plain ${. */
#pragma once

#include "base/value.h"

/* Expands in place, once: what a variable holds is never expanded. An error names the key under
 * `path` ("" at the top) and the line. */
enum status variables_expand(struct value *value, const char *path, struct error *error);
