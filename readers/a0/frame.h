/* The framing that r600 and mu share. Their commands mean different things.
 *
 *   A0  Len  Address  Code  Data...  Check
 *
 * Len counts what follows it. All the bytes, Check included, add up to zero. */
#pragma once

#include "base/buffer.h"
#include "readers/core/frame.h"

#define A0_MAX_DATA_BYTES 252

/* Shaped as a driver's `scan` and `encode`. Neither uses `state`. */
enum scan a0_scan(void *state, struct bytes input, struct frame *frame);
void a0_encode(void *state, int address, uint8_t code, struct bytes data, struct buffer *out);
