/* Leaving the reader as a one-shot command found it. In the gateway nothing is noted. */
#pragma once

#include "readers/d840/protocol.h"

void d840_borrow(struct reader *reader, struct value *notes);
/* Call before a write to flash, with the command that undoes it. A code's first note stands. */
void d840_note_undo(struct reader *reader, uint8_t code, struct bytes data);
/* Call when the user has asked for what that command sets. */
void d840_forget_undo(struct reader *reader, uint8_t code);
/* Empty if there is no note. */
struct bytes d840_undo_data(struct reader *reader, uint8_t code);
enum status d840_give_back(struct reader *reader, struct error *error);
