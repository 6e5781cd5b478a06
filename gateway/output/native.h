/* The gateway's own format, which other outputs build on. */
#pragma once

#include "gateway/output/output.h"

extern const struct output output_native;

/* As envelope_write_records, with each record as a native object. */
size_t native_write_records(const struct output_batch *batch, size_t max_bytes, const char *closing,
                            struct buffer *out);
/* A new record with the fields that the native format gives this one, in their order. */
struct value *native_describe(const struct output_batch *batch, const struct record *record);
