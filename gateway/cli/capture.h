/* Bytes from a reader as users have them: binary, text as people paste it, or a trace. */
#pragma once

#include "gateway/cli/paste.h"
#include "readers/core/driver.h"

/* Bytes that arrived together. */
struct capture_piece {
    struct bytes bytes;
    enum paste_direction direction;
    const char *port; /* "" outside a trace */
    int64_t wall_ms;  /* 0 outside a trace */
};

struct capture_listener {
    void *context;
    void (*take)(void *context, const struct capture_piece *piece);
    /* A line had text that might be bytes, and was not taken. It `is_error` if it surely was meant
     * to be bytes. */
    void (*left_out)(void *context, int line, const char *message, bool is_error);
};

/* Detects the format from the content. Where that can be read in several ways, the one that gives
 * most of the driver's frames wins. `options` are the driver's, and may be NULL. Returns
 * whether it had text other than comments and the lines of a trace. */
bool capture_parse(struct bytes input, const struct driver *driver, const struct value *options,
                   const struct capture_listener *listener);
