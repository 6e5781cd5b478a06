/* A list in a file that someone else writes. One thread at a time. */
#pragma once

#include "gateway/lists/table.h"

#include <stdatomic.h>

#define MAX_LIST_FILE_BYTES ((size_t)256 << 20)

/* Both give a new table, or NULL on an error. They give up once `is_stopping` (may be NULL) is set.
 * The first leaves the line in `error->line`; the second begins the message with file and line. */
struct list_table *list_file_parse(struct bytes text, const atomic_bool *is_stopping,
                                   struct error *error);
struct list_table *list_file_read(const char *path, const atomic_bool *is_stopping,
                                  struct error *error);
