/* A serial port or a TCP connection, behind one non-blocking descriptor. */
#pragma once

#include "base/bytes.h"
#include "base/error.h"

struct sp_port;

struct link {
    int fd; /* -1 when closed */
    bool is_tcp;
    int baud;
    char *device;                 /* the tty that the port's name led to */
    struct sp_port *library_port; /* NULL where libserialport refused the tty */
};

#define CLOSED_LINK ((struct link){.fd = -1})

struct link_request {
    const char *port; /* a path, or tcp://host:port */
    int baud;
    bool rts;
    int cancel_fd; /* opening gives up once this is readable; -1 for none */
};

bool link_port_is_tcp(const char *port);
/* Checks how a port is written, without touching it. */
enum status link_check_port(const char *port, struct error *error);

/* Every failure here and below is STATUS_OFFLINE, with the cause and what to do about it. */
enum status link_open(struct link *link, const struct link_request *request, struct error *error);
void link_close(struct link *link);
/* Does nothing over TCP. */
enum status link_set_baud(struct link *link, int baud, struct error *error);
/* Whether the port's name now leads to another device than the open one. */
bool link_has_moved(const struct link *link, const char *port);

/* Takes what has arrived, which may be nothing. */
enum status link_read(struct link *link, uint8_t *out, size_t room, size_t *size,
                      struct error *error);
enum status link_write(struct link *link, struct bytes bytes, struct error *error);
/* How long the line takes to carry that many bytes. */
int link_transfer_ms(const struct link *link, size_t size);
