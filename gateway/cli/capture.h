/* Bytes from a reader as users have them: binary, hex text as people paste it, or a trace. */
#pragma once

#include "base/buffer.h"

/* Bytes that arrived together. */
struct capture_piece {
    struct bytes bytes;
    const char *port; /* "" outside a trace */
    int64_t wall_ms;  /* 0 outside a trace */
};

typedef void capture_handler(void *context, const struct capture_piece *piece);

/* Detects the format from the content, and passes each piece to `take`. An error has the number
 * of the line that could not be parsed. */
enum status capture_parse(struct bytes input, capture_handler *take, void *context,
                          struct error *error);
