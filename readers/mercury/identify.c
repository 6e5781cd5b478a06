/* Identification, and starting a module up. The reply to 03 is
 *
 *   Bootloader (4) | Hardware (4) | Date (4) | Firmware (4) | Protocols (4)
 *
 * and the first hardware byte tells the family. */
#include "base/memory.h"
#include "base/text.h"
#include "readers/mercury/protocol.h"

#include <stdio.h>

#define VERSION_BYTES 20
#define HARDWARE_AT 4
#define FIRMWARE_AT 12
#define HARDWARE_M7E 0x38
#define HARDWARE_M3E 0x80
#define PROGRAM_MASK 3
#define PROGRAM_BOOTLOADER 1
#define BOOT_MS 2000
#define WAKE_MS 200
#define USUAL_BAUD 115200
#define THINGMAGIC_SERIAL 0x40
#define SERIAL_LENGTH_AT 3

static const struct mercury_model {
    const char *name;
    enum mercury_family family;
    uint8_t hardware;
    bool ignores_baud;
} models[] = {
    {"ThingMagic M6e", MERCURY_M6E, 0x18, false},
    {"ThingMagic M6e", MERCURY_M6E, 0x19, false},
    {"ThingMagic M6e Micro", MERCURY_M6E, 0x20, false},
    {"ThingMagic M6e Nano", MERCURY_M6E, 0x30, false},
    {"ThingMagic M7e", MERCURY_M7E, HARDWARE_M7E, false},
    {"Silion E710", MERCURY_SILION_FAMILY, 0x31, true},
    {"Silion E510", MERCURY_SILION_FAMILY, 0x32, true},
    {"Silion E310", MERCURY_SILION_FAMILY, 0x33, true},
    {"Silion E910", MERCURY_SILION_FAMILY, 0x34, true},
    {"Silion", MERCURY_SILION_FAMILY, 0xA1, false},
    {"Silion", MERCURY_SILION_FAMILY, 0xA9, false},
};

/* By the third hardware byte. */
static const char *const m7e_names[] = {" Pico", " Deka", " Hecto", " Mega", " Tera"};

static enum status read_version(struct reader *reader, struct reader_identity *identity,
                                struct error *error) {
    struct mercury_state *state = reader_state(reader);
    struct bytes version;
    if (mercury_get(reader, MERCURY_GET_VERSION, NO_BYTES, VERSION_BYTES, &version, error))
        return error->code;
    const uint8_t *hardware = version.data + HARDWARE_AT;
    const uint8_t *firmware = version.data + FIRMWARE_AT;
    if (hardware[0] == HARDWARE_M3E)
        return error_set(error, STATUS_UNSUPPORTED,
                         "this is a ThingMagic M3e, which reads HF and LF tags and not UHF");
    snprintf(identity->firmware, sizeof identity->firmware, "%02X.%02X.%02X.%02X", firmware[0],
             firmware[1], firmware[2], firmware[3]);
    snprintf(identity->model, sizeof identity->model, "Mercury (hardware 0x%02X)", hardware[0]);
    for (const struct mercury_model *model = models; model < models + COUNT_OF(models); model++) {
        if (model->hardware != hardware[0])
            continue;
        bool has_name = model->family == MERCURY_M7E && hardware[2] < COUNT_OF(m7e_names);
        snprintf(identity->model, sizeof identity->model, "%s%s", model->name,
                 has_name ? m7e_names[hardware[2]] : "");
        state->family = model->family;
        state->ignores_baud = model->ignores_baud;
    }
    if (!state->knows_family)
        state->has_other_form[MERCURY_READ_FORM] = state->has_other_form[MERCURY_ACCESS_FORM] =
            state->family == MERCURY_M7E;
    state->knows_family = true;
    return STATUS_OK;
}

/* Its version comes after a restart too, so a module that has been set up is asked for the protocol
 * that it was given. */
static enum status check_set_up(struct reader *reader, struct error *error) {
    struct mercury_state *state = reader_state(reader);
    struct bytes protocol;
    reader_begin_extras(reader);
    enum status status = mercury_get(reader, MERCURY_GET_PROTOCOL, NO_BYTES, 2, &protocol, error);
    if (status ? mercury_status_is(error, MERCURY_UNKNOWN_COMMAND)
               : protocol.data[1] != MERCURY_GEN2)
        state->has_restarted = true;
    return reader_end_extras(reader, status);
}

