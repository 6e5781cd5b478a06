/* Tag access. A Gen2 command (81 to 84, 94) acts on every tag at the work antenna whose EPC starts
 * with the match (85, 86), and on all of them where no match is set. 6B commands are B1 to B4. */
#include "simulator/r600/state.h"

#include "base/memory.h"

#include <stdlib.h>
#include <string.h>

#define MAX_RECORDS 256
#define RECORD_OVERHEAD 6 /* TagCount, DataLen; ReadLen or ErrCode, AntID, Count */

struct sim_r600_tag_command {
    uint8_t code;
    uint8_t failure; /* the status for anything but a wrong password */
    uint32_t password;
    enum sim_bank bank;
    unsigned word;
    unsigned words;
    struct bytes data;
    enum sim_area area;
    enum sim_lock lock;
};

/* One frame of the reply. Tags that would give the same frame share one, and are counted. */
struct sim_r600_record {
    uint8_t data[R600_MAX_DATA_BYTES - RECORD_OVERHEAD]; /* PC, EPC, CRC, what was read */
    size_t size;
    uint8_t outcome; /* the bytes read, or the status */
    uint8_t count;
};

struct sim_r600_records {
    struct sim_r600_record items[MAX_RECORDS];
    size_t count;
};

static enum sim_access apply_command(const struct sim_r600_tag_command *command,
                                     struct sim_tag *tag, struct bytes *read) {
    switch (command->code) {
    case 0x81:
        return sim_tag_read(tag, command->password, command->bank, command->word, command->words,
                            read);
    case 0x82:
    case 0x94:
        return sim_tag_write(tag, command->password, command->bank, command->word, command->data);
    case 0x83:
        return sim_tag_lock(tag, command->password, command->area, command->lock);
    default:
        return sim_tag_kill(tag, command->password);
    }
}

static void append(struct sim_r600_record *record, struct bytes bytes) {
    if (bytes.size)
        memcpy(record->data + record->size, bytes.data, bytes.size);
    record->size += bytes.size;
}

/* Returns 0 with the record filled in, or the status of a tag that gives no record. */
static int access_tag(const struct sim_r600_tag_command *command, struct sim_tag *tag,
                      struct sim_r600_record *record) {
    struct bytes bank = sim_tag_bank(tag, SIM_EPC);
    append(record, bytes_slice(bank, 2, 2 + sim_tag_epc(tag).size));
    append(record, bytes_slice(bank, 0, 2));
    struct bytes read = NO_BYTES;
    enum sim_access access = apply_command(command, tag, &read);
    if (access == SIM_WRONG_PASSWORD && command->code != 0x84)
        return R600_PASSWORD_ERROR;
    if (command->code != 0x81) {
        record->outcome = access ? command->failure : R600_SUCCESS;
        return 0;
    }
    if (access)
        return command->failure;
    if (record->size + read.size > sizeof record->data)
        return R600_TOO_MANY_WORDS;
    append(record, read);
    record->outcome = (uint8_t)read.size;
    return 0;
}

static void add_record(struct sim_r600_records *records, const struct sim_r600_record *record) {
    for (size_t i = 0; i < records->count; i++) {
        struct sim_r600_record *kept = &records->items[i];
        if (kept->outcome == record->outcome && !memcmp(kept->data, record->data, record->size)) {
            if (kept->count < 0x7F)
                kept->count++;
            return;
        }
    }
    if (records->count < MAX_RECORDS)
        records->items[records->count++] = *record;
}

static void send_records(struct sim_reader *reader, uint8_t code,
                         const struct sim_r600_records *records) {
    int antenna = ((const struct sim_r600 *)reader->state)->antenna;
    struct buffer out = {0};
    for (size_t i = 0; i < records->count; i++, out.size = 0) {
        const struct sim_r600_record *record = &records->items[i];
        buffer_add_big(&out, records->count, 2);
        buffer_add_u8(&out, (unsigned)record->size);
        buffer_add(&out, record->data, record->size);
        buffer_add_u8(&out, record->outcome);
        buffer_add_u8(&out, sim_r600_freq_ant_byte(reader, antenna));
        buffer_add_u8(&out, record->count | sim_r600_upper_antenna_bit(antenna));
        sim_r600_reply(reader, code, buffer_bytes(&out));
    }
    buffer_free(&out);
}

static int access_all(struct sim_reader *reader, const struct sim_r600_tag_command *command) {
    struct sim_r600 *r600 = reader->state;
    sim_r600_stop_round(reader);
    r600->buffered = 0;
    if (sim_r600_antenna_missing(reader, r600->antenna))
        return R600_ANTENNA_MISSING;
    struct sim_query query = {.antennas = 1U << (r600->antenna - 1), .mask = r600->match};
    struct sim_r600_records *records = memory_new(sizeof *records);
    int status = R600_NO_TAG;
    for (struct sim_read read = {0}; sim_next_tag(reader, &query, &read);) {
        struct sim_r600_record record = {.count = 1};
        status = access_tag(command, read.tag, &record);
        if (!status)
            add_record(records, &record);
    }
    send_records(reader, command->code, records);
    if (records->count)
        status = 0;
    free(records);
    return status;
}

static int read_or_write(struct sim_reader *reader, uint8_t code, struct cursor *data) {
    bool writes = code != 0x81;
    struct sim_r600_tag_command command = {.code = code,
                                           .failure = writes ? R600_WRITE_ERROR : R600_READ_ERROR};
    if (writes)
        command.password = cursor_u32(data);
    uint8_t bank = cursor_u8(data);
    command.bank = (enum sim_bank)bank;
    command.word = cursor_u8(data);
    command.words = cursor_u8(data);
    if (writes)
        command.data = cursor_take(data, 2 * command.words);
    else
        command.password = cursor_u32(data);
    if (!cursor_is_done(data))
        return R600_BAD_PARAMETER;
    return bank < SIM_BANKS ? access_all(reader, &command) : R600_BAD_BANK;
}

