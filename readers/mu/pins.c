/* 0x61 has two forms:
 *
 *   levels   Level1 | Level2 | Level3 | Level4    in the manual
 *   single   Pin | Level                          in the vendor's library
 *
 * Firmware that does not check the length takes either for the other, acknowledges it, and drives
 * a pin that was not meant. So the form is learnt from a change that 0x60 then shows. Levels are
 * tried first, because they can be made harmless: the first byte is 00 for low and FF for high, and
 * neither is a pin's number. */
#include "readers/mu/pins.h"

#define PIN_1 (1u << 1)
#define HIGH_AND_NO_PIN 0xFF
#define TRIAL_REPLY_MS 400

const struct choice mu_pin_command_choices[] = {
    {"levels", MU_PINS_LEVELS}, {"single", MU_PINS_SINGLE}, {0}};

enum status mu_read_pins(struct reader *reader, unsigned *levels, struct error *error) {
    struct bytes pins;
    enum status status = mu_query(reader, MU_GET_PINS, MU_PIN_COUNT, &pins, error);
    *levels = 0;
    for (unsigned i = 0; status == STATUS_OK && i < MU_PIN_COUNT; i++)
        *levels |= (pins.data[i] ? 2u : 0u) << i;
    return status;
}

static enum status send_levels(struct reader *reader, unsigned levels, struct error *error) {
    struct bytes data = BYTES(levels >> 1 & 1, levels >> 2 & 1, levels >> 3 & 1, levels >> 4 & 1);
    return mu_command(reader, MU_SET_PINS, data, error);
}

/* Sent twice on silence, so that a lost request is not taken for the wrong form. */
static enum status try_levels(struct reader *reader, unsigned levels, struct error *error) {
    uint8_t first = levels & PIN_1 ? HIGH_AND_NO_PIN : 0;
    struct bytes data = BYTES(first, levels >> 2 & 1, levels >> 3 & 1, levels >> 4 & 1);
    enum status status = mu_command_within(reader, MU_SET_PINS, data, TRIAL_REPLY_MS, error);
    if (status == STATUS_TIMEOUT)
        status = mu_command_within(reader, MU_SET_PINS, data, TRIAL_REPLY_MS, error);
    return status;
}

static enum status send_singly(struct reader *reader, unsigned pins, unsigned levels,
                               struct error *error) {
    for (uint8_t pin = 1; pin <= MU_PIN_COUNT; pin++)
        if ((pins >> pin & 1) &&
            mu_command(reader, MU_SET_PINS, BYTES(pin, levels >> pin & 1), error))
            return error->code;
    return STATUS_OK;
}

/* `before` and `levels` are those of all four pins. */
static enum status write_and_learn(struct reader *reader, unsigned pins, unsigned before,
                                   unsigned levels, struct error *error) {
    struct mu_state *mu = reader_state(reader);
    unsigned after;
    enum status as_levels = try_levels(reader, levels, error);
    if (as_levels == STATUS_OFFLINE || mu_read_pins(reader, &after, error))
        return error->code;
    /* Pin 1 may also have fallen, on firmware that takes the FF for low. */
    if ((before ^ after) & ((before ^ levels) | (levels & PIN_1))) {
        mu->pin_command = MU_PINS_LEVELS;
        return levels & PIN_1 ? send_levels(reader, levels, error) : STATUS_OK;
    }
    if (as_levels == STATUS_OK && !((after ^ levels) & pins))
        return STATUS_OK;

    enum status singly = send_singly(reader, pins, levels, error);
    if (singly == STATUS_OFFLINE)
        return singly;
    /* It takes levels. The pin is held from outside, or is pin 1 and took the FF for low. */
    if (singly != STATUS_OK && as_levels == STATUS_OK)
        return pins & levels & PIN_1 ? send_levels(reader, levels, error) : STATUS_OK;
    /* It may have refused only the FF. Pin 1 is to be high, so asking for that singly is safe. */
    if (singly != STATUS_OK && (levels & PIN_1) &&
        send_singly(reader, PIN_1, PIN_1, &(struct error){0}) != STATUS_OK)
        return send_levels(reader, levels, error);
    if (singly != STATUS_OK)
        return singly;
    if (as_levels == STATUS_OK && mu_read_pins(reader, &after, error))
        return error->code;
    if (as_levels != STATUS_OK || !((after ^ levels) & pins)) {
        mu->pin_command = MU_PINS_SINGLE;
        return STATUS_OK;
    }

    /* It acknowledges both forms. If it takes levels, the single one has just upset them. */
    if (try_levels(reader, levels, error))
        return error->code;
    return error_set(error, STATUS_READER_ERROR,
                     "the reader acknowledges both forms of command 0x61, and the pin reads as "
                     "before; if it is wired as an output, set the option pin_command");
}

enum status mu_write_pins(struct reader *reader, unsigned pins, unsigned levels,
                          struct error *error) {
    const struct mu_state *mu = reader_state(reader);
    int form = choice_code(mu_pin_command_choices, reader_config(reader)->options, "pin_command",
                           (int)mu->pin_command);
    if (form == MU_PINS_SINGLE)
        return send_singly(reader, pins, levels, error);
    unsigned before;
    if (mu_read_pins(reader, &before, error))
        return error->code;
    levels = (before & ~pins) | (levels & pins);
    return form == MU_PINS_LEVELS ? send_levels(reader, levels, error)
                                  : write_and_learn(reader, pins, before, levels, error);
}

enum status mu_write_pin(struct reader *reader, int pin, bool high, struct error *error) {
    return mu_write_pins(reader, 1u << pin, (unsigned)high << pin, error);
}
