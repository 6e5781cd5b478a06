/* The four pins, each an input or an output. Request and reply are Operation | Pin | Value. */
#include "readers/m100/protocol.h"

enum m100_pin_operation {
    SET_DIRECTION,
    WRITE_LEVEL,
    READ_LEVEL,
};

/* `answer` is the level after a read, and otherwise whether it succeeded. */
static enum status use_pin(struct reader *reader, enum m100_pin_operation operation, int pin,
                           bool value, bool *answer, struct error *error) {
    struct bytes reply;
    if (m100_request(reader, M100_PIN, BYTES(operation, (uint8_t)pin, value), DEFAULT_REPLY_MS,
                     &reply, error))
        return error->code;
    if (reply.size < 3 || reply.data[1] != pin)
        return error_set(error, STATUS_READER_ERROR, "the module's reply is not for pin %d", pin);
    *answer = reply.data[2];
    return STATUS_OK;
}

enum status m100_set_pin_direction(struct reader *reader, int pin, bool is_output,
                                   struct error *error) {
    struct m100_state *state = reader_state(reader);
    bool is_done = false;
    state->inputs &= ~(1U << pin);
    if (use_pin(reader, SET_DIRECTION, pin, is_output, &is_done, error))
        return error->code;
    if (!is_done)
        return error_set(error, STATUS_READER_ERROR, "the module does not make pin %d an %s", pin,
                         is_output ? "output" : "input");
    state->inputs |= (unsigned)!is_output << pin;
    return STATUS_OK;
}

enum status m100_read_pins(struct reader *reader, unsigned *levels, struct error *error) {
    const struct m100_state *state = reader_state(reader);
    const struct reader_config *config = reader_config(reader);
    *levels = 0;
    for (int pin = 1; pin <= M100_PINS; pin++) {
        bool is_watched = pin == config->trigger.pin || (config->inputs >> pin & 1);
        bool is_high = false;
        if ((is_watched && !(state->inputs >> pin & 1) &&
             m100_set_pin_direction(reader, pin, false, error)) ||
            use_pin(reader, READ_LEVEL, pin, false, &is_high, error))
            return error->code;
        *levels |= (unsigned)is_high << pin;
    }
    return STATUS_OK;
}

/* The direction is given each time, since a restart loses it. The level comes first, so that a pin
 * that takes it as an input never drives the other one. */
enum status m100_write_pin(struct reader *reader, int pin, bool high, struct error *error) {
    bool is_done = false;
    if (use_pin(reader, WRITE_LEVEL, pin, high, &is_done, error) ||
        m100_set_pin_direction(reader, pin, true, error) ||
        (!is_done && use_pin(reader, WRITE_LEVEL, pin, high, &is_done, error)))
        return error->code;
    return is_done ? STATUS_OK
                   : error_set(error, STATUS_READER_ERROR, "the module does not drive pin %d", pin);
}
