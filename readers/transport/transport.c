#include "readers/transport/transport.h"

#include "base/memory.h"
#include "base/text.h"
#include "readers/transport/listen.h"
#include "readers/transport/rfc2217.h"
#include "readers/transport/serial.h"
#include "readers/transport/tcp.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/socket.h>
#include <unistd.h>

#define WRITE_LIMIT_MS 1000
#define BITS_PER_BYTE 10

static const struct {
    const char *prefix;
    enum transport_kind kind;
    enum status (*open)(struct transport *transport, const struct transport_request *request,
                        struct error *error);
} schemes[] = {
    [PORT_DEVICE] = {"", TRANSPORT_SERIAL, serial_open},
    [PORT_TCP] = {TCP_SCHEME, TRANSPORT_TCP, tcp_open},
    [PORT_LISTEN] = {"listen://", TRANSPORT_TCP, listen_for_one},
    [PORT_RFC2217] = {"rfc2217://", TRANSPORT_SERIAL, rfc2217_open},
};

enum port_scheme transport_scheme_of(const char *port) {
    size_t scheme = COUNT_OF(schemes) - 1;
    while (scheme > PORT_DEVICE &&
           strncasecmp(port, schemes[scheme].prefix, strlen(schemes[scheme].prefix)) != 0)
        scheme--;
    return (enum port_scheme)scheme;
}

enum transport_kind transport_kind_of(const char *port) {
    return schemes[transport_scheme_of(port)].kind;
}

enum status transport_check_port(const char *port, struct error *error) {
    enum port_scheme scheme = transport_scheme_of(port);
    if (scheme == PORT_LISTEN)
        return listen_check_port(port, error);
    if (scheme != PORT_DEVICE)
        return tcp_parse(port, &(struct tcp_address){0}, error);
    if (!*port || strstr(port, "://"))
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "\"%s\" is neither a serial port's path nor tcp://host:port, "
                         "rfc2217://host:port or listen://address:port",
                         port);
    return STATUS_OK;
}

enum status transport_open(struct transport *transport, const struct transport_request *request,
                           struct error *error) {
    *transport = CLOSED_TRANSPORT;
    transport->scheme = transport_scheme_of(request->port);
    if (schemes[transport->scheme].open(transport, request, error)) {
        transport_close(transport);
        return error->code = STATUS_OFFLINE;
    }
    return STATUS_OK;
}

void transport_close(struct transport *transport) {
    if (transport->scheme == PORT_DEVICE)
        serial_close(transport);
    else if (transport->fd >= 0)
        close(transport->fd);
    buffer_free(&transport->unread);
    *transport = CLOSED_TRANSPORT;
}

enum status transport_set_baud(struct transport *transport, int baud, struct error *error) {
    enum status status = transport->scheme == PORT_RFC2217
                             ? rfc2217_set_baud(transport, baud, error)
                             : serial_set_baud(transport, baud, error);
    return status ? (error->code = STATUS_OFFLINE) : STATUS_OK;
}

bool transport_should_reopen(const struct transport *transport, const char *port) {
    if (transport->scheme != PORT_DEVICE)
        return transport->scheme != PORT_LISTEN;
    char *device = realpath(port, NULL);
    bool has_moved = !text_equal(device, transport->device);
    free(device);
    return has_moved;
}

static enum status explain_loss(const struct transport *transport, struct error *error) {
    if (transport->scheme != PORT_DEVICE)
        error_system(error, "the connection broke");
    else
        error_set(error, STATUS_OFFLINE, "the port hung up; was the adapter unplugged?");
    return error->code = STATUS_OFFLINE;
}

enum status transport_read(struct transport *transport, uint8_t *out, size_t room, size_t *size,
                           struct error *error) {
    struct buffer *unread = &transport->unread;
    if (unread->size) {
        *size = bytes_copy(out, room, buffer_bytes(unread));
        buffer_drop_front(unread, *size);
        if (!unread->size)
            buffer_free(unread);
        return STATUS_OK;
    }
    if (transport->scheme != PORT_DEVICE)
        return tcp_read(transport, out, room, size, error);
    ssize_t got = read(transport->fd, out, room);
    *size = got > 0 ? (size_t)got : 0;
    if (got < 0)
        return errno == EAGAIN || errno == EINTR ? STATUS_OK : explain_loss(transport, error);
    if (got > 0)
        return STATUS_OK;
    /* A tty reads as empty both when idle and after a hang-up. */
    struct pollfd watched = {.fd = transport->fd};
    return poll(&watched, 1, 0) > 0 ? explain_loss(transport, error) : STATUS_OK;
}

enum status transport_write_raw(struct transport *transport, struct bytes bytes,
                                struct error *error) {
    while (bytes.size) {
        ssize_t sent = transport->scheme != PORT_DEVICE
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

enum status transport_write(struct transport *transport, struct bytes bytes, struct error *error) {
    if (!transport->is_telnet)
        return transport_write_raw(transport, bytes, error);
    struct buffer escaped = {0};
    telnet_add_data(&escaped, bytes);
    enum status status = transport_write_raw(transport, buffer_bytes(&escaped), error);
    buffer_free(&escaped);
    return status;
}

int transport_transfer_ms(const struct transport *transport, size_t size) {
    return transport->baud ? (int)(size * BITS_PER_BYTE * 1000 / (size_t)transport->baud) : 0;
}

bool transport_is_unasked_telnet(const struct transport *transport) {
    return transport->is_telnet && transport->scheme != PORT_RFC2217;
}
