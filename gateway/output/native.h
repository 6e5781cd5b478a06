/* The gateway's own format, which other outputs build on. */
#pragma once

#include "gateway/output/output.h"

extern const struct output output_native;

/* A new record with the fields that the native format gives this one, in their order. */
struct value *native_describe(const struct output_batch *batch, const struct record *record);
