#include "gateway/daemon/systemd.h"

#include "base/clock.h"
#include "base/log.h"
#include "base/text.h"

#include <stddef.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#define SHORTEST_INTERVAL_MS 10

void systemd_notify(const char *state) {
    const char *path = getenv("NOTIFY_SOCKET");
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    size_t length = path ? strlen(path) : 0;
    if (length == 0 || length >= sizeof address.sun_path)
        return;
    memcpy(address.sun_path, path, length);
    if (*path == '@')
        address.sun_path[0] = '\0';

    int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    if (fd < 0)
        return;
    socklen_t size = (socklen_t)(offsetof(struct sockaddr_un, sun_path) + length);
    if (sendto(fd, state, strlen(state), MSG_NOSIGNAL, (struct sockaddr *)&address, size) < 0)
        log_debug("systemd did not take %s", state);
    close(fd);
}

static int64_t number_in(const char *variable, int64_t otherwise) {
    const char *text = getenv(variable);
    int64_t number;
    return text && text_to_int(text, &number) ? number : otherwise;
}

int64_t systemd_watchdog_interval_ms(void) {
    int64_t limit_us = number_in("WATCHDOG_USEC", 0);
    if (limit_us <= 0 || number_in("WATCHDOG_PID", getpid()) != getpid())
        return NEVER;
    int64_t half_ms = limit_us / 2000;
    return half_ms < SHORTEST_INTERVAL_MS ? SHORTEST_INTERVAL_MS : half_ms;
}
