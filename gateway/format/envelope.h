/* What the formats' messages have in common. */
#pragma once

#include "gateway/format/format.h"

/* Writes the members that say whose batch it is, with `prefix` before each key and no comma at
 * either end. */
void envelope_write_origin(const struct format_job *job, const char *prefix, struct buffer *out);

typedef void record_writer(const struct format_job *job, const struct record *record, void *context,
                           struct buffer *out);

/* Writes as many records as fit, with commas between them, and then `closing`. Returns how many. */
size_t envelope_write_records(const struct format_job *job, record_writer *write, void *context,
                              const char *closing, struct buffer *out);
