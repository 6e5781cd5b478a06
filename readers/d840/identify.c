/* Identification. The size of the reply to 0x21 is all that tells the dialects apart:
 *
 *   uhfreader18    Version(2) Type Protocols MaxFre MinFre Power ScanTime
 *   uhfreader188   the same, and Reserved(2)
 *   d840           the same, and Ant Reserved(2) CheckAnt */
#include "readers/d840/protocol.h"
#include "readers/d840/work_mode.h"

#include <stdio.h>

#define UHFREADER18_INFO_BYTES 8
#define D840_INFO_BYTES 12
#define D840_TYPE 0x20
#define SERIAL_BYTES 4
#define CHANNEL_MASK 0x3F

static struct d840_info parse_info(struct bytes payload, enum d840_dialect dialect) {
    struct cursor cursor = cursor_over(payload);
    struct d840_info info = {0};
    info.major = cursor_u8(&cursor);
    info.minor = cursor_u8(&cursor);
    info.type = cursor_u8(&cursor);
    uint8_t protocols = cursor_u8(&cursor);
    info.has_6b = protocols & 1;
    info.has_gen2 = protocols & 2;
    uint8_t last = info.band_bytes[0] = cursor_u8(&cursor);
    uint8_t first = info.band_bytes[1] = cursor_u8(&cursor);
    info.band = (uint8_t)((last >> 6) << 2 | first >> 6);
    info.first_channel = first & CHANNEL_MASK;
    info.last_channel = last & CHANNEL_MASK;
    info.power_dbm = cursor_u8(&cursor) & 0x7F;
    info.scan_time_ms = cursor_u8(&cursor) * D840_TIME_STEP_MS;
    info.is_uhfreader188 = payload.size > UHFREADER18_INFO_BYTES && payload.size < D840_INFO_BYTES;
    info.antennas = cursor_u8(&cursor);
    if (info.antennas == 0 || dialect != DIALECT_D840 || info.is_uhfreader188)
        info.antennas = 1;
    cursor_take(&cursor, 2);
    info.checks_antenna = cursor_u8(&cursor);
    return info;
}

enum status d840_read_info(struct reader *reader, struct error *error) {
    struct d840_state *state = reader_state(reader);
    struct bytes payload;
    if (d840_request(reader, D840_GET_INFO, NO_BYTES, DEFAULT_REPLY_MS, &payload, error))
        return error->code;
    if (payload.size < UHFREADER18_INFO_BYTES)
        return error_set(error, STATUS_READER_ERROR, "the reader's information is too short");
    state->info = parse_info(payload, state->dialect);
    return STATUS_OK;
}

static enum status check_dialect(struct reader *reader, size_t size, struct error *error) {
    const struct d840_state *state = reader_state(reader);
    if (size < UHFREADER18_INFO_BYTES)
        return error_set(error, STATUS_UNSUPPORTED,
                         "the reply to command 21 is too short for any Chafon dialect");
    if (size == UHFREADER18_INFO_BYTES && state->dialect != DIALECT_UHFREADER18)
        return error_set(error, STATUS_UNSUPPORTED,
                         "this reader speaks the older dialect: use the driver uhfreader18");
    if (size >= D840_INFO_BYTES && state->dialect != DIALECT_D840)
        return error_set(error, STATUS_UNSUPPORTED,
                         "this reader speaks the newer dialect: use the driver d840");
    /* A configuration that names another dialect for a UHFReader188 still gets its settings. */
    if (size > UHFREADER18_INFO_BYTES && size < D840_INFO_BYTES &&
        state->dialect != DIALECT_UHFREADER188 && !reader_config(reader)->driver)
        return error_set(error, STATUS_UNSUPPORTED,
                         "this reader is a UHFReader188: use the driver uhfreader188");
    return STATUS_OK;
}

enum status d840_identify(struct reader *reader, struct reader_identity *identity,
                          struct error *error) {
    struct d840_state *state = reader_state(reader);
    if (reader_send(reader, D840_GET_INFO, NO_BYTES, error))
        return error->code;
    /* Refusals of other protocols' probes may come first. */
    struct frame reply;
    int refusals_left = 4;
    do {
        if (reader_await(reader, D840_GET_INFO, DEFAULT_REPLY_MS, &reply, error))
            return error->code;
    } while (reply.data.data[0] == D840_BAD_COMMAND && refusals_left-- > 0);
    struct bytes payload = bytes_slice(reply.data, 1, reply.data.size);
    if (check_dialect(reader, payload.size, error))
        return error->code;

    state->info = parse_info(payload, state->dialect);
    bool is_d840 = state->dialect == DIALECT_D840;
    const char *family = is_d840 ? "UHFReader288 family" : "UHFReader18 family";
    if (state->info.is_uhfreader188)
        family = "UHFReader188 family";
    snprintf(identity->model, sizeof identity->model, "%s (type 0x%02X)",
             is_d840 && state->info.type == D840_TYPE ? "UHFReaderD840" : family, state->info.type);
    snprintf(identity->firmware, sizeof identity->firmware, "%u.%u", state->info.major,
             state->info.minor);
    identity->antennas = is_d840 && !state->info.is_uhfreader188 ? D840_USUAL_ANTENNAS : 1;
    return STATUS_OK;
}

enum status d840_ask_serial(struct reader *reader, struct reader_identity *identity,
                            struct error *error) {
    uint8_t serial[SERIAL_BYTES];
    if (d840_get(reader, D840_GET_SERIAL, NO_BYTES, serial, sizeof serial, error))
        return error->code;
    bytes_to_hex((struct bytes){serial, sizeof serial}, identity->serial, sizeof identity->serial);
    return STATUS_OK;
}

enum status d840_take_over(struct reader *reader, struct reader_identity *identity,
                           struct error *error) {
    const struct d840_state *state = reader_state(reader);
    if (d840_take_over_work_mode(reader, error))
        return error->code;
    if (state->dialect != DIALECT_D840)
        return STATUS_OK;
    /* No reply tells the number of ports, so it is known only to be more than the usual. */
    if (state->info.antennas >> D840_USUAL_ANTENNAS)
        identity->antennas = D840_ANTENNAS;
    else if (value_as_bits(value_get(reader_settings(reader), "antennas"), 1) >>
             D840_USUAL_ANTENNAS)
        identity->antennas = 0;
    if (d840_is_left_pushing(reader))
        return STATUS_OK;
    reader_begin_extras(reader);
    return reader_end_extras(reader, d840_ask_serial(reader, identity, error));
}
