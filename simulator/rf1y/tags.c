/* Inventory and access commands of the simulated RF1y. */
#include "base/min_max.h"
#include "simulator/rf1y/state.h"

#define IDLE_MS 1000
#define MAX_RECORD_HEAD (5 + SIM_MAX_EPC_BYTES + 2)

enum sim_rf1y_trailing_fields {
    NOTHING,
    RANGE,
    RANGE_AND_DATA,
    LOCK_BITS
};
enum sim_rf1y_command_kind {
    ACCESS,
    FIRST_TAG,
    TIMED,
    CONTINUOUS
};

static const struct sim_rf1y_command {
    uint8_t code;
    enum sim_rf1y_command_kind kind;
    enum sim_rf1y_trailing_fields trailing;
} commands[] = {
    {0x01, FIRST_TAG, NOTHING},     {0x02, TIMED, NOTHING},
    {0x03, ACCESS, RANGE_AND_DATA}, {0x04, ACCESS, RANGE},
    {0x05, ACCESS, LOCK_BITS},      {0x06, ACCESS, NOTHING},
    {0x07, ACCESS, RANGE_AND_DATA}, {0x08, ACCESS, RANGE},
    {0x11, CONTINUOUS, NOTHING},    {0xA1, CONTINUOUS, RANGE},
    {0xA2, TIMED, RANGE},           {0xA3, CONTINUOUS, RANGE_AND_DATA},
    {0xA4, TIMED, RANGE_AND_DATA},  {0},
};

/* A tag of a timed inventory, as its record will be sent. */
struct sim_rf1y_listed_tag {
    struct sim_read read;
    struct sim_rf1y_bytes record;
};

static bool parse_command(const struct sim_rf1y_command *row, struct bytes data, bool with_mask,
                          struct sim_rf1y_tag_command *command) {
    struct cursor cursor = cursor_over(data);
    *command = (struct sim_rf1y_tag_command){.code = row->code, .duration_ms = cursor_u16(&cursor)};
    if (row->kind == ACCESS || row->trailing != NOTHING)
        command->password = cursor_u32(&cursor);
    if (with_mask) {
        uint8_t bank = cursor_u8(&cursor);
        uint32_t bit = cursor_u32(&cursor);
        uint8_t bits = cursor_u8(&cursor);
        if (bank < SIM_EPC || bank > SIM_USER)
            return false;
        command->mask = sim_mask_of(bank, bit, bits, cursor_take(&cursor, (bits + 7U) / 8));
    }
    if (row->trailing == RANGE || row->trailing == RANGE_AND_DATA) {
        command->bank = cursor_u8(&cursor);
        command->word = cursor_u32(&cursor);
        command->words = cursor_u8(&cursor);
    }
    if (row->trailing == RANGE_AND_DATA)
        sim_rf1y_copy_bytes(&command->data, cursor_take(&cursor, 2 * (size_t)command->words));
    if (row->trailing == LOCK_BITS)
        command->lock = (uint32_t)cursor_big(&cursor, 3);
    return cursor_is_done(&cursor) && command->bank < SIM_BANKS;
}

static struct sim_query query_of(const struct sim_rf1y *rf1y, bool one_antenna) {
    const uint8_t *gen2 = rf1y->settings.gen2;
    struct sim_query query = {.mask = rf1y->command.mask,
                              .session = gen2[1] >> 4 & 3,
                              .target = (enum sim_target)min_i64(gen2[1] & 3, SIM_TARGET_BOTH),
                              .q = gen2[0] & 0x0F,
                              .q_is_fixed = gen2[0] >> 4};
    if (one_antenna)
        query.antennas = 1U << (rf1y->settings.access_antenna - 1);
    for (size_t i = 0; !one_antenna && i < rf1y->settings.sequence.size; i++)
        query.antennas |= 1U << (rf1y->settings.sequence.data[i] - 1);
    return query;
}

static int radio_status(const struct sim_reader *reader, const struct sim_query *query) {
    const struct sim_rf1y *rf1y = reader->state;
    if (rf1y->carrier)
        return RF1Y_TRANSMITTER_ON;
    if (reader->overheated)
        return RF1Y_TOO_HOT;
    return query->antennas & ~reader->unconnected ? RF1Y_DONE : RF1Y_NO_ANTENNA;
}

