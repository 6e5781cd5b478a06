/* Framing and the commands that reach no tag. Options choose among the framings that the manual
 * allows. */
#include "simulator/qr4431/state.h"

#include <stdlib.h>
#include <string.h>

#define LONGEST_REQUEST 1100
#define INFO 0x0A

static const struct choice crcs[] = {{"genibus", 0}, {"ccitt_false", 1}, {"xmodem", 2}, {0}};
static const struct choice starts[] = {{"header", 0}, {"length", 1}, {"type", 3}, {0}};

static const struct param options[] = {
    {"crc", PARAM_CHOICE, "Its CRC-16", .choices = crcs, .fallback = "ccitt_false"},
    {"crc_from", PARAM_CHOICE, "The first field under the CRC", .choices = starts,
     .fallback = "length"},
    {"length_counts_itself", PARAM_BOOL, "The length includes its own bytes", .fallback = "false"},
    {"ignores_bad_crc", PARAM_BOOL, "Is silent on a bad CRC", .fallback = "false"},
    {"keeps_default_select", PARAM_BOOL, "Sends its own select before those of its list too",
     .fallback = "false"},
    {"forgets_region", PARAM_BOOL, "Keeps what command 08 set only until a power cut",
     .fallback = "false"},
    {"self_test_fails", PARAM_BOOL, "Says that it could not start", .fallback = "false"},
    {0},
};

static uint16_t crc_over(const struct sim_reader *reader, struct bytes frame) {
    int kind = choice_code(crcs, reader->options, "crc", 0);
    size_t start = (size_t)choice_code(starts, reader->options, "crc_from", 0);
    uint16_t crc = sim_crc_ccitt(kind == 2 ? 0 : 0xFFFF, bytes_slice(frame, start, frame.size));
    return kind == 0 ? (uint16_t)~crc : crc;
}

static size_t own_length_bytes(const struct sim_reader *reader) {
    return value_bool(reader->options, "length_counts_itself", false) ? 2 : 0;
}

void sim_qr4431_reply(struct sim_reader *reader, uint8_t type, bool succeeded, struct bytes middle,
                      int code) {
    struct buffer frame = {0};
    buffer_add_u8(&frame, 0xEE);
    buffer_add_big(&frame, own_length_bytes(reader) + 4 + middle.size, 2);
    buffer_add_bytes(&frame, BYTES(type, succeeded ? 0x00 : 0xFF));
    buffer_add_bytes(&frame, middle);
    buffer_add_big(&frame, (uint64_t)code, 2);
    buffer_add_big(&frame, crc_over(reader, buffer_bytes(&frame)), 2);
    sim_send(reader, buffer_bytes(&frame));
    buffer_free(&frame);
}

static enum sim_scan scan(struct sim_reader *reader, struct bytes input,
                          struct sim_request *request) {
    struct cursor cursor = cursor_over(input);
    if (cursor_u8(&cursor) != 0xEE)
        return SIM_SKIP;
    size_t length = cursor_u16(&cursor);
    if (cursor.overrun)
        return SIM_NEED_MORE;
    if (length <= own_length_bytes(reader) || length > LONGEST_REQUEST)
        return SIM_SKIP;
    request->code = cursor_u8(&cursor);
    request->data = cursor_take(&cursor, length - own_length_bytes(reader) - 1);
    uint16_t crc = cursor_u16(&cursor);
    if (cursor.overrun)
        return SIM_NEED_MORE;
    request->bytes = bytes_slice(input, 0, input.size - cursor.rest.size);
    request->damaged = crc != crc_over(reader, bytes_slice(input, 0, request->bytes.size - 2));
    return SIM_REQUEST;
}

static void send_info(struct sim_reader *reader, int code) {
    char *rest;
    uint8_t major = (uint8_t)strtoul(reader->firmware, &rest, 10);
    uint8_t minor = *rest ? (uint8_t)strtoul(rest + 1, NULL, 10) : 0;
    uint8_t connected = (uint8_t)(((1U << reader->antennas) - 1) & ~reader->unconnected & 0x0F);
    sim_qr4431_reply(reader, INFO, !value_bool(reader->options, "self_test_fails", false),
                     BYTES(major, minor, 1, 0, connected), code);
}

static int add_select(struct sim_qr4431 *qr, struct bytes data) {
    struct cursor cursor = cursor_over(data);
    struct sim_select select;
    select.flag = cursor_u8(&cursor);
    select.action = cursor_u8(&cursor);
    uint8_t bank = cursor_u8(&cursor);
    unsigned bit = cursor_u16(&cursor);
    unsigned bits = cursor_u8(&cursor);
    struct bytes mask = cursor_take(&cursor, (bits + 7) / 8);
    uint8_t truncate = cursor_u8(&cursor);
    if (!cursor_is_done(&cursor) || select.flag > 4 || select.action > 7 || bank > 3 || truncate)
        return QR_UNUSABLE;
    if (qr->select_count == QR_SELECTS)
        return QR_LIST_FULL;
    select.mask = sim_mask_of(bank, bit, bits, mask);
    qr->selects[qr->select_count++] = select;
    return QR_DONE;
}

