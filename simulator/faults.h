/* How a reader and its line misbehave on request. */
#pragma once

#include "base/param.h"

/* What befalls one request. */
enum request_fault {
    REQUEST_FAULT_NONE,
    REQUEST_FAULT_LOSE_REQUEST,
    REQUEST_FAULT_LOSE_REPLY,
    REQUEST_FAULT_LATE_REPLY,
    REQUEST_FAULT_REBOOT, /* in place of carrying it out */
};

struct faults {
    bool split;
    bool echo;
    bool silent;
    int64_t late_ms;
    int64_t corrupt_every; /* frames */
    int64_t junk_every;
    /* The next request with `code`, after `skip` of them, meets `mishap`. */
    enum request_fault request_fault;
    uint8_t code;
    int64_t skip;
    int64_t delay_ms; /* of a late reply */
};

extern const struct param fault_keys[];

/* Changes those faults that a checked record names. */
void faults_apply(struct faults *faults, const struct value *keys);
/* Call once for each request. */
enum request_fault faults_for_request(struct faults *faults, uint8_t code);
