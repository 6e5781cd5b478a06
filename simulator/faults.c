#include "simulator/faults.h"

static const struct choice request_faults[] = {
    {"lose_request", REQUEST_FAULT_LOSE_REQUEST},
    {"lose_reply", REQUEST_FAULT_LOSE_REPLY},
    {"late_reply", REQUEST_FAULT_LATE_REPLY},
    {"reboot_on", REQUEST_FAULT_REBOOT},
    {0},
};

const struct param fault_keys[] = {
    {"split", PARAM_BOOL, .optional = true},
    {"echo", PARAM_BOOL, .optional = true},
    {"silent", PARAM_BOOL, .optional = true},
    {"deaf", PARAM_BOOL, .optional = true},
    {"late_ms", PARAM_INT, .max = 60000, .optional = true},
    {"corrupt_every", PARAM_INT, .max = 1000000, .optional = true},
    {"junk_every", PARAM_INT, .max = 1000000, .optional = true},
    {"lose_request", PARAM_HEX, .min = 1, .max = 2, .optional = true},
    {"lose_reply", PARAM_HEX, .min = 1, .max = 2, .optional = true},
    {"late_reply", PARAM_HEX, .min = 1, .max = 2, .optional = true},
    {"reboot_on", PARAM_HEX, .min = 1, .max = 2, .optional = true},
    {"skip", PARAM_INT, .max = 1000000, .fallback = "0"},
    {"delay_ms", PARAM_INT, .max = 3600000, .fallback = "1500"},
    {0},
};

void faults_apply(struct sim_faults *faults, const struct value *keys) {
    faults->split = value_bool(keys, "split", faults->split);
    faults->echo = value_bool(keys, "echo", faults->echo);
    faults->silent = value_bool(keys, "silent", faults->silent);
    faults->deaf = value_bool(keys, "deaf", faults->deaf);
    faults->late_ms = value_int(keys, "late_ms", faults->late_ms);
    faults->corrupt_every = value_int(keys, "corrupt_every", faults->corrupt_every);
    faults->junk_every = value_int(keys, "junk_every", faults->junk_every);
    for (const struct choice *request_fault = request_faults; request_fault->name;
         request_fault++) {
        struct bytes code = value_bytes(keys, request_fault->name);
        if (!code.size)
            continue;
        faults->request_fault = (enum request_fault)request_fault->code;
        struct cursor digits = cursor_over(code);
        faults->code = (uint16_t)cursor_big(&digits, code.size);
        faults->skip = value_int(keys, "skip", 0);
        faults->delay_ms = value_int(keys, "delay_ms", 0);
    }
}

enum request_fault faults_for_request(struct sim_faults *faults, uint16_t code) {
    enum request_fault request_fault = faults->request_fault;
    if (!request_fault || code != faults->code || faults->skip-- > 0)
        return REQUEST_FAULT_NONE;
    faults->request_fault = REQUEST_FAULT_NONE;
    return request_fault;
}
