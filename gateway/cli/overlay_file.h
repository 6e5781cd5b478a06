/* The file that `rollout` publishes. */
#pragma once

#include "base/value.h"

/* A new `desired` message with the file's overlay under `revision`. The file holds the bare
 * overlay, or such a message, whose own revision is dropped. NULL on an error, which names the file
 * and the line, and quotes no value. */
struct value *overlay_file_read(const char *path, const char *revision, struct error *error);
