/* The whole simulator: ports, the readers on each, and the loop that serves them. */
#pragma once

#include "simulator/instance.h"

#define MAX_INSTANCES 1024

struct simulator {
    struct sim_port *ports;
    size_t port_count;
    size_t *dial_order; /* the indexes of the ports that dial, shuffled */
    size_t dial_count;
    struct sim_instance *instances; /* port by port */
    size_t instance_count;
    size_t instances_per_port;
    struct event_log event_log;
};

extern const struct param simulator_keys[];

/* The model that the flags name, or NULL. */
const struct sim_model *simulator_find_model(const struct value *flags, struct error *error);
/* Makes the readers from flags that have passed simulator_keys, and that outlive the simulator.
 * Call simulator_release() whatever the result. */
enum status simulator_set_up(struct simulator *simulator, const struct value *flags,
                             struct error *error);
void simulator_release(struct simulator *simulator);
/* Opens the ports, says so on standard output, and serves until SIGINT or SIGTERM. */
enum status simulator_run(struct simulator *simulator, struct error *error);
/* Runs one line of the control channel, and returns the answer. It modifies `line`. */
struct value *simulator_control(struct simulator *simulator, char *line);
