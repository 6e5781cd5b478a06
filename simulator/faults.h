/* The faults that a reader and its port can be told to have. */
#pragma once

#include "base/param.h"

/* A fault that affects one request. */
enum request_fault {
    REQUEST_FAULT_NONE,
    REQUEST_FAULT_LOSE_REQUEST,
    REQUEST_FAULT_LOSE_REPLY,
    REQUEST_FAULT_LATE_REPLY,
    REQUEST_FAULT_REBOOT, /* the reader reboots instead of running the command */
};

struct sim_faults {
    bool split;
    bool echo;
    bool silent;
    bool deaf;
    int64_t late_ms;
    int64_t corrupt_every; /* frames */
    int64_t junk_every;
    /* `request_fault` is applied once: to the next request with `code`, after `skip` of them
     * have passed. */
    enum request_fault request_fault;
    uint16_t code;
    int64_t skip;
    int64_t delay_ms; /* of a late reply */
};

extern const struct param fault_keys[];

/* Sets the faults that `keys` names, and leaves the others. `keys` has passed fault_keys. */
void faults_apply(struct sim_faults *faults, const struct value *keys);
/* The fault to apply to this request, if any. Call it once for each request: it counts them. */
enum request_fault faults_for_request(struct sim_faults *faults, uint16_t code);
