/* A serial port or a TCP connection, behind one non-blocking descriptor. */
#pragma once

#include "base/error.h"
#include "readers/transport/telnet.h"

#define PEER_TEXT_SIZE 46
/* How long a one-shot command waits for its reader to dial in. */
#define COMMAND_DIAL_IN_MS 30000

struct sp_port;

/* How a port is written, and so how it is opened. */
enum port_scheme {
    PORT_DEVICE,
    PORT_TCP,
    PORT_LISTEN,
    PORT_RFC2217,
};

/* What a driver has before it. */
enum transport_kind {
    TRANSPORT_SERIAL = 1 << 0, /* a line whose baud rate we set: a device, or rfc2217:// */
    TRANSPORT_TCP = 1 << 1,
};

struct transport {
    int fd; /* -1 when closed */
    enum port_scheme scheme;
    int baud;                     /* 0 with TRANSPORT_TCP */
    char *device;                 /* the tty that the port's name led to */
    struct sp_port *library_port; /* NULL where libserialport refused the tty */
    char peer[PEER_TEXT_SIZE];    /* the IP address that dialled in */
    struct buffer unread;         /* data that was received ahead, and is read first */
    bool has_received;
    bool is_telnet; /* rfc2217://, or a connection whose first bytes were telnet's */
    struct telnet telnet;
};

#define CLOSED_TRANSPORT ((struct transport){.fd = -1})

struct transport_request {
    const char *port;
    int baud;
    bool rts;
    int cancel_fd; /* opening gives up once this is readable; -1 for none */
};

enum port_scheme transport_scheme_of(const char *port);
enum transport_kind transport_kind_of(const char *port);
/* Checks how a port is written, without touching it. */
enum status transport_check_port(const char *port, struct error *error);

/* Every failure here and below is STATUS_OFFLINE, with the cause and what to do about it. */
enum status transport_open(struct transport *transport, const struct transport_request *request,
                           struct error *error);
void transport_close(struct transport *transport);
/* Only with TRANSPORT_SERIAL. */
enum status transport_set_baud(struct transport *transport, int baud, struct error *error);
/* Whether opening it again could end a silence: a connection can die with no sign, and a port's
 * name can be pointed at another adapter. A caller replaces its dead connection by itself. */
bool transport_should_reopen(const struct transport *transport, const char *port);

/* Takes what has arrived, which may be nothing. While `unread` has bytes, poll() says nothing of
 * them. */
enum status transport_read(struct transport *transport, uint8_t *out, size_t room, size_t *size,
                           struct error *error);
/* Waits while the other side takes no bytes, for up to a second each time. */
enum status transport_write(struct transport *transport, struct bytes bytes, struct error *error);
/* The same for telnet's own commands, which are not escaped. */
enum status transport_write_raw(struct transport *transport, struct bytes bytes,
                                struct error *error);
/* How long the bus takes to carry that many bytes. */
int transport_transfer_ms(const struct transport *transport, size_t size);
/* Whether the other side speaks telnet on a port that is written as raw TCP. */
bool transport_is_unasked_telnet(const struct transport *transport);
