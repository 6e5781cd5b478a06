#include "readers/link/link.h"

#include "base/text.h"
#include "readers/link/serial.h"
#include "readers/link/tcp.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/socket.h>
#include <unistd.h>

#define WRITE_LIMIT_MS 1000
#define BITS_PER_BYTE 10

bool link_port_is_tcp(const char *port) {
    return strncasecmp(port, TCP_SCHEME, strlen(TCP_SCHEME)) == 0;
}

enum status link_check_port(const char *port, struct error *error) {
    struct tcp_address address;
    if (link_port_is_tcp(port))
        return tcp_parse(port, &address, error);
    if (!*port || strstr(port, "://"))
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "\"%s\" is neither a serial port's path nor tcp://host:port", port);
    return STATUS_OK;
}

enum status link_open(struct link *link, const struct link_request *request, struct error *error) {
    *link = CLOSED_LINK;
    link->is_tcp = link_port_is_tcp(request->port);
    if (link->is_tcp ? tcp_open(link, request, error) : serial_open(link, request, error)) {
        link_close(link);
        return error->code = STATUS_OFFLINE;
    }
    return STATUS_OK;
}

void link_close(struct link *link) {
    if (!link->is_tcp)
        serial_close(link);
    else if (link->fd >= 0)
        close(link->fd);
    *link = CLOSED_LINK;
}

enum status link_set_baud(struct link *link, int baud, struct error *error) {
    if (link->is_tcp || baud == link->baud)
        return STATUS_OK;
    return serial_set_baud(link, baud, error) ? (error->code = STATUS_OFFLINE) : STATUS_OK;
}

bool link_has_moved(const struct link *link, const char *port) {
    if (!link->device)
        return false;
    char *device = realpath(port, NULL);
    bool has_moved = !text_equal(device, link->device);
    free(device);
    return has_moved;
}

static enum status lose(const struct link *link, struct error *error) {
    if (link->is_tcp)
        error_system(error, "the connection broke");
    else
        error_set(error, STATUS_OFFLINE, "the port hung up; was the adapter unplugged?");
    return error->code = STATUS_OFFLINE;
}

enum status link_read(struct link *link, uint8_t *out, size_t room, size_t *size,
                      struct error *error) {
    ssize_t got = read(link->fd, out, room);
    *size = got > 0 ? (size_t)got : 0;
    if (got < 0)
        return errno == EAGAIN || errno == EINTR ? STATUS_OK : lose(link, error);
    if (got > 0)
        return STATUS_OK;
    if (link->is_tcp)
        return error_set(error, STATUS_OFFLINE, "the reader closed the connection");
    /* A tty reads as empty both when idle and after a hang-up. */
    struct pollfd watched = {.fd = link->fd};
    return poll(&watched, 1, 0) > 0 ? lose(link, error) : STATUS_OK;
}

enum status link_write(struct link *link, struct bytes bytes, struct error *error) {
    while (bytes.size) {
        ssize_t sent = link->is_tcp ? send(link->fd, bytes.data, bytes.size, MSG_NOSIGNAL)
                                    : write(link->fd, bytes.data, bytes.size);
        struct pollfd watched = {.fd = link->fd, .events = POLLOUT};
        if (sent > 0)
            bytes = bytes_slice(bytes, (size_t)sent, bytes.size);
        else if (errno != EAGAIN && errno != EINTR)
            return lose(link, error);
        else if (poll(&watched, 1, WRITE_LIMIT_MS) == 0)
            return error_set(error, STATUS_OFFLINE, "the link is stuck: it takes no more bytes");
    }
    return STATUS_OK;
}

int link_transfer_ms(const struct link *link, size_t size) {
    return link->baud ? (int)(size * BITS_PER_BYTE * 1000 / (size_t)link->baud) : 0;
}