static int set_radio(struct sim_reader *reader, struct bytes data) {
    struct sim_qr4431 *qr = reader->state;
    if (data.size != 4 || (data.data[0] | data.data[1] | data.data[2]) > 1 || data.data[3] > 2)
        return QR_UNUSABLE;
    memcpy(qr->radio, data.data, sizeof qr->radio);
    if (!value_bool(reader->options, "forgets_region", false))
        sim_log_flash_write(reader, "radio");
    return QR_DONE;
}

static void power_up(struct sim_reader *reader) {
    struct sim_qr4431 *qr = reader->state;
    qr->powered_down = false;
    sim_qr4431_reply(reader, 0x32, true, NO_BYTES, QR_DONE);
}

static void send_status(struct sim_reader *reader, uint8_t type, int code) {
    sim_qr4431_reply(reader, type, code == QR_DONE, NO_BYTES, code);
}

static void handle(struct sim_reader *reader, const struct sim_request *request) {
    struct sim_qr4431 *qr = reader->state;
    uint8_t type = (uint8_t)request->code;
    if (sim_round_is_running(reader) || qr->powered_down ||
        (request->damaged && value_bool(reader->options, "ignores_bad_crc", false)))
        return;
    if (type == INFO) {
        send_info(reader, request->damaged ? QR_BAD_CRC : QR_DONE);
    } else if (request->damaged) {
        send_status(reader, type, QR_BAD_CRC);
    } else if ((type >= 0x01 && type <= 0x04) || type == 0x09) {
        sim_qr4431_run_tags(reader, type, request->data);
    } else if (type == 0x06) {
        send_status(reader, type, add_select(qr, request->data));
    } else if (type == 0x07) {
        qr->select_count = 0;
        send_status(reader, type, QR_DONE);
    } else if (type == 0x08) {
        send_status(reader, type, set_radio(reader, request->data));
    } else if (type == 0x32 && request->data.size == 2) {
        qr->powered_down = true;
        sim_after(reader, request->data.data[0] << 8 | request->data.data[1], power_up);
    }
}

static void changed(struct sim_reader *reader, enum sim_change change, int number) {
    (void)number;
    if (change == SIM_ANTENNA_CHANGED)
        send_info(reader, QR_DONE);
}

static void init(struct sim_reader *reader) {
    struct sim_qr4431 *qr = reader->state;
    memcpy(qr->radio, (const uint8_t[]){1, 1, 0, 0}, sizeof qr->radio);
}

static void boot(struct sim_reader *reader) {
    struct sim_qr4431 *qr = reader->state;
    struct sim_qr4431 fresh = {0};
    memcpy(fresh.radio, qr->radio, sizeof fresh.radio);
    *qr = fresh;
    if (value_bool(reader->options, "forgets_region", false))
        init(reader);
}

/* Each command brings its own. */
static double power_dbm(struct sim_reader *reader, int antenna, bool writes) {
    (void)antenna, (void)writes;
    return ((const struct sim_qr4431 *)reader->state)->query.power_dbm;
}

/* Settings that are sent with each command are shown as the latest command had them. */
static void describe(struct sim_reader *reader, struct value *settings) {
    const struct sim_qr4431 *qr = reader->state;
    value_put_text(settings, "region", qr->radio[0] ? "china" : "fcc");
    value_put_bytes(settings, "radio", (struct bytes){qr->radio, sizeof qr->radio});
    value_put_int(settings, "selects", (int64_t)qr->select_count);
    if (qr->write_power_dbm > 0)
        value_put_int(settings, "write_power_dbm", qr->write_power_dbm);
    if (qr->inventory.power_dbm == 0)
        return;
    value_put_int(settings, "power_dbm", qr->inventory.power_dbm);
    value_put_int(settings, "session", qr->inventory.session);
    value_put_text(settings, "target", qr->inventory.target ? "b" : "a");
    value_put_int(settings, "q", qr->inventory.q);
    value_put(settings, "antennas", value_new_bit_list(qr->inventory.antennas, 1));
}

const struct sim_model sim_qr4431_model = {
    .name = "qr4431",
    .firmware = "2.12",
    .baud = 115200,
    .address = SIM_NO_ADDRESS,
    .antennas = 1,
    .public_address = SIM_NO_ADDRESS,
    .options = options,
    .state_size = sizeof(struct sim_qr4431),
    .init = init,
    .boot = boot,
    .scan = scan,
    .handle = handle,
    .power_dbm = power_dbm,
    .changed = changed,
    .describe = describe,
};