static enum sim_access apply_command(const struct sim_rf1y_tag_command *command,
                                     struct sim_tag *tag, struct bytes *read) {
    switch (command->code) {
    case 0x04:
    case 0xA1:
    case 0xA2:
        return sim_tag_read(tag, command->password, command->bank, command->word, command->words,
                            read);
    case 0x03:
    case 0x07:
    case 0xA3:
    case 0xA4:
        return sim_tag_write(tag, command->password, command->bank, command->word,
                             (struct bytes){command->data.data, command->data.size});
    case 0x05:
        return sim_tag_lock_payload(tag, command->password, command->lock);
    case 0x06:
        return sim_tag_kill(tag, command->password);
    case 0x08:
        return sim_tag_erase(tag, command->password, command->bank, command->word, command->words);
    default:
        return SIM_ACCESS_OK;
    }
}

static int access_first_tag(struct sim_reader *reader, const struct sim_query *query,
                            struct buffer *reply) {
    const struct sim_rf1y *rf1y = reader->state;
    struct sim_read read = {0};
    struct bytes words = NO_BYTES;
    struct sim_query at_b = *query;
    at_b.target = SIM_TARGET_B;
    if (!sim_first_tag(reader, query, &read) &&
        (query->target != SIM_TARGET_BOTH || !sim_first_tag(reader, &at_b, &read)))
        return RF1Y_NO_TAG;
    switch (apply_command(&rf1y->command, read.tag, &words)) {
    case SIM_ACCESS_OK:
        buffer_add_bytes(reply, words);
        return words.size > RF1Y_MAX_REPLY_DATA ? RF1Y_TOO_MUCH_DATA : RF1Y_DONE;
    case SIM_MEMORY_LOCKED:
        return RF1Y_LOCKED;
    case SIM_MEMORY_OVERRUN:
        return RF1Y_OVERRUN;
    case SIM_NO_ANSWER:
        return RF1Y_TAG_FAILED;
    case SIM_TOO_LITTLE_POWER:
        return RF1Y_TAG_LACKS_POWER;
    default:
        return rf1y->command.code == 0x06 ? RF1Y_WRONG_KILL_PASSWORD : RF1Y_TAG_FAILED;
    }
}

/* Runs the command's read or write on the tag, and builds its record. False if the tag is not to
 * be reported. */
static bool make_record(struct sim_reader *reader, const struct sim_read *read,
                        struct sim_rf1y_bytes *record) {
    const struct sim_rf1y_tag_command *command = &((struct sim_rf1y *)reader->state)->command;
    bool reads = command->code == 0xA1 || command->code == 0xA2;
    struct buffer out = {0};
    struct bytes words = NO_BYTES;
    buffer_add_bytes(&out, BYTES(1, (uint8_t)read->rssi_dbm, (uint8_t)read->antenna));
    buffer_add_big(&out, command->code == 0x01 ? 0 : sim_tag_pc(read->tag), 2);
    buffer_add_bytes(&out, sim_tag_epc(read->tag));
    bool done = apply_command(command, read->tag, &words) == SIM_ACCESS_OK &&
                words.size < RF1Y_MAX_REPLY_DATA - MAX_RECORD_HEAD;
    if (reads) {
        buffer_add_big(&out, done ? words.size * 8 : 0, 2);
        buffer_add_bytes(&out, done ? words : NO_BYTES);
    }
    sim_rf1y_copy_bytes(record, buffer_bytes(&out));
    buffer_free(&out);
    return done || (reads && value_bool(reader->options, "lists_failed_reads", false));
}

static void send_idle(struct sim_reader *reader) {
    struct sim_query query = query_of(reader->state, false);
    int status = radio_status(reader, &query);
    sim_rf1y_reply(reader, 0x01, status == RF1Y_DONE ? RF1Y_NO_TAG : status, NO_BYTES);
    sim_after(reader, IDLE_MS, send_idle);
}

static void stop_streaming(struct sim_reader *reader) {
    struct sim_rf1y *rf1y = reader->state;
    rf1y->streaming = false;
    sim_round_stop(reader);
    sim_cancel(reader, send_idle);
}

static void send_read(struct sim_reader *reader, const struct sim_read *read) {
    const struct sim_rf1y *rf1y = reader->state;
    struct sim_rf1y_bytes record;
    if (reader->overheated || !make_record(reader, read, &record))
        return;
    sim_log_read(reader, read, 1);
    sim_rf1y_reply(reader, rf1y->command.code == 0x11 ? 0x01 : rf1y->command.code, RF1Y_DONE,
                   (struct bytes){record.data, record.size});
    if (rf1y->streaming) {
        sim_after(reader, IDLE_MS, send_idle);
    } else {
        sim_round_stop(reader);
        sim_rf1y_finish(reader, true);
    }
}

