#include "simulator/dial.h"

#include "base/clock.h"

#include <arpa/inet.h>
#include <errno.h>
#include <string.h>
#include <unistd.h>

#define REDIAL_US 250000
#define DEFAULT_HEARTBEAT_MS 30000

const struct param dial_keys[] = {
    {"dial-from", PARAM_TEXT, .optional = true},
    {"registration", PARAM_TEXT, .optional = true},
    {"registration-hex", PARAM_HEX, .optional = true},
    {"heartbeat", PARAM_TEXT, .optional = true},
    {"heartbeat-hex", PARAM_HEX, .optional = true},
    {"heartbeat-ms", PARAM_INT, .min = 1, .max = 3600000, .optional = true},
    {0},
};

enum status dial_check_flags(const struct value *flags, struct error *error) {
    for (const struct param *row = dial_keys; row->name; row++)
        if (value_get(flags, row->name) && !value_get(flags, "dial"))
            return error_set(error, STATUS_INVALID_ARGUMENT, "--%s needs --dial", row->name);
    if (value_get(flags, "registration") && value_get(flags, "registration-hex"))
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "give --registration or --registration-hex, not both");
    if (value_get(flags, "heartbeat") && value_get(flags, "heartbeat-hex"))
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "give --heartbeat or --heartbeat-hex, not both");
    return STATUS_OK;
}

enum status dial_apply_flags(struct port_dialler *dialler, const struct value *flags, size_t index,
                             struct error *error) {
    const char *source = value_text(flags, "dial-from", NULL);
    struct in_addr *address = &dialler->source.sin_addr;
    dialler->source.sin_family = AF_INET;
    if (source && inet_pton(AF_INET, source, address) != 1)
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "--dial-from takes an IPv4 address, not \"%s\"", source);
    if (source)
        address->s_addr = htonl(ntohl(address->s_addr) + (uint32_t)index);

    const char *text = value_text(flags, "registration", "");
    for (const char *mark; (mark = strstr(text, "{n}")); text = mark + strlen("{n}"))
        buffer_printf(&dialler->registration, "%.*s%zu", (int)(mark - text), text, index);
    buffer_add_text(&dialler->registration, text);
    buffer_add_bytes(&dialler->registration, value_bytes(flags, "registration-hex"));

    const char *heartbeat = value_text(flags, "heartbeat", NULL);
    dialler->heartbeat = heartbeat ? bytes_of_text(heartbeat) : value_bytes(flags, "heartbeat-hex");
    dialler->heartbeat_us = 1000 * value_int(flags, "heartbeat-ms", DEFAULT_HEARTBEAT_MS);
    return STATUS_OK;
}

/* Returns -1 if the source address is not this machine's. */
static int open_socket(const struct port_dialler *dialler) {
    int fd = socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0 || !dialler->source.sin_addr.s_addr ||
        !bind(fd, (const struct sockaddr *)&dialler->source, sizeof dialler->source))
        return fd;
    close(fd);
    return -1;
}

enum status dial_prepare(struct sim_port *port, struct error *error) {
    int fd = open_socket(&port->dialler);
    if (fd < 0)
        return error_system(error, "cannot dial from %s", inet_ntoa(port->dialler.source.sin_addr));
    close(fd);
    port->dialler.dial_at_us = 0;
    return STATUS_OK;
}

static bool wants_to_dial(const struct sim_port *port) {
    return port->plugged && !port->suspended && port->fd < 0;
}

void dial_if_due(struct sim_port *port, int64_t now_us) {
    if (!wants_to_dial(port) || now_us < port->dialler.dial_at_us)
        return;
    port->fd = open_socket(&port->dialler);
    if (port->fd < 0 ||
        (connect(port->fd, (struct sockaddr *)&port->address, sizeof port->address) &&
         errno != EINPROGRESS))
        port_disconnect(port);
}

/* Ports redial on common ticks, so that they keep their shuffled order and wake the loop once. */
void dial_later(struct sim_port *port) {
    port->dialler.dial_at_us = ((clock_mono_us() + REDIAL_US / 2) / REDIAL_US + 1) * REDIAL_US;
}

void dial_again(struct sim_port *port) {
    struct port_dialler *dialler = &port->dialler;
    if (!port->connected)
        return;
    if (dialler->old_fd >= 0)
        close(dialler->old_fd);
    dialler->old_fd = port->fd;
    dialler->has_redialled = true;
    port->fd = -1;
    port_disconnect(port);
    dialler->dial_at_us = 0;
}

int64_t dial_watch(const struct sim_port *port, struct pollfd watches[PORT_WATCHES]) {
    const struct port_dialler *dialler = &port->dialler;
    if (!port->connected)
        watches[0] = (struct pollfd){port->fd, POLLOUT, 0};
    watches[1] = (struct pollfd){dialler->old_fd, POLLIN, 0};
    if (wants_to_dial(port))
        return dialler->dial_at_us;
    return port->connected && dialler->heartbeat.size ? dialler->heartbeat_at_us : NEVER;
}

void dial_serve(struct sim_port *port, const struct pollfd watches[PORT_WATCHES]) {
    struct port_dialler *dialler = &port->dialler;
    uint8_t ignored[4096];
    if (watches[1].revents && read(dialler->old_fd, ignored, sizeof ignored) <= 0) {
        close(dialler->old_fd);
        dialler->old_fd = -1;
    }
    if (!port->connected && watches[0].revents & (POLLERR | POLLHUP)) {
        port_disconnect(port);
    } else if (!port->connected && watches[0].revents) {
        port_attach(port, port->fd);
        port_send(port, buffer_bytes(&dialler->registration));
        dialler->heartbeat_at_us = clock_mono_us() + dialler->heartbeat_us;
    } else if (port->connected && dialler->heartbeat.size &&
               clock_mono_us() >= dialler->heartbeat_at_us) {
        /* The output always ends with a whole frame. */
        port_send(port, dialler->heartbeat);
        dialler->heartbeat_at_us = clock_mono_us() + dialler->heartbeat_us;
    }
}
