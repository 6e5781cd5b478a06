/* Ports that dial their host, and what a serial server adds to such a connection. */
#pragma once

#include "base/param.h"
#include "simulator/port.h"

/* The flags that go with --dial. */
extern const struct param dial_keys[];

enum status dial_check_flags(const struct value *flags, struct error *error);
/* `index` is the port's. `flags` must outlive the port. */
enum status dial_apply_flags(struct port_dialler *dialler, const struct value *flags, size_t index,
                             struct error *error);

/* Checks the source address, and makes the first attempt due. */
enum status dial_prepare(struct sim_port *port, struct error *error);
void dial_if_due(struct sim_port *port, int64_t now_us);
void dial_later(struct sim_port *port);
/* Dials anew and leaves the present connection open and silent, as a NAT time-out does. */
void dial_again(struct sim_port *port);

/* The dialler's parts of port_watch() and port_receive(). */
int64_t dial_watch(const struct sim_port *port, struct pollfd watches[PORT_WATCHES]);
void dial_serve(struct sim_port *port, const struct pollfd watches[PORT_WATCHES]);
