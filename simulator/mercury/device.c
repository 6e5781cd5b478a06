/* The module itself: identification, its two programs, the baud rate, temperature and pins. */
#include "simulator/mercury/state.h"

#include <stdlib.h>
#include <string.h>

#define THINGMAGIC_PINS 4
#define SILION_PINS 2 /* inputs, and as many outputs */
#define GEN2_PROTOCOL_BIT 0x10
#define SERIAL_NUMBER_FIELD 0x40

void sim_mercury_add_version(const struct sim_reader *reader, struct buffer *reply) {
    const struct sim_mercury *mercury = reader->state;
    bool is_silion = sim_mercury_is(reader, MERCURY_SILION);
    uint8_t version[sizeof mercury->module->version];
    memcpy(version, mercury->module->version, sizeof version);
    while (is_silion && 1 << version[5] < reader->antennas)
        version[5]++;
    /* --firmware is up to four bytes in hex, with dots between. */
    const char *text = reader->firmware;
    for (size_t i = 12; i < sizeof version && reader->firmware[0]; i++) {
        char *end;
        version[i] = (uint8_t)strtoul(text, &end, 16);
        text = end + (*end == '.');
    }
    buffer_add(reply, version, sizeof version);
    buffer_add_big(reply, mercury->in_bootloader && !is_silion ? 0 : GEN2_PROTOCOL_BIT, 4);
}

static int get_version(struct sim_reader *reader, uint8_t opcode, struct cursor *data,
                       struct buffer *reply) {
    (void)opcode, (void)data;
    sim_mercury_add_version(reader, reply);
    return MERCURY_OK;
}

static int boot_application(struct sim_reader *reader, uint8_t opcode, struct cursor *data,
                            struct buffer *reply) {
    struct sim_mercury *mercury = reader->state;
    if (!mercury->in_bootloader)
        return MERCURY_UNKNOWN_OPCODE;
    mercury->in_bootloader = false;
    return get_version(reader, opcode, data, reply);
}

static int boot_bootloader(struct sim_reader *reader, uint8_t opcode, struct cursor *data,
                           struct buffer *reply) {
    (void)data, (void)reply;
    struct sim_mercury *mercury = reader->state;
    sim_mercury_reply(reader, opcode, MERCURY_OK, NO_BYTES);
    mercury->stays_in_bootloader = true;
    sim_reboot(reader);
    return MERCURY_ANSWERED;
}

static int get_program(struct sim_reader *reader, uint8_t opcode, struct cursor *data,
                       struct buffer *reply) {
    (void)opcode, (void)data;
    const struct sim_mercury *mercury = reader->state;
    buffer_add_u8(reply, mercury->in_bootloader ? 0x11 : 0x12);
    return MERCURY_OK;
}

bool sim_mercury_has_baud(uint32_t baud) {
    return baud == 9600 || baud == 19200 || baud == 38400 || baud == 57600 || baud == 115200 ||
           baud == 230400 || baud == 460800 || baud == 921600;
}

static int set_baud(struct sim_reader *reader, uint8_t opcode, struct cursor *data,
                    struct buffer *reply) {
    (void)reply;
    uint32_t baud = cursor_u32(data);
    if (!sim_mercury_has_baud(baud))
        return MERCURY_BAD_BAUD;
    sim_mercury_reply(reader, opcode, MERCURY_OK, NO_BYTES);
    if (sim_mercury_is(reader, MERCURY_THINGMAGIC))
        reader->baud = (int)baud;
    return MERCURY_ANSWERED;
}

/* The request is an option and a mask of fields, of which this module has only the serial number.
 * The reply repeats both, and gives the field's bit, its length and its text. */
static int get_thingmagic_serial(struct sim_reader *reader, uint8_t opcode, struct cursor *data,
                                 struct buffer *reply) {
    (void)opcode;
    uint8_t option = cursor_u8(data);
    uint8_t fields = cursor_u8(data);
    if (option || (fields && fields != SERIAL_NUMBER_FIELD))
        return MERCURY_BAD_VALUE;
    buffer_add_bytes(reply, BYTES(option, fields, SERIAL_NUMBER_FIELD, 12));
    buffer_printf(reply, "4626%08u", reader->index + 1);
    return MERCURY_OK;
}

static int get_silion_serial(struct sim_reader *reader, uint8_t opcode, struct cursor *data,
                             struct buffer *reply) {
    (void)opcode;
    if (data->rest.size != 0 && data->rest.size != 2)
        return MERCURY_WRONG_LENGTH;
    buffer_add_bytes(reply, BYTES(0x00, 0x00, 0x00, 0x30, 0x00, 0x00, 0x26, 0x16));
    buffer_add_big(reply, 0x08C0 + reader->index, 4);
    return MERCURY_OK;
}

