#include "base/waker.h"

#include "base/clock.h"

#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

bool waker_try_open(struct waker *waker) {
    waker->fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    return waker->fd >= 0;
}

void waker_open(struct waker *waker) {
    if (!waker_try_open(waker)) {
        perror("cannot make an event descriptor; raise the limit on open files");
        exit(EXIT_FAILURE);
    }
}

void waker_close(struct waker *waker) {
    if (waker->fd >= 0)
        close(waker->fd);
    waker->fd = -1;
}

void waker_wake(const struct waker *waker) {
    eventfd_write(waker->fd, 1);
}

void waker_clear(const struct waker *waker) {
    eventfd_t count;
    eventfd_read(waker->fd, &count);
}

bool waker_wait(const struct waker *waker, int64_t deadline_ms) {
    struct pollfd watched = {.fd = waker->fd, .events = POLLIN};
    int ready;
    do {
        ready = poll(&watched, 1, clock_timeout_ms(deadline_ms));
    } while (ready < 0);
    if (ready)
        waker_clear(waker);
    return ready > 0;
}
