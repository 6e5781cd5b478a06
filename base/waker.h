/* Lets any thread, or a signal handler, interrupt another's poll(). */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct waker {
    int fd; /* readable once woken */
};

/* False, with errno set, if the process is out of descriptors. Waking and closing are still
 * safe. */
bool waker_try_open(struct waker *waker);
/* For use at start-up: it exits on failure. */
void waker_open(struct waker *waker);
void waker_close(struct waker *waker);
void waker_wake(const struct waker *waker);
void waker_clear(const struct waker *waker);
/* Sleeps until woken (true, and cleared) or until the monotonic deadline (false). */
bool waker_wait(const struct waker *waker, int64_t deadline_ms);