static int get_temperature(struct sim_reader *reader, uint8_t opcode, struct cursor *data,
                           struct buffer *reply) {
    (void)opcode, (void)data;
    buffer_add_u8(reply, (uint8_t)reader->temperature_c);
    return MERCURY_OK;
}

unsigned sim_mercury_pin_levels(const struct sim_reader *reader) {
    unsigned outputs = ((const struct sim_mercury *)reader->state)->settings.output_pins;
    int pins = sim_mercury_is(reader, MERCURY_SILION) ? SILION_PINS : THINGMAGIC_PINS;
    return ((reader->outputs & outputs) | (reader->inputs & ~outputs)) & ((2U << pins) - 2);
}

static int get_thingmagic_pins(struct sim_reader *reader, uint8_t opcode, struct cursor *data,
                               struct buffer *reply) {
    (void)opcode;
    const struct sim_mercury *mercury = reader->state;
    if (cursor_u8(data) != 1)
        return MERCURY_BAD_VALUE;
    buffer_add_u8(reply, 1);
    for (unsigned pin = 1; pin <= THINGMAGIC_PINS; pin++) {
        buffer_add_u8(reply, pin);
        buffer_add_u8(reply, mercury->settings.output_pins >> pin & 1);
        buffer_add_u8(reply, sim_mercury_pin_levels(reader) >> pin & 1);
    }
    return MERCURY_OK;
}

static int get_silion_inputs(struct sim_reader *reader, uint8_t opcode, struct cursor *data,
                             struct buffer *reply) {
    (void)opcode, (void)data;
    for (unsigned pin = 1; pin <= SILION_PINS; pin++)
        buffer_add_u8(reply, reader->inputs >> pin & 1);
    return MERCURY_OK;
}

/* `pin level`, or `01 pin output level`, which also sets the direction. */
static int set_thingmagic_pin(struct sim_reader *reader, uint8_t opcode, struct cursor *data,
                              struct buffer *reply) {
    (void)opcode, (void)reply;
    unsigned *outputs = &((struct sim_mercury *)reader->state)->settings.output_pins;
    bool sets_direction = data->rest.size == 4;
    uint8_t option = sets_direction ? cursor_u8(data) : 1;
    uint8_t pin = cursor_u8(data);
    uint8_t is_output = sets_direction ? cursor_u8(data) : 1;
    uint8_t level = cursor_u8(data);
    if (!cursor_is_done(data))
        return MERCURY_WRONG_LENGTH;
    if (option != 1 || pin < 1 || pin > THINGMAGIC_PINS || is_output > 1 || level > 1 ||
        (!sets_direction && !(*outputs >> pin & 1)))
        return MERCURY_BAD_VALUE;
    if (is_output || reader->outputs >> pin & 1)
        sim_set_output(reader, pin, is_output && level);
    *outputs = (*outputs & ~(1U << pin)) | (unsigned)is_output << pin;
    return MERCURY_OK;
}

static int set_silion_output(struct sim_reader *reader, uint8_t opcode, struct cursor *data,
                             struct buffer *reply) {
    (void)opcode, (void)reply;
    uint8_t pin = cursor_u8(data);
    uint8_t level = cursor_u8(data);
    if (pin < 1 || pin > SILION_PINS || level > 1)
        return MERCURY_BAD_VALUE;
    sim_set_output(reader, pin, level);
    return MERCURY_OK;
}

const struct sim_mercury_command sim_mercury_device_commands[] = {
    {0x03, MERCURY_ALL, 0, get_version},
    {0x04, MERCURY_ALL, 0, boot_application},
    {0x06, MERCURY_ALL, 4, set_baud},
    {0x09, MERCURY_ALL, 0, boot_bootloader},
    {0x0C, MERCURY_ALL, 0, get_program},
    {0x10, MERCURY_THINGMAGIC, 2, get_thingmagic_serial},
    {0x10, MERCURY_SILION, MERCURY_ANY_SIZE, get_silion_serial},
    {0x66, MERCURY_THINGMAGIC, 1, get_thingmagic_pins},
    {0x66, MERCURY_SILION, 0, get_silion_inputs},
    {0x72, MERCURY_ALL, 0, get_temperature},
    {0x96, MERCURY_THINGMAGIC, MERCURY_ANY_SIZE, set_thingmagic_pin},
    {0x96, MERCURY_SILION, 2, set_silion_output},
    {0},
};
