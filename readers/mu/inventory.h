/* Starts, follows and stops a mu reader's inventories. */
#pragma once

#include "readers/mu/protocol.h"

#define MU_MAX_ALONG_WORDS 32

/* What a custom inventory reads along. */
enum mu_along {
    MU_ALONG_NOTHING,
    MU_ALONG_TID,
    MU_ALONG_EPC,
    MU_ALONG_USER,
    MU_ALONG_MAGNUS,
    MU_ALONG_GB_INFO,
    MU_ALONG_GB_CODE,
    MU_ALONG_KILOWAY = 0x0A,
};

struct mu_run {
    uint8_t code;
    struct bytes data;
    int antenna; /* that `data` names; 0 for several */
    int duration_ms;
    bool covers_field;   /* goes on past its time while tags come that it has not read yet */
    bool may_be_unknown; /* to this firmware */
};

/* Ends whatever inventory is running. */
enum status mu_stop(struct reader *reader, struct error *error);
/* Runs an inventory until it ends by itself or its time is up. */
enum status mu_run_for(struct reader *reader, const struct mu_run *run, struct error *error);
/* Passes on each record of the buffer once, and says how many did not arrive. */
enum status mu_fetch_buffer(struct reader *reader, uint8_t code, size_t *missing,
                            struct error *error);

/* These serve as the members of `struct driver`. */
enum status mu_check_plan(const struct inventory_plan *plan, struct error *error);
enum session_use mu_session_use(const struct inventory_plan *plan);
enum status mu_prepare(struct reader *reader, const struct inventory_plan *plan,
                       struct error *error);
const char *mu_fallback_in_use(const void *state);
enum status mu_round(struct reader *reader, const struct inventory_plan *plan, struct error *error);
enum status mu_stream_start(struct reader *reader, const struct inventory_plan *plan,
                            struct error *error);
enum status mu_stream_stop(struct reader *reader, struct error *error);
