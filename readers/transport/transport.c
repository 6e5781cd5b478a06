#include "readers/transport/transport.h"

#include "base/text.h"
#include "readers/transport/serial.h"
#include "readers/transport/tcp.h"

#include <errno.h>
#include <fcntl.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/socket.h>
#include <unistd.h>

#define WRITE_LIMIT_MS 1000
#define BITS_PER_BYTE 10

enum transport_kind transport_kind_of(const char *port) {
    return strncasecmp(port, TCP_SCHEME, strlen(TCP_SCHEME)) == 0 ? TRANSPORT_TCP
                                                                  : TRANSPORT_SERIAL;
}

enum status transport_check_port(const char *port, struct error *error) {
    struct tcp_address address;
    if (transport_kind_of(port) == TRANSPORT_TCP)
        return tcp_parse(port, &address, error);
    if (!*port || strstr(port, "://"))
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "\"%s\" is neither a serial port's path nor tcp://host:port", port);
    return STATUS_OK;
}

enum status transport_open(struct transport *transport, const struct transport_request *request,
                           struct error *error) {
    *transport = CLOSED_TRANSPORT;
    transport->kind = transport_kind_of(request->port);
    if (transport->kind == TRANSPORT_TCP ? tcp_open(transport, request, error)
                                         : serial_open(transport, request, error)) {
        transport_close(transport);
        return error->code = STATUS_OFFLINE;
    }
    return STATUS_OK;
}

void transport_accept(struct transport *transport, int fd) {
    *transport = (struct transport){.fd = fd, .kind = TRANSPORT_TCP};
    fcntl(fd, F_SETFL, fcntl(fd, F_GETFL) | O_NONBLOCK);
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
}

void transport_close(struct transport *transport) {
    if (transport->kind == TRANSPORT_SERIAL)
        serial_close(transport);
    else if (transport->fd >= 0)
        close(transport->fd);
    *transport = CLOSED_TRANSPORT;
}

enum status transport_set_baud(struct transport *transport, int baud, struct error *error) {
    if (transport->kind == TRANSPORT_TCP || baud == transport->baud)
        return STATUS_OK;
    return serial_set_baud(transport, baud, error) ? (error->code = STATUS_OFFLINE) : STATUS_OK;
}

bool transport_should_reopen(const struct transport *transport, const char *port) {
    if (transport->kind == TRANSPORT_TCP)
        return true;
    char *device = realpath(port, NULL);
    bool has_moved = !text_equal(device, transport->device);
    free(device);
    return has_moved;
}

static enum status explain_loss(const struct transport *transport, struct error *error) {
    if (transport->kind == TRANSPORT_TCP)
        error_system(error, "the connection broke");
    else
        error_set(error, STATUS_OFFLINE, "the port hung up; was the adapter unplugged?");
    return error->code = STATUS_OFFLINE;
}

enum status transport_read(struct transport *transport, uint8_t *out, size_t room, size_t *size,
                           struct error *error) {
    ssize_t got = read(transport->fd, out, room);
    *size = got > 0 ? (size_t)got : 0;
    if (got < 0)
        return errno == EAGAIN || errno == EINTR ? STATUS_OK : explain_loss(transport, error);
    if (got > 0)
        return STATUS_OK;
    if (transport->kind == TRANSPORT_TCP)
        return error_set(error, STATUS_OFFLINE, "the reader closed the connection");
    /* A tty reads as empty both when idle and after a hang-up. */
    struct pollfd watched = {.fd = transport->fd};
    return poll(&watched, 1, 0) > 0 ? explain_loss(transport, error) : STATUS_OK;
}

enum status transport_write(struct transport *transport, struct bytes bytes, struct error *error) {
    while (bytes.size) {
        ssize_t sent = transport->kind == TRANSPORT_TCP
                           ? send(transport->fd, bytes.data, bytes.size, MSG_NOSIGNAL)
                           : write(transport->fd, bytes.data, bytes.size);
        struct pollfd watched = {.fd = transport->fd, .events = POLLOUT};
        if (sent > 0)
            bytes = bytes_slice(bytes, (size_t)sent, bytes.size);
        else if (errno != EAGAIN && errno != EINTR)
            return explain_loss(transport, error);
        else if (poll(&watched, 1, WRITE_LIMIT_MS) == 0)
            return error_set(error, STATUS_OFFLINE, "the link is stuck: it takes no more bytes");
    }
    return STATUS_OK;
}

int transport_transfer_ms(const struct transport *transport, size_t size) {
    return transport->baud ? (int)(size * BITS_PER_BYTE * 1000 / (size_t)transport->baud) : 0;
}
