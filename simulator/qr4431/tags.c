/* Inventory and access commands of the simulated QR4431. */
#include "base/memory.h"
#include "simulator/qr4431/state.h"

#define INVENTORY 0x01
#define READ 0x02
#define WRITE 0x03
#define LOCK 0x04

static struct sim_query query_of(const struct sim_reader *reader) {
    const struct sim_qr4431 *qr = reader->state;
    struct sim_query query = {.antennas = qr->query.antennas,
                              .session = qr->query.session,
                              .target = (enum sim_target)qr->query.target,
                              .sel = (enum sim_sel)qr->query.sel,
                              .q = qr->query.q & 0x0F};
    /* The reader's own Select puts every tag's S2 flag at B. */
    if (qr->select_count == 0 || value_bool(reader->options, "keeps_default_select", false))
        query.selects[query.select_count++] = (struct sim_select){.flag = 2, .action = 4};
    for (size_t i = 0; i < qr->select_count; i++)
        query.selects[query.select_count++] = qr->selects[i];
    return query;
}

static void add_tag(struct buffer *out, const struct sim_tag *tag) {
    buffer_add_u8(out, (unsigned)sim_tag_epc(tag).size / 2);
    buffer_add_big(out, sim_tag_pc(tag), 2);
    buffer_add_bytes(out, sim_tag_epc(tag));
}

static void send_waiting(struct sim_reader *reader) {
    struct sim_qr4431 *qr = reader->state;
    struct buffer tags = {0};
    buffer_add_u8(&tags, (unsigned)qr->waiting_count);
    for (size_t i = 0; i < qr->waiting_count; i++) {
        buffer_add_u8(&tags, (unsigned)qr->waiting[i].antenna);
        add_tag(&tags, qr->waiting[i].tag);
        sim_log_read(reader, &qr->waiting[i], 1);
    }
    if (qr->waiting_count > 0)
        sim_qr4431_reply(reader, INVENTORY, true, buffer_bytes(&tags), QR_DONE);
    qr->waiting_count = 0;
    buffer_free(&tags);
}

static void keep_read(struct sim_reader *reader, const struct sim_read *read) {
    struct sim_qr4431 *qr = reader->state;
    qr->waiting[qr->waiting_count++] = *read;
    if (qr->waiting_count > sim_random(reader, COUNT_OF(qr->waiting)))
        send_waiting(reader);
}

static void end_inventory(struct sim_reader *reader, unsigned reads) {
    send_waiting(reader);
    sim_qr4431_reply(reader, INVENTORY, false, BYTES(0), reads > 0 ? QR_DONE : QR_NO_TAG);
}

static int code_of(enum sim_access access) {
    static const int codes[] = {
        [SIM_ACCESS_OK] = QR_DONE,
        [SIM_WRONG_PASSWORD] = QR_WRONG_PASSWORD,
        [SIM_MEMORY_LOCKED] = QR_LOCKED,
        [SIM_MEMORY_OVERRUN] = QR_OVERRUN,
        [SIM_NOT_KILLABLE] = QR_TAG_FAILED,
        [SIM_NO_ANSWER] = QR_NO_TAG,
        [SIM_TOO_LITTLE_POWER] = QR_TAG_LACKS_POWER,
    };
    return codes[access];
}

static int read_or_write(uint8_t type, struct sim_tag *tag, uint32_t password,
                         struct cursor *fields, struct buffer *reply) {
    uint8_t bank = cursor_u8(fields);
    unsigned word = cursor_u16(fields);
    unsigned words = cursor_u16(fields);
    struct bytes data = NO_BYTES;
    if (type == WRITE) {
        cursor_u8(fields); /* block write and erase first leave the same content */
        data = cursor_take(fields, 2 * (size_t)words);
    }
    if (!cursor_is_done(fields) || bank >= SIM_BANKS)
        return QR_UNUSABLE;
    if (type == WRITE)
        return code_of(sim_tag_write(tag, password, bank, word, data));
    enum sim_access access = sim_tag_read(tag, password, bank, word, words, &data);
    buffer_add_big(reply, data.size / 2, 2);
    buffer_add_bytes(reply, data);
    return code_of(access);
}

static int access_tag(uint8_t type, struct sim_tag *tag, struct cursor *fields,
                      struct buffer *reply) {
    uint32_t password = cursor_u32(fields);
    buffer_add_u8(reply, 1);
    add_tag(reply, tag);
    if (type == READ || type == WRITE)
        return read_or_write(type, tag, password, fields, reply);
    uint32_t rest = cursor_u32(fields);
    if (!cursor_is_done(fields))
        return QR_UNUSABLE;
    if (type == LOCK)
        return code_of(sim_tag_lock_payload(tag, password, (rest >> 16) << 10 | (rest & 0x3FF)));
    if (password != 0 && sim_tag_secure(tag, password) != SIM_ACCESS_OK)
        return QR_WRONG_PASSWORD;
    return code_of(sim_tag_kill(tag, rest));
}

static int take_query(struct sim_reader *reader, struct bytes data) {
    struct sim_qr4431 *qr = reader->state;
    if (data.size < 6 || data.data[1] > 2 || data.data[2] > 3 || data.data[3] > 1)
        return QR_UNUSABLE;
    qr->query = (struct sim_qr4431_query){data.data[0], data.data[1], data.data[2],
                                          data.data[3], data.data[4], data.data[data.size - 1]};
    if (qr->query.power_dbm < 15 || qr->query.power_dbm > 30)
        return QR_WRONG_POWER;
    if (qr->query.antennas == 0 || qr->query.antennas >> reader->antennas)
        return QR_WRONG_ANTENNA;
    return qr->query.antennas & reader->unconnected ? QR_NO_ANTENNA : QR_DONE;
}

void sim_qr4431_run_tags(struct sim_reader *reader, uint8_t type, struct bytes data) {
    struct sim_qr4431 *qr = reader->state;
    int code = take_query(reader, data);
    struct sim_query query = query_of(reader);
    if (code == QR_DONE && type == INVENTORY) {
        qr->inventory = qr->query;
        sim_round_start(reader, &(struct sim_round){query, .passes = 1, .read = keep_read,
                                                    .end = end_inventory});
        return;
    }
    struct buffer reply = {0};
    struct sim_read read = {0};
    if (code == QR_DONE && type != READ)
        qr->write_power_dbm = qr->query.power_dbm;
    if (code == QR_DONE) {
        struct cursor fields = cursor_over(bytes_slice(data, 5, data.size - 6));
        code = sim_first_tag(reader, &query, &read) ? access_tag(type, read.tag, &fields, &reply)
                                                    : QR_NO_TAG;
    }
    sim_qr4431_reply(reader, type, code == QR_DONE,
                     code == QR_DONE ? buffer_bytes(&reply) : NO_BYTES, code);
    buffer_free(&reply);
}
