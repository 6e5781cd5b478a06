/* What a one-shot command has displaced in the reader's flash. A note is the command that puts it
 * back: its code in hex as the key, and its data as the value. */
#include "readers/d840/undo.h"

#include "readers/d840/work_mode.h"

#include <stdio.h>
#include <stdlib.h>

struct d840_undo_key {
    char text[3];
};

static struct d840_undo_key key_of(uint8_t code) {
    struct d840_undo_key key;
    snprintf(key.text, sizeof key.text, "%02X", code);
    return key;
}

void d840_borrow(struct reader *reader, struct value *notes) {
    struct d840_state *state = reader_state(reader);
    state->undo = notes;
}

struct bytes d840_undo_data(struct reader *reader, uint8_t code) {
    const struct d840_state *state = reader_state(reader);
    return value_bytes(state->undo, key_of(code).text);
}

void d840_note_undo(struct reader *reader, uint8_t code, struct bytes data) {
    const struct d840_state *state = reader_state(reader);
    if (state->undo && d840_undo_data(reader, code).size == 0)
        value_put_bytes(state->undo, key_of(code).text, data);
}

void d840_forget_undo(struct reader *reader, uint8_t code) {
    const struct d840_state *state = reader_state(reader);
    if (state->undo)
        value_free(value_take(state->undo, key_of(code).text));
}

enum status d840_give_back(struct reader *reader, struct error *error) {
    const struct d840_state *state = reader_state(reader);
    enum status status = STATUS_OK;
    /* The work mode comes last, since the reader ignores the others in an automatic one. */
    for (size_t i = value_count(state->undo); i-- > 0;) {
        const struct value *note = value_at(state->undo, i);
        uint8_t code = (uint8_t)strtoul(note->key, NULL, 16);
        struct error failure;
        if (code == d840_set_mode_code(state))
            continue;
        if (d840_request(reader, code, value_as_bytes(note), DEFAULT_REPLY_MS, NULL, &failure))
            status = (*error = failure).code;
        else
            d840_forget_undo(reader, code);
    }
    return d840_restore_work_mode(reader, error) ? error->code : status;
}
