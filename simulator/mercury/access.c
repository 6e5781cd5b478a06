/* Read, write, lock and kill. A command looks for a tag until its time-out, and then tries once on
 * the first that answers. */
#include "base/clock.h"
#include "simulator/mercury/state.h"

#define RETRY_MS 10
#define SILION_MAX_READ_WORDS 96
#define SILION_MAX_WRITE_WORDS 32

enum sim_mercury_access_opcode {
    WRITE_EPC = 0x23,
    WRITE = 0x24,
    LOCK = 0x25,
    KILL = 0x26,
    READ = 0x28,
};

int sim_mercury_parse_access(const struct sim_reader *reader, uint8_t opcode, struct cursor *data,
                             struct sim_mercury_access *access) {
    *access = (struct sim_mercury_access){.opcode = opcode, .timeout_ms = cursor_u16(data)};
    struct sim_mercury_selection *selection = &access->selection;
    int status = sim_mercury_take_option(data, selection);
    if (status)
        return status;
    bool has_metadata = selection->option & MERCURY_HAS_METADATA;
    uint8_t bank = 0;
    uint8_t reserved = 0;
    switch (opcode) {
    case READ:
        access->metadata = has_metadata ? cursor_u16(data) : 0;
        bank = cursor_u8(data);
        access->word = cursor_u32(data);
        access->words = cursor_u8(data);
        break;
    case WRITE:
        access->word = cursor_u32(data);
        bank = cursor_u8(data);
        break;
    case WRITE_EPC:
        reserved = selection->option & MERCURY_SELECT_FORM ? 0 : cursor_u8(data);
        break;
    case LOCK: {
        selection->password = cursor_u32(data);
        uint32_t mask = cursor_u16(data);
        uint32_t action = cursor_u16(data);
        reserved = (uint8_t)((mask | action) >> 10);
        access->lock_payload = mask << 10 | action;
        break;
    }
    case KILL:
        selection->password = cursor_u32(data);
        reserved = cursor_u8(data);
        break;
    default:
        return MERCURY_BAD_VALUE;
    }
    status = sim_mercury_take_selects(data, selection, opcode != LOCK && opcode != KILL);
    if (status)
        return status;
    if (opcode == WRITE || opcode == WRITE_EPC)
        access->size = bytes_copy(access->data, sizeof access->data, cursor_take_rest(data));
    if (!cursor_is_done(data) || access->size % 2 || (opcode == WRITE && !access->size))
        return MERCURY_WRONG_LENGTH;
    if (bank >= SIM_BANKS || reserved || (has_metadata && opcode != READ) ||
        !sim_mercury_knows_metadata(reader, access->metadata))
        return MERCURY_BAD_VALUE;
    access->bank = (enum sim_bank)bank;
    if (sim_mercury_is(reader, MERCURY_SILION) &&
        (access->words > SILION_MAX_READ_WORDS || access->size / 2 > SILION_MAX_WRITE_WORDS))
        return MERCURY_TOO_MUCH_DATA;
    return MERCURY_OK;
}

int sim_mercury_access_tag(const struct sim_mercury_access *access, struct sim_tag *tag,
                           struct bytes *words) {
    uint32_t password = access->selection.password;
    struct bytes data = {access->data, access->size};
    enum sim_access result;
    int unanswered = MERCURY_WRITE_FAILED;
    *words = NO_BYTES;
    switch (access->opcode) {
    case READ:
        result = sim_tag_read(tag, password, access->bank, access->word, access->words, words);
        unanswered = MERCURY_NO_DATA_READ;
        break;
    case WRITE:
        result = sim_tag_write(tag, password, access->bank, access->word, data);
        break;
    case WRITE_EPC:
        result = sim_tag_write_epc(tag, password, data);
        break;
    case LOCK:
        result = sim_tag_lock_payload(tag, password, access->lock_payload);
        unanswered = MERCURY_TAG_ERROR;
        break;
    default:
        result = password ? sim_tag_kill(tag, password) : SIM_WRONG_PASSWORD;
        unanswered = MERCURY_KILL_FAILED;
    }
    switch (result) {
    case SIM_ACCESS_OK:
        return MERCURY_OK;
    case SIM_WRONG_PASSWORD:
        return access->opcode == KILL ? MERCURY_BAD_KILL_PASSWORD : MERCURY_TAG_ERROR;
    case SIM_MEMORY_LOCKED:
        return MERCURY_GEN2_LOCKED;
    case SIM_MEMORY_OVERRUN:
        return MERCURY_GEN2_OVERRUN;
    case SIM_NOT_KILLABLE:
        return MERCURY_GEN2_OTHER;
    case SIM_TOO_LITTLE_POWER:
        return MERCURY_GEN2_LOW_POWER;
    default:
        return unanswered;
    }
}

