/* How many bytes may be in flight. Pure.
 *
 * A reply cannot overtake what has been written to the socket, so the window is kept to what the
 * network carries in a round trip and about half a second. Each acknowledgement measures that: so
 * many bytes were in flight when its message left, and they took so long. The round trip of the
 * idle network is the shortest that has been seen, and is measured again when delays last. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct send_window {
    size_t bytes;
    int64_t round_trip_ms;
    int64_t measured_at_ms;
    bool was_late;     /* an acknowledgement was; until then batches are of full size */
    bool is_measuring; /* the next message is to be small, and to travel alone */
};

/* For a new connection. */
struct send_window send_window_new(void);
bool send_window_has_room(const struct send_window *window, size_t bytes_in_flight);
/* The size for the next message, if it can have any. It is small where there is no room. */
size_t send_window_batch_bytes(const struct send_window *window, size_t bytes_in_flight);

/* What is known of a message when it is sent. */
struct send_window_sample {
    int64_t sent_ms;
    size_t bytes_in_flight; /* with its own */
    bool was_measuring;
};

void send_window_acknowledged(struct send_window *window, struct send_window_sample sample,
                              int64_t now_ms);
