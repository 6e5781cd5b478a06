/* The work mode in the reader's flash. It answers an inventory only in one mode, and pushes only in
 * another, and only to its chosen interface. Commands 40 and 41 stop and start the pushing without
 * writing flash.
 *
 * So `auto` keeps the mode that the reader has, if its tags come to us. Otherwise the mode that the
 * plan needs is stored once, and a one-shot command puts the old one back. */
#include "base/log.h"
#include "readers/swct/protocol.h"

/* What a one-shot command notes: the reader's mode, where it was not one that only answers or has
 * been changed. */
#define MODE_KEY "mode"

enum status swct_read_work_mode(struct reader *reader, struct error *error) {
    struct swct_state *state = reader_state(reader);
    struct swct_work_mode stored;
    if (swct_get_parameter(reader, SWCT_MODE, &stored.mode, error) ||
        swct_get_parameter(reader, SWCT_INTERFACE, &stored.interface, error) ||
        swct_get_parameter(reader, SWCT_FILTER, &stored.filter_s, error))
        return error->code;
    state->work_mode = stored;
    state->knows_work_mode = true;
    return STATUS_OK;
}

static void note_mode(struct swct_state *state) {
    if (state->notes && !value_get(state->notes, MODE_KEY))
        value_put_int(state->notes, MODE_KEY, state->work_mode.mode);
}

enum status swct_take_over_work_mode(struct reader *reader, struct error *error) {
    struct swct_state *state = reader_state(reader);
    reader_begin_extras(reader);
    enum status status = swct_stream_stop(reader, error);
    if (status != STATUS_OFFLINE)
        status = swct_read_work_mode(reader, error);
    if (status == STATUS_TIMEOUT)
        status = swct_read_work_mode(reader, error);
    if (!state->knows_work_mode && state->pushed_frames)
        state->work_mode.mode = SWCT_PUSHES;
    else if (!state->knows_work_mode && status != STATUS_OFFLINE)
        log_warning("reader %s does not tell its work mode, so it is taken to be answer; if it "
                    "reads nothing, use mode stream: %s",
                    reader_config(reader)->name, error->message);
    if (state->work_mode.mode != SWCT_ANSWERS)
        note_mode(state);
    return reader_end_extras(reader, status);
}

/* Behind a serial server a reader's serial interface is ours too, which only its tags can show. */
static bool pushes_to_us(struct reader *reader) {
    const struct swct_state *state = reader_state(reader);
    uint8_t interface = state->work_mode.interface;
    if (transport_kind_of(reader_config(reader)->port) == TRANSPORT_SERIAL)
        return state->pushed_frames || interface == SWCT_SERIAL;
    return state->pushed_frames || interface == SWCT_ETHERNET || interface == SWCT_WIFI;
}

enum own_stream swct_own_stream(struct reader *reader, const struct inventory_plan *plan) {
    (void)plan;
    const struct swct_state *state = reader_state(reader);
    if (state->work_mode.mode != SWCT_PUSHES || !pushes_to_us(reader))
        return OWN_STREAM_NONE;
    return state->work_mode.filter_s ? OWN_STREAM_FILTERED : OWN_STREAM_EVERY_READ;
}

static enum swct_mode mode_for(const struct inventory_plan *plan) {
    return plan->mode == MODE_STREAM ? SWCT_PUSHES : SWCT_ANSWERS;
}

enum status swct_use_work_mode(struct reader *reader, struct error *error) {
    struct swct_state *state = reader_state(reader);
    struct swct_work_mode *stored = &state->work_mode;
    const char *name = reader_config(reader)->name;
    enum swct_mode mode = mode_for(reader_plan(reader));
    if (mode == SWCT_PUSHES && state->knows_work_mode && !pushes_to_us(reader) &&
        !state->has_warned_of_interface) {
        log_warning("reader %s pushes its tags to another kind of port than this; unless a serial "
                    "server lies between, use mode poll, or swct.set_interface",
                    name);
        state->has_warned_of_interface = true;
    }
    if (stored->mode != mode) {
        if (mode == SWCT_ANSWERS && stored->interface == SWCT_WIEGAND && !state->notes)
            log_warning("reader %s is set to answer, which ends its Wiegand output; "
                        "swct.set_work_mode mode=active brings that back",
                        name);
        note_mode(state);
        if (swct_set_parameter(reader, SWCT_MODE, mode, error))
            return error_prefix(error, "storing its work mode");
        stored->mode = (uint8_t)mode;
    }
    /* Its filter would hide reads. That is not worth two writes of flash to a one-shot command. */
    if (stored->filter_s && !reader_is_one_shot(reader)) {
        log_info("reader %s: its filter of %u s is turned off", name, stored->filter_s);
        if (swct_set_parameter(reader, SWCT_FILTER, 0, error))
            return error_prefix(error, "turning its filter off");
        stored->filter_s = 0;
    }
    return STATUS_OK;
}

enum status swct_plan_as_stored(struct reader *reader, struct inventory_plan *plan,
                                struct value *options, struct error *error) {
    (void)options;
    const struct swct_state *state = reader_state(reader);
    if (state->work_mode.mode != mode_for(plan) || mode_for(plan) != mode_for(reader_plan(reader)))
        return error_set(error, STATUS_CONFLICT,
                         "the reader is in another work mode, and changing that writes its flash");
    return STATUS_OK;
}

void swct_borrow(struct reader *reader, struct value *notes) {
    struct swct_state *state = reader_state(reader);
    state->notes = notes;
}

void swct_keep_work_mode(struct reader *reader) {
    const struct swct_state *state = reader_state(reader);
    if (state->notes)
        value_put_int(state->notes, MODE_KEY, state->work_mode.mode);
}

enum status swct_give_back(struct reader *reader, struct error *error) {
    struct swct_state *state = reader_state(reader);
    uint8_t mode = (uint8_t)value_int(state->notes, MODE_KEY, state->work_mode.mode);
    if (mode != state->work_mode.mode && swct_set_parameter(reader, SWCT_MODE, mode, error))
        return error->code;
    state->work_mode.mode = mode;
    return mode == SWCT_ANSWERS ? STATUS_OK : swct_stream_start(reader, NULL, error);
}
