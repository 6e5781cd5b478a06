/* libserialport sets the port up where it can. It refuses ptys and the renamed nodes of containers,
 * which are set up with termios2. Either way the result is a descriptor. */
#include "readers/transport/serial.h"

#include "base/log.h"
#include "readers/transport/tcp.h"

#include <asm/termbits.h>
#include <errno.h>
#include <fcntl.h>
#include <libserialport.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <unistd.h>

static enum status explain_failure(const char *port, struct error *error) {
    if (errno == ENOENT && tcp_suggest_scheme(port, error))
        return error->code;
    switch (errno) {
    case ENOENT:
    case ENODEV:
    case ENXIO:
        return error_set(error, STATUS_OFFLINE,
                         "%s does not exist; plug the reader in, or list the ports with "
                         "'rfid2mqtt detect'",
                         port);
    case EACCES:
    case EPERM:
        return error_set(error, STATUS_OFFLINE,
                         "no permission to open %s; add this user to the dialout group "
                         "(sudo usermod -aG dialout USER) and log in again",
                         port);
    case EBUSY:
    case EWOULDBLOCK:
        return error_set(error, STATUS_OFFLINE,
                         "%s is in use by another program; stop that program, such as a second "
                         "gateway or ModemManager",
                         port);
    default:
        return error_system(error, "cannot open %s", port);
    }
}

/* Locks before anything is set, so that another program's port is left as it is. */
static enum status open_and_lock(struct transport *transport, const char *port,
                                 struct error *error) {
    transport->device = realpath(port, NULL);
    if (!transport->device)
        return explain_failure(port, error);
    int fd = open(transport->device, O_RDWR | O_NOCTTY | O_NONBLOCK | O_CLOEXEC);
    if (fd < 0)
        return explain_failure(port, error);
    if (flock(fd, LOCK_EX | LOCK_NB) != 0)
        explain_failure(port, error);
    else if (!isatty(fd))
        error_set(error, STATUS_OFFLINE, "%s is not a serial port", port);
    else
        transport->fd = fd;
    if (transport->fd < 0)
        close(fd);
    return transport->fd < 0 ? error->code : STATUS_OK;
}

static bool set_up_with_library(struct sp_port *port, int baud) {
    /* sp_open() leaves XON/XOFF on, which would eat the bytes 0x11 and 0x13. */
    return sp_set_baudrate(port, baud) == SP_OK && sp_set_bits(port, 8) == SP_OK &&
           sp_set_parity(port, SP_PARITY_NONE) == SP_OK && sp_set_stopbits(port, 1) == SP_OK &&
           sp_set_flowcontrol(port, SP_FLOWCONTROL_NONE) == SP_OK;
}

static bool set_up_with_termios(int fd, int baud) {
    struct termios2 settings;
    if (ioctl(fd, TCGETS2, &settings) != 0)
        return false;
    settings.c_iflag = settings.c_oflag = settings.c_lflag = 0;
    settings.c_cflag = CS8 | CREAD | CLOCAL | BOTHER;
    settings.c_ispeed = settings.c_ospeed = (speed_t)baud;
    settings.c_cc[VMIN] = 1;
    settings.c_cc[VTIME] = 0;
    return ioctl(fd, TCSETS2, &settings) == 0;
}

enum status serial_set_baud(struct transport *transport, int baud, struct error *error) {
    bool is_set = transport->library_port && set_up_with_library(transport->library_port, baud);
    if (!is_set && !set_up_with_termios(transport->fd, baud))
        return error_system(error, "cannot set %s to %d baud", transport->device, baud);
    transport->baud = baud;
    return STATUS_OK;
}

/* From 0.1.2 the library takes the lock itself, and fails against ours. So the lock moves to the
 * library's descriptor. Ours is closed only afterwards, since a last close drops the modem lines.
 */
static enum status hand_to_library(struct transport *transport, const char *name,
                                   struct error *error) {
    struct sp_port *port = NULL;
    if (sp_get_port_by_name(transport->device, &port) != SP_OK)
        return STATUS_OK;
    flock(transport->fd, LOCK_UN);
    if (sp_open(port, SP_MODE_READ_WRITE) == SP_OK) {
        close(transport->fd);
        transport->library_port = port;
        sp_get_port_handle(port, &transport->fd);
        fcntl(transport->fd, F_SETFD, FD_CLOEXEC);
    } else {
        sp_close(port); /* 0.1.2 can leave it open after a failure */
        sp_free_port(port);
    }
    return flock(transport->fd, LOCK_EX | LOCK_NB) == 0 ? STATUS_OK : explain_failure(name, error);
}

enum status serial_open(struct transport *transport, const struct transport_request *request,
                        struct error *error) {
    if (open_and_lock(transport, request->port, error) ||
        hand_to_library(transport, request->port, error))
        return error->code;
    /* A pty would stay exclusive after a crash, for as long as its other end is open. */
    bool is_pty = strncmp(transport->device, "/dev/pts/", strlen("/dev/pts/")) == 0;
    ioctl(transport->fd, is_pty ? TIOCNXCL : TIOCEXCL);
    if (serial_set_baud(transport, request->baud, error))
        return error->code;
    int rts = TIOCM_RTS;
    ioctl(transport->fd, request->rts ? TIOCMBIS : TIOCMBIC, &rts);
    log_debug("opened %s with %s", transport->device,
              transport->library_port ? "libserialport" : "termios2");
    return STATUS_OK;
}

void serial_close(struct transport *transport) {
    if (transport->fd >= 0)
        ioctl(transport->fd, TIOCNXCL);
    if (transport->library_port) {
        sp_close(transport->library_port);
        sp_free_port(transport->library_port);
    } else if (transport->fd >= 0) {
        close(transport->fd);
    }
    free(transport->device);
}
