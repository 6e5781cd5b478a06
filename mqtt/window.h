/* How many bytes may be in flight. Pure.
 *
 * A reply cannot overtake what has been written to the socket, so the window is kept to what the
 * link carries in a round trip and about half a second. Each acknowledgement measures that: so many
 * bytes were in flight when its message left, and they took so long. The round trip of the empty
 * link is the shortest that has been seen, and is measured again when delays last. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct window {
    size_t bytes;
    int64_t round_trip_ms;
    int64_t measured_at_ms;
    bool was_late;     /* until then nothing speaks against full batches */
    bool is_measuring; /* the next message is to be small, and to travel alone */
};

/* For a new connection. */
struct window window_new(void);
bool window_has_room(const struct window *window, size_t bytes_in_flight);
/* The size for the next message, if it can have any. It is small where there is no room. */
size_t window_batch_bytes(const struct window *window, size_t bytes_in_flight);

/* What is known of a message when it is sent. */
struct window_sample {
    int64_t sent_ms;
    size_t bytes_in_flight; /* with its own */
    bool was_measuring;
};

void window_acknowledged(struct window *window, struct window_sample sample, int64_t now_ms);
