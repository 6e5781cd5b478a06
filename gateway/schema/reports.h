/* The `reports` and `presence` blocks, whose keys the pipeline and the outputs share. */
#pragma once

#include "base/param.h"

/* The top-level `reports`, a record with the fallback "{}". */
extern const struct param reports_block_keys[];
/* A reader's own `reports`, an optional record. */
extern const struct param reader_reports_block_keys[];
/* The top-level `presence`, an optional record. */
extern const struct param presence_block_keys[];

/* Checks what the tables cannot, in a document that has passed them. */
enum status reports_check(const struct value *document, struct error *error);
