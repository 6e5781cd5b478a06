/* The readers' end of a bus: a pty behind a symbolic link, a TCP port with one client, or a TCP
 * connection that the readers' side dials. */
#pragma once

#include "base/buffer.h"
#include "simulator/prng.h"

#include <netinet/in.h>
#include <poll.h>

#define PORT_WATCHES 2

/* A port that dials its host, as a serial server in TCP client mode does. */
struct port_dialler {
    bool is_on;
    struct sockaddr_in source; /* its address is 0 if the system picks it */
    int64_t dial_at_us;
    struct buffer registration;
    struct bytes heartbeat;
    int64_t heartbeat_us;
    int64_t heartbeat_at_us;
    bool has_redialled;
    int old_fd; /* the connection that port_redial() left open, until the host closes it */
};

struct sim_port {
    const char *link; /* the symbolic link's path; NULL for TCP */
    char device[32];
    struct sockaddr_in address;
    int first_baud; /* of a new pty */
    int listener;
    int fd; /* the pty's master, or the connection */
    struct port_dialler dialler;
    bool keeps_host; /* a new client does not displace the old, but becomes `second_host` */
    int second_host;
    bool suspended;       /* it neither accepts nor dials */
    bool closing;         /* the connection ends once the output is written */
    unsigned connections; /* over TCP, so far */
    bool plugged;
    bool connected;       /* a host has it open; otherwise what is sent is lost */
    int host_baud;        /* as last seen, or 0 */
    bool split;           /* write a few bytes at a time */
    int line_baud;        /* the line carries a tenth of this in bytes a second; 0: no limit */
    int64_t line_free_us; /* when it had sent all that was written */
    struct prng prng;
    struct buffer output;
    int64_t write_at_us;
};

struct sim_port port_for_pty(const char *link, int baud);
/* `where` is PORT, on loopback, or ADDRESS:PORT. Port 0 takes a free one. */
enum status port_for_tcp(const char *where, struct sim_port *port, struct error *error);
/* `where` is ADDRESS:PORT. */
enum status port_for_dialling(const char *where, struct sim_port *port, struct error *error);
void port_release(struct sim_port *port);
/* Opens the port, or reopens it. A pty gets a new device name behind the same symbolic link. */
enum status port_plug(struct sim_port *port, struct error *error);
void port_unplug(struct sim_port *port);
/* As the gateway's configuration names it; for the caller to free. */
char *port_name(const struct sim_port *port);

/* Fills in what to poll for, and returns when the port next needs attention without an event. */
int64_t port_watch(const struct sim_port *port, struct pollfd watches[PORT_WATCHES],
                   int64_t now_us);
/* After the poll: notices hosts that come and go, and returns the bytes received into `room`. */
struct bytes port_receive(struct sim_port *port, const struct pollfd watches[PORT_WATCHES],
                          uint8_t *room, size_t room_size);
/* Numbers the TCP connections from 1. It is 0 while there is none. */
unsigned port_connection(const struct sim_port *port);
/* Makes `fd` the connection to the host. */
void port_attach(struct sim_port *port, int fd);
void port_disconnect(struct sim_port *port);
void port_refuse_second_host(struct sim_port *port, struct bytes farewell);
bool port_runs_at(struct sim_port *port, int baud);
void port_send(struct sim_port *port, struct bytes bytes);
void port_flush(struct sim_port *port, int64_t now_us);
/* The host is not keeping up, so inventory should wait. */
bool port_is_backed_up(const struct sim_port *port);
