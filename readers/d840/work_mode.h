/* The automatic modes, in which the reader pushes tags unasked. Each change of mode writes its
 * flash, so the mode is always read first. */
#pragma once

#include "readers/d840/protocol.h"

enum d840_work_mode {
    D840_ANSWERS,
    D840_PUSHES,
    D840_PUSHES_WHILE_LOW,
    UHFREADER18_PUSHES_WHILE_HIGH,
};

#define D840_HEARTBEAT_STEP_S 30

/* Keeps the parameters that the reader has for its automatic mode. */
enum status d840_set_work_mode(struct reader *reader, enum d840_work_mode mode,
                               struct error *error);
enum status d840_stop_pushing(struct reader *reader, struct error *error);
/* Stops pushing at take-over. If the firmware does not tell its mode, the mode is left alone. */
enum status d840_take_over_work_mode(struct reader *reader, struct error *error);
enum status d840_stream_start(struct reader *reader, const struct inventory_plan *plan,
                              struct error *error);
enum status uhfreader18_stream_start(struct reader *reader, const struct inventory_plan *plan,
                                     struct error *error);
enum status d840_stream_check(struct reader *reader, struct error *error);
