/* The framing that r600 and mu share; frame.c draws it. Their commands mean different things. */
#pragma once

#include "base/buffer.h"
#include "readers/core/frame.h"

#define A0_MAX_DATA_BYTES 252

/* These serve as a driver's `scan` and `encode`. Neither uses `state`. */
enum scan a0_scan(void *state, struct bytes input, struct frame *frame);
void a0_encode(void *state, int address, uint16_t code, struct bytes data, struct buffer *out);