enum status mercury_identify(struct reader *reader, struct reader_identity *identity,
                             struct error *error) {
    struct mercury_state *state = reader_state(reader);
    unsigned stream_frames = state->stream_frames;
    enum status status = read_version(reader, identity, error);
    bool is_streaming = state->stream_frames != stream_frames;
    if (status == STATUS_TIMEOUT && !is_streaming && !state->knows_family) {
        if (state->saw_version) {
            /* It has answered with no CRC, or with a damaged one. */
            mercury_set_option(reader, MERCURY_REPLY_CRC, true, error);
            status = read_version(reader, identity, error);
        } else if (reader_config(reader)->driver) {
            /* This takes too long to spend on a port that may have any reader. */
            int baud = reader_baud(reader) ? reader_baud(reader) : USUAL_BAUD;
            state->wake_bytes = (size_t)baud / 10 * WAKE_MS / 1000;
            status = read_version(reader, identity, error);
            state->wake_bytes = status ? 0 : state->wake_bytes;
        }
    }
    if (!status && state->is_set_up)
        status = check_set_up(reader, error);
    if (state->has_restarted) {
        status = mercury_note_restart(reader, error);
        state->is_set_up = state->has_restarted = false;
        return status;
    }
    /* A streaming ThingMagic hears only a stop. Its frames identify it too. */
    return status == STATUS_TIMEOUT && state->stream_frames != stream_frames ? STATUS_OK : status;
}

enum status mercury_ask_serial(struct reader *reader, struct reader_identity *identity,
                               struct error *error) {
    const struct mercury_state *state = reader_state(reader);
    bool is_silion = state->family == MERCURY_SILION_FAMILY;
    struct bytes reply;
    if (mercury_get(reader, MERCURY_GET_SERIAL, BYTES(0, is_silion ? 0 : THINGMAGIC_SERIAL),
                    SERIAL_LENGTH_AT + 1, &reply, error))
        return error->code;
    if (is_silion)
        bytes_to_hex(reply, identity->serial, sizeof identity->serial);
    else
        text_set_printable(identity->serial, sizeof identity->serial,
                           bytes_slice(reply, SERIAL_LENGTH_AT + 1, reply.data[SERIAL_LENGTH_AT]));
    return STATUS_OK;
}

/* A bootloader may claim protocols, so it is known by 0C alone. */
static enum status leave_bootloader(struct reader *reader, struct error *error) {
    struct bytes program;
    reader_begin_extras(reader);
    enum status status = mercury_get(reader, MERCURY_GET_PROGRAM, NO_BYTES, 1, &program, error);
    if (reader_end_extras(reader, status))
        return status;
    if (status || (program.data[0] & PROGRAM_MASK) != PROGRAM_BOOTLOADER)
        return STATUS_OK;
    status = mercury_request(reader, MERCURY_BOOT, NO_BYTES, BOOT_MS, NULL, error);
    return status && !mercury_status_is(error, MERCURY_UNKNOWN_COMMAND) ? status : STATUS_OK;
}

static enum status count_ports(struct reader *reader, struct reader_identity *identity,
                               struct error *error) {
    struct bytes ports;
    if (mercury_get(reader, MERCURY_GET_ANTENNAS, BYTES(MERCURY_PORT_STATES), 3, &ports, error))
        return error->code;
    identity->antennas = (int)min_size(ports.size / 2, MERCURY_MAX_ANTENNAS);
    return STATUS_OK;
}

/* Only a lost connection is a failure here: firmware may lack any of these commands. */
static enum status learn_module(struct reader *reader, struct reader_identity *identity,
                                struct error *error) {
    static const struct {
        enum mercury_option key;
        bool value;
    } records[] = {{MERCURY_MERGES_ANTENNAS, false},
                   {MERCURY_MERGES_DATA, false},
                   {MERCURY_KEEPS_HIGHEST_RSSI, true}};
    reader_begin_extras(reader);
    enum status status = mercury_read_search_list(reader, error);
    for (size_t i = 0; i < COUNT_OF(records) && status != STATUS_OFFLINE; i++)
        status = mercury_set_option(reader, records[i].key, records[i].value, error);
    if (status != STATUS_OFFLINE)
        status = count_ports(reader, identity, error);
    if (status != STATUS_OFFLINE)
        status = mercury_count_pins(reader, identity, error);
    if (status != STATUS_OFFLINE)
        status = mercury_ask_serial(reader, identity, error);
    return reader_end_extras(reader, status);
}

enum status mercury_take_over(struct reader *reader, struct reader_identity *identity,
                              struct error *error) {
    struct mercury_state *state = reader_state(reader);
    state->is_set_up = state->has_restarted = state->has_region = false;
    state->filter = MERCURY_FILTER_UNKNOWN;
    state->buffer_may_hold_reads = true;
    /* Silion's stream has ended at the first request. */
    bool may_stream = state->stream_frames > 0 &&
                      (state->family != MERCURY_SILION_FAMILY || !state->knows_family);
    if ((may_stream && mercury_stream_stop(reader, error)) ||
        (!state->knows_family && read_version(reader, identity, error)) ||
        leave_bootloader(reader, error))
        return error->code;
    if (state->wake_bytes && mercury_command(reader, MERCURY_SET_POWER_MODE, BYTES(0), error))
        return error->code;
    state->wake_bytes = 0;
    if (mercury_command(reader, MERCURY_SET_PROTOCOL, BYTES(0, MERCURY_GEN2), error) ||
        mercury_restore_search_list(reader, error) || learn_module(reader, identity, error))
        return error->code;
    /* A module may start with no list. */
    if (!state->antennas)
        state->antennas = antenna_set_of(1);
    state->is_set_up = true;
    return STATUS_OK;
}
