/* A record of the bytes on every port, for reporting faults. One line for each read or write:
 *
 *   2026-12-25T08:30:00.123Z /dev/ttyUSB0 > A0 03 FF 72 EC
 *   2026-12-25T08:30:00.131Z /dev/ttyUSB0 < A0 05 01 72 01 09 DE
 *
 * ">" is to the reader. Bytes that may hold a password or key are each written "**". */
#pragma once

#include "base/buffer.h"

#define TRACE_HEADER "# rfid2mqtt trace 1"

struct trace;

struct trace *trace_open(const char *path, struct error *error);
void trace_close(struct trace *trace);
void trace_add_line(struct buffer *text, const char *port, bool is_sent, struct bytes bytes,
                    bool is_masked);
/* Safe from any thread. */
void trace_record(struct trace *trace, const char *port, bool is_sent, struct bytes bytes,
                  bool is_masked);
