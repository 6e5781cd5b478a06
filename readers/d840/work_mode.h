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

uint8_t d840_set_mode_code(const struct d840_state *state);
/* STATUS_UNSUPPORTED on firmware that does not tell its work mode. */
enum status d840_require_work_mode(struct reader *reader, struct error *error);
/* For good, also in a one-shot command. Keeps the reader's parameters for its automatic mode. */
enum status d840_set_work_mode(struct reader *reader, enum d840_work_mode mode,
                               struct error *error);
/* Ends an automatic mode, if the reader is known to be in one. */
enum status d840_make_it_answer(struct reader *reader, struct error *error);
/* Whether a one-shot command has let the reader go on pushing, so that most commands would cost
 * two writes to its flash. */
bool d840_is_left_pushing(struct reader *reader);
/* Puts back the mode that a one-shot command has displaced. */
enum status d840_restore_work_mode(struct reader *reader, struct error *error);
enum own_stream d840_own_stream(struct reader *reader, const struct inventory_plan *plan);
/* The gateway stops a reader that pushes. A one-shot command lets it go on. */
enum status d840_take_over_work_mode(struct reader *reader, struct error *error);
enum status d840_stream_start(struct reader *reader, const struct inventory_plan *plan,
                              struct error *error);
enum status uhfreader18_stream_start(struct reader *reader, const struct inventory_plan *plan,
                                     struct error *error);
enum status d840_stream_stop(struct reader *reader, struct error *error);
enum status d840_stream_check(struct reader *reader, struct error *error);
