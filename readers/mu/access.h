/* Finds one tag and acts on it alone. */
#pragma once

#include "readers/mu/protocol.h"

#define MU_MAX_WORDS 32

extern const struct tag_access mu_tag_access;

/* STATUS_UNSUPPORTED unless the reader's link profile is one for that air protocol. */
enum status mu_require_protocol(struct reader *reader, enum air_protocol protocol,
                                struct error *error);
/* Sends a reading command, and adds the step's tag's memory to `memory`. */
enum status mu_read_tag(struct reader *reader, const struct tag_step *step, uint8_t code,
                        struct bytes data, struct buffer *memory, struct error *error);
/* Sets the antenna and EPC match for the step's tag, and confirms with a read that no other tag
 * answers. */
enum status mu_select_and_confirm(struct reader *reader, const struct tag_step *step,
                                  struct error *error);
/* Sends a command that changes a tag, with no retry. Call mu_select_and_confirm() first. */
enum status mu_change_tag(struct reader *reader, const struct tag_step *step, uint8_t code,
                          struct bytes data, struct error *error);