static int lock(struct sim_reader *reader, uint8_t code, struct cursor *data) {
    static const enum sim_area areas[] = {
        [1] = SIM_AREA_USER,      SIM_AREA_TID,           SIM_AREA_EPC,
        SIM_AREA_ACCESS_PASSWORD, SIM_AREA_KILL_PASSWORD,
    };
    static const enum sim_lock locks[] = {SIM_UNLOCKED, SIM_LOCKED, SIM_PERMAUNLOCKED,
                                          SIM_PERMALOCKED};
    struct sim_r600_tag_command command = {
        .code = code, .failure = R600_LOCK_ERROR, .password = cursor_u32(data)};
    uint8_t area = cursor_u8(data);
    uint8_t action = cursor_u8(data);
    if (!area || area >= COUNT_OF(areas))
        return R600_BAD_LOCK_AREA;
    if (action >= COUNT_OF(locks))
        return R600_BAD_LOCK_ACTION;
    command.area = areas[area];
    command.lock = locks[action];
    return access_all(reader, &command);
}

static int kill_tags(struct sim_reader *reader, uint8_t code, struct cursor *data) {
    struct sim_r600_tag_command command = {
        .code = code, .failure = R600_KILL_ERROR, .password = cursor_u32(data)};
    return access_all(reader, &command);
}

static int set_match(struct sim_reader *reader, uint8_t code, struct cursor *data) {
    (void)code;
    struct sim_r600 *r600 = reader->state;
    uint8_t mode = cursor_u8(data);
    unsigned size = mode ? 0 : cursor_u8(data);
    if (mode > 1)
        return R600_BAD_MATCH_MODE;
    if (size > SIM_MAX_EPC_BYTES)
        return R600_MATCH_TOO_LONG;
    if (!mode && (!size || size != data->rest.size))
        return R600_BAD_MATCH_LENGTH;
    r600->match = sim_mask_of(SIM_EPC, 32, 8 * size, data->rest);
    return R600_SUCCESS;
}

static int get_match(struct sim_reader *reader, uint8_t code, struct cursor *data) {
    (void)data;
    const struct sim_mask *match = &((const struct sim_r600 *)reader->state)->match;
    uint8_t reply[2 + sizeof match->data] = {0, (uint8_t)(match->bits / 8)};
    memcpy(reply + 2, match->data, sizeof match->data);
    return sim_r600_reply(reader, code,
                          match->bits ? (struct bytes){reply, 2U + reply[1]} : BYTES(1));
}

/* Adds what follows AntID in the reply, or returns a status. */
static int act_on_6b(struct sim_tag *tag, uint8_t code, struct cursor *data, struct buffer *out) {
    unsigned address = cursor_u8(data);
    struct bytes bytes = NO_BYTES;
    size_t written = 0;
    switch (code) {
    case 0xB1:
        if (sim_6b_read(tag, address, cursor_u8(data), &bytes) || !bytes.size)
            return R600_READ_ERROR;
        buffer_add_bytes(out, bytes);
        return 0;
    case 0xB2:
        bytes = cursor_take(data, cursor_u8(data));
        if (!cursor_is_done(data))
            return R600_BAD_PARAMETER;
        sim_6b_write(tag, address, bytes, &written);
        buffer_add_u8(out, (unsigned)written);
        return 0;
    case 0xB3:
        if (sim_6b_is_locked(tag, address))
            buffer_add_u8(out, 0xFE);
        else
            buffer_add_u8(out, sim_6b_lock(tag, address) ? 0xFF : 0);
        return 0;
    default:
        buffer_add_u8(out, sim_6b_is_locked(tag, address) ? 0xFE : 0);
        return 0;
    }
}

static int access_6b(struct sim_reader *reader, uint8_t code, struct cursor *data) {
    int antenna = ((const struct sim_r600 *)reader->state)->antenna;
    struct sim_query query = {
        .protocol = SIM_6B,
        .antennas = 1U << (antenna - 1),
        .mask = sim_mask_of(SIM_USER, 0, 8 * SIM_UID_BYTES, cursor_take(data, SIM_UID_BYTES)),
    };
    struct sim_read read = {0};
    if (sim_r600_antenna_missing(reader, antenna))
        return R600_ANTENNA_MISSING;
    if (!sim_next_tag(reader, &query, &read))
        return R600_NO_TAG;
    struct buffer out = {0};
    buffer_add_u8(&out, (unsigned)antenna - 1);
    int status = act_on_6b(read.tag, code, data, &out);
    if (!status)
        sim_r600_reply(reader, code, buffer_bytes(&out));
    buffer_free(&out);
    return status;
}

const struct sim_r600_command sim_r600_access_commands[] = {
    {0x81, 7, 7, read_or_write},
    {0x82, 9, R600_MAX_DATA_BYTES, read_or_write},
    {0x83, 6, 6, lock},
    {0x84, 4, 4, kill_tags},
    {0x85, 1, R600_MAX_DATA_BYTES, set_match},
    {0x86, 0, 0, get_match},
    {0x94, 9, R600_MAX_DATA_BYTES, read_or_write},
    {0xB1, 10, 10, access_6b},
    {0xB2, 11, R600_MAX_DATA_BYTES, access_6b},
    {0xB3, 9, 9, access_6b},
    {0xB4, 9, 9, access_6b},
    {0},
};
