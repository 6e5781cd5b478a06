#include "mqtt/send_window.h"

#include "base/clock.h"

#define QUEUE_MS 600
#define FIRST_BYTES 8192
#define FEWEST_BYTES 4096
/* Enough to fill a network. `bytes` may grow further, which only allows larger batches. */
#define MOST_IN_FLIGHT_BYTES 65536
#define MOST_BYTES (16 * 1024 * 1024)
/* A short burst may pass faster than a steady flow, so a sample allows at most this times its
 * bytes. */
#define GROWTH 3
#define MEASURE_AGAIN_MS 10000
#define SMALL_BYTES 1024

struct send_window send_window_new(void) {
    return (struct send_window){.bytes = FIRST_BYTES, .round_trip_ms = NEVER};
}

bool send_window_has_room(const struct send_window *window, size_t bytes_in_flight) {
    /* Two batches are a little less than the window, and a third would be far more. */
    return !window->is_measuring && bytes_in_flight < window->bytes / 4 * 3 &&
           bytes_in_flight < MOST_IN_FLIGHT_BYTES;
}

size_t send_window_batch_bytes(const struct send_window *window, size_t bytes_in_flight) {
    if (!send_window_has_room(window, bytes_in_flight))
        return SMALL_BYTES;
    return window->was_late ? window->bytes / 2 : SIZE_MAX;
}

void send_window_acknowledged(struct send_window *window, struct send_window_sample sample,
                              int64_t now_ms) {
    int64_t took_ms = now_ms > sample.sent_ms ? now_ms - sample.sent_ms : 1;
    bool ends_measuring = window->is_measuring && sample.was_measuring;
    if (took_ms < window->round_trip_ms ||
        (ends_measuring && sample.bytes_in_flight <= 2 * SMALL_BYTES))
        window->round_trip_ms = took_ms;
    if (ends_measuring || took_ms == window->round_trip_ms) {
        window->measured_at_ms = now_ms;
        window->is_measuring = false;
    }

    int64_t allowed_ms = window->round_trip_ms + QUEUE_MS;
    int64_t fitting = (int64_t)sample.bytes_in_flight * allowed_ms / took_ms;
    if (took_ms > allowed_ms) {
        window->was_late = true;
        if (fitting < (int64_t)window->bytes)
            window->bytes = fitting > FEWEST_BYTES ? (size_t)fitting : FEWEST_BYTES;
        window->is_measuring |= now_ms - window->measured_at_ms >= MEASURE_AGAIN_MS;
        return;
    }
    int64_t shown = min_i64(fitting, (int64_t)sample.bytes_in_flight * GROWTH);
    if (shown > (int64_t)window->bytes)
        window->bytes = (size_t)min_i64(shown, MOST_BYTES);
}
