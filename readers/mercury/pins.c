/* The pins. ThingMagic's are each an input or an output, and its getter gives 01 and then Pin |
 * Is output | Level for each. Silion has inputs and outputs apart, and gives a byte for each input.
 */
#include "readers/mercury/protocol.h"

#define WITH_DIRECTIONS 1
#define PIN_BYTES 3

/* Each is a set of pins, where bit 1 is pin 1. */
struct mercury_pins {
    unsigned present;
    unsigned outputs;
    unsigned high;
};

static bool is_silion(struct reader *reader) {
    return ((const struct mercury_state *)reader_state(reader))->family == MERCURY_SILION_FAMILY;
}

static enum status get_pins(struct reader *reader, struct mercury_pins *pins, struct error *error) {
    bool is_plain = is_silion(reader);
    struct bytes reply;
    *pins = (struct mercury_pins){0};
    if (mercury_get(reader, MERCURY_GET_PINS, is_plain ? NO_BYTES : BYTES(WITH_DIRECTIONS), 1,
                    &reply, error))
        return error->code;
    struct cursor cursor = cursor_over(bytes_slice(reply, !is_plain, SIZE_MAX));
    for (unsigned number = 1; cursor.rest.size >= (is_plain ? 1 : PIN_BYTES); number++) {
        unsigned pin = is_plain ? number : cursor_u8(&cursor);
        unsigned bit = pin <= MERCURY_PINS ? 1U << pin & MERCURY_ALL_PINS : 0;
        pins->present |= bit;
        pins->outputs |= !is_plain && cursor_u8(&cursor) ? bit : 0;
        pins->high |= cursor_u8(&cursor) ? bit : 0;
    }
    return STATUS_OK;
}

enum status mercury_count_pins(struct reader *reader, struct reader_identity *identity,
                               struct error *error) {
    struct mercury_pins pins;
    if (get_pins(reader, &pins, error))
        return error->code;
    identity->absent_inputs = MERCURY_ALL_PINS & ~pins.present;
    identity->absent_outputs = is_silion(reader) ? 0 : identity->absent_inputs;
    return STATUS_OK;
}

enum status mercury_read_pins(struct reader *reader, unsigned *levels, struct error *error) {
    const struct reader_config *config = reader_config(reader);
    struct mercury_pins pins;
    if (get_pins(reader, &pins, error))
        return error->code;
    unsigned misdirected = pins.outputs & (config->inputs | 1U << config->trigger.pin);
    for (uint8_t pin = 1; pin <= MERCURY_PINS; pin++)
        if ((misdirected >> pin & 1) &&
            mercury_command(reader, MERCURY_SET_PIN, BYTES(WITH_DIRECTIONS, pin, false, false),
                            error))
            return error->code;
    if (misdirected && get_pins(reader, &pins, error))
        return error->code;
    *levels = pins.high;
    return STATUS_OK;
}

enum status mercury_write_pin(struct reader *reader, int pin, bool high, struct error *error) {
    return mercury_command(reader, MERCURY_SET_PIN,
                           is_silion(reader) ? BYTES((uint8_t)pin, high)
                                             : BYTES(WITH_DIRECTIONS, (uint8_t)pin, true, high),
                           error);
}
