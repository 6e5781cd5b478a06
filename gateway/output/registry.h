/* All outputs: their configuration keys, and which of them a configuration chooses.
 *
 * `document` is the checked configuration, or what reports_copy_blocks keeps of it. */
#pragma once

#include "gateway/output/output.h"

/* The row `format`, for the top-level `reports` and for a reader's own. */
extern const struct param output_format_keys[];
extern const struct param output_reader_format_keys[];
/* The rows that the outputs add to either, and to `presence`. Filled in before main() runs. */
extern struct param output_reports_keys[];
extern struct param output_presence_keys[];

/* Checks what those rows cannot. Errors carry key path and line. */
enum status output_check_config(const struct value *document, struct error *error);

/* Chooses the format of the first record, and offers it that record and those that follow in the
 * same format. The result borrows from all three arguments. */
struct output_batch output_batch_of(const struct value *document, const char *gateway,
                                    const struct batch *records);
bool output_wants_pass_tags(const struct value *document, const char *reader);
/* A new record: those of the reader's own `reports` keys that bear on its payloads. */
struct value *output_reader_keys(const struct value *document, const char *reader);

/* The service for a value of mqtt.profile, or NULL where the usual topics do. */
const struct output *output_of_profile(const char *profile);
