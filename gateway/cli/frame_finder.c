#include "gateway/cli/frame_finder.h"

#include <stdlib.h>

static void find(struct frame_finder *finder, bool is_idle) {
    const struct driver *driver = finder->driver;
    struct frame frame;
    while (framer_next(&finder->framer, driver, finder->state, is_idle, &frame, &finder->counts)) {
        bool is_known = driver->decode(finder->state, &frame, &finder->sink) != FRAME_MALFORMED;
        bool is_frame = is_known || framer_keep_or_reject(&finder->framer, driver, finder->state,
                                                          &finder->counts);
        if (is_frame && finder->found)
            finder->found(finder->sink.context, &frame, is_known);
    }
}

void frame_finder_feed(struct frame_finder *finder, struct bytes bytes) {
    if (!finder->state)
        finder->state = driver_state_new(finder->driver, finder->options);
    finder->fed_bytes += bytes.size;
    framer_feed(&finder->framer, bytes);
    find(finder, false);
}

void frame_finder_flush(struct frame_finder *finder) {
    find(finder, true);
}

void frame_finder_free(struct frame_finder *finder) {
    framer_free(&finder->framer);
    free(finder->state);
}
