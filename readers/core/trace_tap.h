/* A short trace of a reader's port, kept in memory while somebody asks for it. Its text is that of
 * trace.h, with a line that starts with "#" for each thing that happens to the port itself. Any
 * thread may call these. */
#pragma once

#include "base/buffer.h"

#define MAX_TAP_KB 512

struct trace_tap;

struct trace_tap *trace_tap_new(void);
void trace_tap_free(struct trace_tap *tap);
void trace_tap_start(struct trace_tap *tap);
/* Hands its text over to `text`. False if the end is missing, for lack of room. */
bool trace_tap_stop(struct trace_tap *tap, struct buffer *text);

/* These do nothing while it is stopped, or with a NULL `tap`. */

void trace_tap_record(struct trace_tap *tap, const char *port, bool is_sent, struct bytes bytes,
                      bool is_masked);
void trace_tap_note(struct trace_tap *tap, const char *port, const char *text);
/* The last `size` bytes that came have turned out to hold a secret. */
void trace_tap_mask_input(struct trace_tap *tap, size_t size);
/* All but the last `size` bytes that came have been decoded. Those that have not by the end are
 * masked, since nothing says what they hold. */
void trace_tap_set_undecoded(struct trace_tap *tap, size_t size);
