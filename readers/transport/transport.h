/* A serial port or a TCP connection, behind one non-blocking descriptor. */
#pragma once

#include "base/bytes.h"
#include "base/error.h"

struct sp_port;

enum transport_kind {
    TRANSPORT_SERIAL = 1 << 0,
    TRANSPORT_TCP = 1 << 1,
};

struct transport {
    int fd; /* -1 when closed */
    enum transport_kind kind;
    int baud;
    char *device;                 /* the tty that the port's name led to */
    struct sp_port *library_port; /* NULL where libserialport refused the tty */
};

#define CLOSED_TRANSPORT ((struct transport){.fd = -1})

struct transport_request {
    const char *port; /* a path, or tcp://host:port */
    int baud;
    bool rts;
    int cancel_fd; /* opening gives up once this is readable; -1 for none */
};

enum transport_kind transport_kind_of(const char *port);
/* Checks how a port is written, without touching it. */
enum status transport_check_port(const char *port, struct error *error);

/* Every failure here and below is STATUS_OFFLINE, with the cause and what to do about it. */
enum status transport_open(struct transport *transport, const struct transport_request *request,
                           struct error *error);
/* Takes over a socket that the other side opened. */
void transport_accept(struct transport *transport, int fd);
void transport_close(struct transport *transport);
/* Does nothing over TCP. */
enum status transport_set_baud(struct transport *transport, int baud, struct error *error);
/* Whether opening it again could end a silence: a connection can die with no sign, and a port's
 * name can be pointed at another adapter. */
bool transport_should_reopen(const struct transport *transport, const char *port);

/* Takes what has arrived, which may be nothing. */
enum status transport_read(struct transport *transport, uint8_t *out, size_t room, size_t *size,
                           struct error *error);
/* Waits while the other side takes no bytes, for up to a second each time. */
enum status transport_write(struct transport *transport, struct bytes bytes, struct error *error);
/* How long the bus takes to carry that many bytes. */
int transport_transfer_ms(const struct transport *transport, size_t size);
