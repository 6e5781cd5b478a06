#include "simulator/port.h"

#include "base/clock.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "simulator/dial.h"
#include "simulator/pty_baud.h"

#include <arpa/inet.h>
#include <errno.h>
#include <fcntl.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <termios.h>
#include <unistd.h>

#define BACKED_UP_BYTES 16384
#define MAX_OUTPUT_BYTES (4U << 20)
#define HOST_POLL_US 10000
#define SPLIT_GAP_US 200
#define LINE_TICK_US 2000
#define LINE_BUFFER_BYTES 256

static const struct sim_port closed_port = {.address.sin_family = AF_INET,
                                            .listener = -1,
                                            .fd = -1,
                                            .second_host = -1,
                                            .dialler.old_fd = -1};

struct sim_port port_for_pty(const char *link, int baud) {
    struct sim_port port = closed_port;
    port.link = link;
    port.first_baud = baud;
    return port;
}

static bool parse_address(const char *where, struct sim_port *port) {
    const char *colon = strrchr(where, ':');
    char *host = colon ? memory_copy(where, (size_t)(colon - where)) : text_copy("127.0.0.1");
    int64_t number = 0;
    bool valid = inet_pton(AF_INET, host, &port->address.sin_addr) == 1 &&
                 text_to_int(colon ? colon + 1 : where, &number) && number >= 0 && number <= 65535;
    free(host);
    port->address.sin_port = htons((uint16_t)number);
    return valid;
}

enum status port_for_tcp(const char *where, struct sim_port *port, struct error *error) {
    *port = closed_port;
    if (!parse_address(where, port))
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "--tcp takes PORT or IPV4-ADDRESS:PORT, not \"%s\"", where);
    return STATUS_OK;
}

enum status port_for_dialling(const char *where, struct sim_port *port, struct error *error) {
    *port = closed_port;
    port->dialler.is_on = true;
    if (!strchr(where, ':') || !parse_address(where, port) || !port->address.sin_port)
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "--dial takes IPV4-ADDRESS:PORT, not \"%s\"", where);
    return STATUS_OK;
}

void port_release(struct sim_port *port) {
    port_unplug(port);
    buffer_free(&port->dialler.registration);
}

char *port_name(const struct sim_port *port) {
    if (port->link)
        return text_copy(port->link);
    char host[INET_ADDRSTRLEN];
    inet_ntop(AF_INET, &port->address.sin_addr, host, sizeof host);
    return text_format("%s://%s:%d", port->dialler.is_on ? "listen" : "tcp", host,
                       ntohs(port->address.sin_port));
}

static void close_if_open(int *fd) {
    if (*fd >= 0)
        close(*fd);
    *fd = -1;
}

/* Opening and closing the host's end drops what it left unread, and makes the master report a
 * hang-up until the next host comes. */
static bool reset_host_end(int master) {
    int slave = open(ptsname(master), O_RDWR | O_NOCTTY | O_NONBLOCK | O_CLOEXEC);
    if (slave < 0)
        return false;
    tcflush(slave, TCIFLUSH);
    close(slave);
    return true;
}

/* Opens a pty with a different name from the last, as a replugged USB adapter may get. */
static int open_master(struct sim_port *port) {
    static const int flags = O_RDWR | O_NOCTTY | O_NONBLOCK | O_CLOEXEC;
    int master = posix_openpt(flags);
    if (master >= 0 && text_equal(ptsname(master), port->device)) {
        int other = posix_openpt(flags);
        close(master);
        master = other;
    }
    if (master >= 0)
        text_set(port->device, sizeof port->device, ptsname(master));
    return master;
}

static enum status open_pty(struct sim_port *port, struct error *error) {
    struct stat existing;
    if (!lstat(port->link, &existing) && !S_ISLNK(existing.st_mode))
        return error_set(error, STATUS_CONFLICT, "%s exists, and is not a symbolic link",
                         port->link);
    port->fd = open_master(port);
    if (port->fd < 0 || unlockpt(port->fd) || !reset_host_end(port->fd))
        return error_system(error, "cannot make a pty");
    pty_baud_set(port->fd, port->first_baud);
    unlink(port->link);
    if (symlink(port->device, port->link))
        return error_system(error, "cannot make the link %s", port->link);
    return STATUS_OK;
}

static enum status open_listener(struct sim_port *port, struct error *error) {
    socklen_t size = sizeof port->address;
    port->listener = socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    setsockopt(port->listener, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int));
    if (bind(port->listener, (struct sockaddr *)&port->address, size) || listen(port->listener, 4))
        return error_system(error, "cannot listen on port %d", ntohs(port->address.sin_port));
    getsockname(port->listener, (struct sockaddr *)&port->address, &size);
    return STATUS_OK;
}

enum status port_plug(struct sim_port *port, struct error *error) {
    port_unplug(port);
    enum status status = port->link            ? open_pty(port, error)
                         : port->dialler.is_on ? dial_prepare(port, error)
                                               : open_listener(port, error);
    port->plugged = !status;
    return status;
}

void port_unplug(struct sim_port *port) {
    if (port->link && port->plugged)
        unlink(port->link);
    close_if_open(&port->fd);
    close_if_open(&port->listener);
    close_if_open(&port->dialler.old_fd);
    buffer_free(&port->output);
    port->plugged = port->connected = port->closing = port->dialler.has_redialled = false;
}