static bool find_tag(struct sim_reader *reader, struct sim_read *read) {
    struct sim_mercury *mercury = reader->state;
    const struct sim_mercury_settings *settings = &mercury->settings;
    struct sim_query query =
        sim_mercury_query(reader, &mercury->access.selection, 1U << (settings->access_antenna - 1));
    bool tries_both = query.target == SIM_TARGET_BOTH;
    if (tries_both)
        query.target = settings->target_is_b ? SIM_TARGET_B : SIM_TARGET_A;
    mercury->uses_write_power = mercury->access.opcode != READ;
    bool found = sim_first_tag(reader, &query, read);
    if (!found && tries_both) {
        query.target = settings->target_is_b ? SIM_TARGET_A : SIM_TARGET_B;
        found = sim_first_tag(reader, &query, read);
    }
    mercury->uses_write_power = false;
    return found;
}

static void attempt(struct sim_reader *reader) {
    struct sim_mercury *mercury = reader->state;
    const struct sim_mercury_access *access = &mercury->access;
    struct sim_read read = {0};
    bool found = find_tag(reader, &read);
    int64_t left_ms = mercury->began_ms + access->timeout_ms - clock_mono_ms();
    if (!found && left_ms > 0) {
        sim_after(reader, (int)min_i64(left_ms, RETRY_MS), attempt);
        return;
    }
    struct bytes words = NO_BYTES;
    int status = found ? sim_mercury_access_tag(access, read.tag, &words) : MERCURY_NO_TAG;
    struct buffer reply = {0};
    if (!status && access->opcode == READ) {
        sim_mercury_add_option(&reply, &access->selection);
        if (access->selection.option & MERCURY_HAS_METADATA) {
            struct sim_mercury_record record = sim_mercury_record_of(reader, &read);
            buffer_add_big(&reply, access->metadata, 2);
            sim_mercury_add_metadata(reader, &reply, &record, access->metadata);
        }
        buffer_add_bytes(&reply, words);
        if (reply.size > MERCURY_MAX_REPLY_DATA)
            status = MERCURY_TOO_MUCH_DATA;
    }
    mercury->activity = MERCURY_IDLE;
    sim_mercury_reply(reader, access->opcode, status, status ? NO_BYTES : buffer_bytes(&reply));
    buffer_free(&reply);
}

static bool family_takes(const struct sim_reader *reader, const struct sim_mercury_access *access) {
    const struct sim_mercury_selection *selection = &access->selection;
    if (sim_mercury_is(reader, MERCURY_SILION))
        return !selection->has_prefix;
    if (sim_mercury_is(reader, MERCURY_M6E))
        return true;
    /* An M7e is known to take an addressed mask only with the prefix. */
    unsigned form = selection->option & MERCURY_SELECT_FORM;
    return (selection->has_prefix || form < 2 || form > 4) &&
           (access->opcode != READ || selection->option & MERCURY_HAS_METADATA);
}

static int start_access(struct sim_reader *reader, uint8_t opcode, struct cursor *data,
                        struct buffer *reply) {
    (void)reply;
    struct sim_mercury *mercury = reader->state;
    int status = sim_mercury_parse_access(reader, opcode, data, &mercury->access);
    if (!status && !family_takes(reader, &mercury->access))
        status = MERCURY_BAD_VALUE;
    if (!status)
        status = sim_mercury_radio_status(reader, 1U << (mercury->settings.access_antenna - 1));
    if (status)
        return status;
    mercury->activity = MERCURY_BUSY;
    mercury->began_ms = clock_mono_ms();
    attempt(reader);
    return MERCURY_ANSWERED;
}

const struct sim_mercury_command sim_mercury_access_commands[] = {
    {WRITE_EPC, MERCURY_ALL, MERCURY_ANY_SIZE, start_access},
    {WRITE, MERCURY_ALL, MERCURY_ANY_SIZE, start_access},
    {LOCK, MERCURY_ALL, MERCURY_ANY_SIZE, start_access},
    {KILL, MERCURY_ALL, MERCURY_ANY_SIZE, start_access},
    {READ, MERCURY_ALL, MERCURY_ANY_SIZE, start_access},
    {0},
};
