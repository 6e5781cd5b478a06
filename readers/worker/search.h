/* A running reader's attempts at detection, and what it listens for between them. */
#pragma once

#include "readers/worker/managed_reader.h"

/* One attempt. On success the reader's tags are still held back; see pushed_frames.h. */
enum status search_attempt(struct managed_reader *managed, struct error *error);
/* Between attempts. Returns when to call again, or 0 if a reader has pushed a frame, so that the
 * next attempt is due now. */
int64_t search_listen(struct managed_reader *managed);