/* Reads of one tag on one antenna add up in one record, as far as its count byte goes. */
static void keep_read(struct sim_reader *reader, const struct sim_read *read) {
    struct sim_rf1y *rf1y = reader->state;
    struct sim_rf1y_listed_tag *seen = (struct sim_rf1y_listed_tag *)(void *)rf1y->seen.data;
    for (size_t i = 0; i < rf1y->seen.size / sizeof *seen; i++) {
        if (seen[i].read.tag == read->tag && seen[i].read.antenna == read->antenna) {
            if (seen[i].record.data[0] < UINT8_MAX)
                seen[i].record.data[0]++;
            return;
        }
    }
    struct sim_rf1y_listed_tag listed = {.read = *read};
    if (make_record(reader, read, &listed.record))
        buffer_add(&rf1y->seen, &listed, sizeof listed);
}

static void send_list(struct sim_reader *reader) {
    struct sim_rf1y *rf1y = reader->state;
    const struct sim_rf1y_listed_tag *seen =
        (const struct sim_rf1y_listed_tag *)(void *)rf1y->seen.data;
    size_t count = rf1y->seen.size / sizeof *seen;
    for (size_t next = 0; next < count;) {
        struct buffer data = {0};
        buffer_add_u8(&data, 0);
        for (; next < count && data.size + seen[next].record.size <= RF1Y_MAX_REPLY_DATA; next++) {
            data.data[0]++;
            buffer_add(&data, seen[next].record.data, seen[next].record.size);
            sim_log_read(reader, &seen[next].read, seen[next].record.data[0]);
        }
        sim_rf1y_reply(reader, rf1y->command.code, RF1Y_DONE, buffer_bytes(&data));
        buffer_free(&data);
    }
}

static void end_round(struct sim_reader *reader, unsigned reads) {
    (void)reads;
    struct sim_rf1y *rf1y = reader->state;
    if (rf1y->streaming) {
        stop_streaming(reader);
        return;
    }
    bool found = rf1y->seen.size > 0;
    if (found)
        send_list(reader);
    else
        sim_rf1y_reply(reader, rf1y->command.code, RF1Y_NO_TAG, NO_BYTES);
    sim_rf1y_finish(reader, found);
}

static int start_command(struct sim_reader *reader, enum sim_rf1y_command_kind kind,
                         struct buffer *reply) {
    struct sim_rf1y *rf1y = reader->state;
    struct sim_round round = {
        .query = query_of(rf1y, kind == ACCESS || kind == FIRST_TAG),
        .duration_ms = rf1y->command.duration_ms,
        .passes = rf1y->command.duration_ms == 0 && kind != CONTINUOUS ? 1 : 0,
        .read = kind == TIMED ? keep_read : send_read,
        .end = end_round,
    };
    int status = radio_status(reader, &round.query);
    if (status != RF1Y_DONE)
        return status;
    if (kind == ACCESS)
        return access_first_tag(reader, &round.query, reply);
    rf1y->seen.size = 0;
    rf1y->streaming = kind == CONTINUOUS;
    rf1y->busy = !rf1y->streaming;
    if (rf1y->streaming)
        sim_after(reader, IDLE_MS, send_idle);
    sim_round_start(reader, &round);
    return rf1y->streaming ? RF1Y_DONE : RF1Y_ANSWERED;
}

int sim_rf1y_run_tags(struct sim_reader *reader, uint8_t code, struct bytes data,
                      struct buffer *reply) {
    struct sim_rf1y *rf1y = reader->state;
    if (code == 0x12) {
        stop_streaming(reader);
        return data.size == 2 ? RF1Y_DONE : RF1Y_WRONG_LENGTH;
    }
    const struct sim_rf1y_command *row = commands;
    while (row->code != 0 && row->code != code)
        row++;
    if (row->code == 0)
        return RF1Y_WRONG_CODE;
    bool has_no_mask = row->kind != ACCESS && parse_command(row, data, false, &rf1y->command);
    if (!has_no_mask && !parse_command(row, data, true, &rf1y->command))
        return RF1Y_WRONG_LENGTH;
    return start_command(reader, row->kind, reply);
}