int64_t port_watch(const struct sim_port *port, struct pollfd watches[PORT_WATCHES],
                   int64_t now_us) {
    bool writes = port->output.size && port->write_at_us <= now_us;
    watches[0] =
        (struct pollfd){port->connected ? port->fd : -1, writes ? POLLIN | POLLOUT : POLLIN, 0};
    watches[1] = (struct pollfd){port->suspended || port->closing ? -1 : port->listener, POLLIN, 0};
    /* A pty gives no event when its other end is opened. */
    if (port->link && port->plugged && !port->connected)
        return now_us + HOST_POLL_US;
    int64_t due_us = port->output.size && !writes ? port->write_at_us : NEVER;
    return port->dialler.is_on ? min_i64(due_us, dial_watch(port, watches)) : due_us;
}

static bool host_has_pty(const struct sim_port *port) {
    struct pollfd watch = {port->fd, POLLIN, 0};
    poll(&watch, 1, 0);
    return watch.revents != POLLHUP;
}

unsigned port_connection(const struct sim_port *port) {
    return port->connected ? port->connections : 0;
}

void port_attach(struct sim_port *port, int fd) {
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    port->fd = fd;
    port->connected = true;
    port->connections++;
}

void port_disconnect(struct sim_port *port) {
    port->connected = port->closing = false;
    port->output.size = 0;
    if (!port->link) {
        close_if_open(&port->fd);
        dial_later(port);
        return;
    }
    /* Unlike a real port, a pty stays exclusive after the host that made it so has died. It
     * cannot be opened again then, so replace it. */
    struct error error;
    if (!reset_host_end(port->fd) && !host_has_pty(port) && port_plug(port, &error))
        log_error("%s", error.message);
}

/* As on a serial device server, a new client displaces the one before, unless the port keeps its
 * host. */
static void accept_host(struct sim_port *port) {
    bool is_held = port->keeps_host && port->connected;
    /* What the old host sent comes first, since it may end with a close that frees the port. */
    if (is_held && (recv(port->fd, &(char){0}, 1, MSG_PEEK) >= 0 || errno != EAGAIN))
        return;
    int client = accept4(port->listener, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
    if (client < 0)
        return;
    if (is_held) {
        port->second_host = client;
        return;
    }
    port_disconnect(port);
    port_attach(port, client);
}

void port_refuse_second_host(struct sim_port *port, struct bytes farewell) {
    send(port->second_host, farewell.data, farewell.size, 0);
    close_if_open(&port->second_host);
}

struct bytes port_receive(struct sim_port *port, const struct pollfd watches[PORT_WATCHES],
                          uint8_t *room, size_t room_size) {
    bool readable = watches[0].revents & ~POLLOUT;
    port->host_baud = 0;
    if (port->dialler.is_on)
        dial_serve(port, watches);
    else if (watches[1].revents)
        accept_host(port);
    if (port->link && port->plugged && !port->connected)
        readable = port->connected = host_has_pty(port);
    if (!readable || !port->connected)
        return NO_BYTES;
    ssize_t size = read(port->fd, room, room_size);
    if (size > 0)
        return (struct bytes){room, (size_t)size};
    if (size == 0 || (errno != EAGAIN && errno != EINTR))
        port_disconnect(port);
    return NO_BYTES;
}

bool port_runs_at(struct sim_port *port, int baud) {
    if (!port->link)
        return true;
    if (!port->host_baud)
        port->host_baud = pty_baud_get(port->fd);
    return port->host_baud == baud;
}

void port_send(struct sim_port *port, struct bytes bytes) {
    if (!port->output.size)
        port->line_free_us = clock_mono_us();
    if (port->connected && port->output.size < MAX_OUTPUT_BYTES)
        buffer_add_bytes(&port->output, bytes);
}

static void write_output(struct sim_port *port, int64_t now_us) {
    if (!port->output.size || port->write_at_us > now_us)
        return;
    struct bytes piece = buffer_bytes(&port->output);
    if (port->split) {
        piece = bytes_slice(piece, 0, 1 + prng_below(&port->prng, 7));
        port->write_at_us = now_us + SPLIT_GAP_US;
    }
    int64_t byte_ns = port->line_baud ? 10 * (int64_t)1000000000 / port->line_baud : 0;
    if (byte_ns) {
        piece = bytes_slice(piece, 0, (size_t)((now_us - port->line_free_us) * 1000 / byte_ns));
        port->line_free_us += (int64_t)piece.size * byte_ns / 1000;
        port->write_at_us = now_us + LINE_TICK_US;
    }
    ssize_t written = piece.size ? write(port->fd, piece.data, piece.size) : 0;
    if (written > 0)
        buffer_drop_front(&port->output, (size_t)written);
}

void port_flush(struct sim_port *port, int64_t now_us) {
    write_output(port, now_us);
    if (port->closing && !port->output.size)
        port_disconnect(port);
}

bool port_is_backed_up(const struct sim_port *port) {
    return port->output.size >= (port->split       ? 64
                                 : port->line_baud ? LINE_BUFFER_BYTES
                                                   : BACKED_UP_BYTES);
}
