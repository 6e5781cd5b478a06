/* What the formats have in common. */
#pragma once

#include "gateway/output/output.h"

/* Writes the members that say whose batch it is, with `prefix` before each key and no comma at
 * either end. */
void envelope_write_origin(const struct output_batch *batch, const char *prefix,
                           struct buffer *out);
/* The same without "kind". */
void envelope_write_source(const struct output_batch *batch, const char *prefix,
                           struct buffer *out);

typedef void record_writer(const struct output_batch *batch, const struct record *record,
                           void *context, struct buffer *out);

/* Writes as many records as keep `out` within `max_bytes`, with commas between them, and then
 * `closing`. Returns how many. */
size_t envelope_write_records(const struct output_batch *batch, size_t max_bytes,
                              record_writer *write, void *context, const char *closing,
                              struct buffer *out);
