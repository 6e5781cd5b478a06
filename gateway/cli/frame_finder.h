/* The frames in a capture, including those whose check is good and whose layout the driver does
 * not know. */
#pragma once

#include "readers/core/framer.h"

/* Called after the sink has had the frame's tags and events. */
typedef void found_frame_handler(void *context, const struct frame *frame, bool is_known);

/* The caller sets the members down to `found`, and leaves the rest zeroed. */
struct frame_finder {
    const struct driver *driver;
    const struct value *options;
    struct sink sink;
    found_frame_handler *found; /* gets the sink's context; may be NULL */

    uint64_t fed_bytes;
    struct frame_counts counts;
    void *state;
    struct framer framer;
};

void frame_finder_feed(struct frame_finder *finder, struct bytes bytes);
/* The line has gone idle, or the capture has ended: no frame goes on past here. */
void frame_finder_flush(struct frame_finder *finder);
void frame_finder_free(struct frame_finder *finder);
