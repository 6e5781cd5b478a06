/* Tag commands of the simulated M100. They name no tag, and act on the first that answers the
 * select and the query. Every tag has the NXP and Monza features. */
#include "simulator/m100/state.h"

#define MAX_WRITE_WORDS 32
#define WORDS_PER_BLOCK 4
/* What a tag's `custom` bytes hold. */
#define CONFIG_WORD_AT 0
#define PERMALOCKS_AT 8 /* a bit for each block of user memory, the first block on top */
#define PERMALOCK_BYTES 8

/* Puts the tag into the reply as it was found, before the command can change its EPC. Returns
 * `no_answer` if there is none. */
static int singulate(struct sim_m100_call *call, const struct sim_query *query, int no_answer,
                     struct sim_tag **tag) {
    if (value_bool(call->reader->options, "no_free_channel", false))
        return M100_NO_FREE_CHANNEL;
    struct sim_read read = {0};
    if (!sim_first_tag(call->reader, query, &read))
        return no_answer;
    *tag = read.tag;
    struct bytes epc = sim_tag_epc(read.tag);
    buffer_add_u8(&call->out, 2 + (unsigned)epc.size);
    buffer_add_big(&call->out, sim_tag_pc(read.tag), 2);
    buffer_add_bytes(&call->out, epc);
    return M100_OK;
}

static int find_tag(struct sim_m100_call *call, int no_answer, struct sim_tag **tag) {
    struct sim_query query = sim_m100_query(call->reader, true);
    return singulate(call, &query, no_answer, tag);
}

/* `password` is the one sent in Gen2's Access step. With zero there is no such step to fail, and a
 * tag that wanted one ignores the command itself. */
static int result_of(enum sim_access access, uint32_t password, int no_answer, int refused) {
    switch (access) {
    case SIM_ACCESS_OK:
        return M100_OK;
    case SIM_WRONG_PASSWORD:
        return password ? M100_WRONG_PASSWORD : no_answer;
    case SIM_NOT_KILLABLE:
        return refused;
    case SIM_MEMORY_OVERRUN:
        return refused + 0x03;
    case SIM_MEMORY_LOCKED:
        return refused + 0x04;
    case SIM_TOO_LITTLE_POWER:
        return refused + 0x0B;
    case SIM_NO_ANSWER:
        break;
    }
    return no_answer;
}

static int read_memory(struct sim_m100_call *call) {
    uint32_t password = cursor_u32(&call->in);
    uint8_t bank = cursor_u8(&call->in);
    uint16_t word = cursor_u16(&call->in);
    uint16_t words = cursor_u16(&call->in);
    if (bank >= SIM_BANKS)
        return M100_BAD_COMMAND;
    struct sim_tag *tag = NULL;
    int error = find_tag(call, M100_READ_FAILED, &tag);
    if (!tag)
        return error;
    struct bytes data;
    enum sim_access access = sim_tag_read(tag, password, bank, word, words, &data);
    if (access)
        return result_of(access, password, M100_READ_FAILED, M100_READ_REFUSED);
    buffer_add_bytes(&call->out, data);
    return M100_DATA;
}

static bool has_permalocked_block(const struct sim_tag *tag, unsigned word, unsigned words) {
    for (unsigned block = word / WORDS_PER_BLOCK;
         block < 8 * PERMALOCK_BYTES && block * WORDS_PER_BLOCK < word + words; block++)
        if (tag->custom[PERMALOCKS_AT + block / 8] & 0x80 >> block % 8)
            return true;
    return false;
}

static int write_memory(struct sim_m100_call *call) {
    uint32_t password = cursor_u32(&call->in);
    uint8_t bank = cursor_u8(&call->in);
    uint16_t word = cursor_u16(&call->in);
    uint16_t words = cursor_u16(&call->in);
    struct bytes data = cursor_take(&call->in, 2 * (size_t)words);
    if (!cursor_is_done(&call->in) || bank >= SIM_BANKS || !words || words > MAX_WRITE_WORDS)
        return M100_BAD_COMMAND;
    struct sim_tag *tag = NULL;
    int error = find_tag(call, M100_WRITE_FAILED, &tag);
    if (!tag)
        return error;
    enum sim_access access = SIM_MEMORY_LOCKED;
    if (bank != SIM_USER || !has_permalocked_block(tag, word, words))
        access = sim_tag_write(tag, password, bank, word, data);
    else if (password && sim_tag_secure(tag, password))
        access = SIM_WRONG_PASSWORD;
    return result_of(access, password, M100_WRITE_FAILED, M100_WRITE_REFUSED);
}

static int lock_tag(struct sim_m100_call *call) {
    uint32_t password = cursor_u32(&call->in);
    uint32_t payload = (uint32_t)cursor_big(&call->in, 3);
    if (payload >> 20)
        return M100_BAD_COMMAND;
    struct sim_tag *tag = NULL;
    int error = find_tag(call, M100_LOCK_FAILED, &tag);
    if (!tag)
        return error;
    return result_of(sim_tag_lock_payload(tag, password, payload), password, M100_LOCK_FAILED,
                     M100_LOCK_REFUSED);
}

static int kill_tag(struct sim_m100_call *call) {
    struct sim_tag *tag = NULL;
    int error = find_tag(call, M100_KILL_FAILED, &tag);
    if (!tag)
        return error;
    return result_of(sim_tag_kill(tag, cursor_u32(&call->in)), 0, M100_KILL_FAILED,
                     M100_KILL_REFUSED);
}

/* For the commands that work only in the secured state. Sets `tag` if it carries the command out,
 * which it may do even though its answer is lost and the result is `no_answer`. */
static int command_secured_tag(struct sim_m100_call *call, const struct sim_query *query,
                               uint32_t password, int no_answer, struct sim_tag **tag) {
    struct sim_tag *found = NULL;
    int error = singulate(call, query, no_answer, &found);
    if (!found)
        return error;
    if (sim_tag_secure(found, password))
        return result_of(SIM_WRONG_PASSWORD, password, no_answer, M100_OTHER_REFUSED);
    enum sim_exchange exchange = sim_tag_exchange(found);
    if (exchange != SIM_UNHEARD)
        *tag = found;
    return exchange == SIM_ANSWERED ? M100_OK : no_answer;
}

static int permalock_blocks(struct sim_m100_call *call) {
    uint32_t password = cursor_u32(&call->in);
    uint8_t locks = cursor_u8(&call->in);
    uint8_t bank = cursor_u8(&call->in);
    /* The pointer and the range count 16 blocks at a time, which is two bytes of mask. */
    size_t from = 2 * (size_t)cursor_u16(&call->in);
    uint8_t range = cursor_u8(&call->in);
    size_t size = 2 * (size_t)range;
    struct bytes mask = cursor_take(&call->in, locks ? size : 0);
    if (!cursor_is_done(&call->in) || locks > 1 || !range)
        return M100_BAD_COMMAND;

    struct sim_query query = sim_m100_query(call->reader, true);
    struct sim_tag *tag = NULL;
    int error = command_secured_tag(call, &query, password, M100_PERMALOCK_FAILED, &tag);
    if (!tag)
        return error;
    if (bank != SIM_USER || from + size > PERMALOCK_BYTES)
        return error ? error : result_of(SIM_MEMORY_OVERRUN, 0, 0, M100_OTHER_REFUSED);
    uint8_t *permalocks = tag->custom + PERMALOCKS_AT + from;
    for (size_t i = 0; i < mask.size; i++)
        permalocks[i] |= mask.data[i];
    call->manual_reply_code = locks ? 0xD4 : 0;
    if (error || locks)
        return error;
    buffer_add_u8(&call->out, range);
    buffer_add(&call->out, permalocks, size);
    return M100_DATA;
}

static int change_config(struct sim_m100_call *call) {
    uint32_t password = cursor_u32(&call->in);
    struct sim_query query = sim_m100_query(call->reader, true);
    struct sim_tag *tag = NULL;
    int error = command_secured_tag(call, &query, password, M100_CHANGE_CONFIG_FAILED, &tag);
    if (!tag)
        return error;
    uint8_t *config_word = tag->custom + CONFIG_WORD_AT;
    config_word[0] ^= cursor_u8(&call->in);
    config_word[1] ^= cursor_u8(&call->in);
    if (error)
        return error;
    buffer_add(&call->out, config_word, 2);
    return M100_DATA;
}

static int set_read_protect(struct sim_m100_call *call) {
    uint32_t password = cursor_u32(&call->in);
    uint8_t resets = cursor_u8(&call->in);
    if (resets > 1)
        return M100_BAD_COMMAND;
    struct sim_query query = sim_m100_query(call->reader, true);
    if (resets) {
        query.accepts = NULL; /* the one command that a protected tag answers */
        call->manual_reply_code = 0xE2;
    }
    struct sim_tag *tag = NULL;
    int result = command_secured_tag(call, &query, password,
                                     resets ? M100_UNPROTECT_FAILED : M100_PROTECT_FAILED, &tag);
    if (tag)
        tag->read_protected = !resets;
    return result;
}

static int change_eas(struct sim_m100_call *call) {
    uint32_t password = cursor_u32(&call->in);
    uint8_t is_on = cursor_u8(&call->in);
    if (is_on > 1)
        return M100_BAD_COMMAND;
    struct sim_query query = sim_m100_query(call->reader, true);
    struct sim_tag *tag = NULL;
    int result = command_secured_tag(call, &query, password, M100_CHANGE_EAS_FAILED, &tag);
    if (tag)
        tag->eas = is_on;
    return result;
}

/* Tags sound the alarm without being singled out, so the select and the query play no part. */
static int check_eas_alarm(struct sim_m100_call *call) {
    struct sim_read read = {0};
    while (sim_next_tag(call->reader, &(struct sim_query){0}, &read)) {
        if (read.tag->eas) {
            buffer_add_bytes(&call->out, BYTES(0x69, 0x0A, 0xEC, 0x7C, 0xD2, 0x15, 0xD8, 0xF9));
            return M100_DATA;
        }
    }
    return M100_NO_EAS_ALARM;
}

static int use_qt(struct sim_m100_call *call) {
    uint32_t password = cursor_u32(&call->in);
    uint8_t writes = cursor_u8(&call->in);
    uint8_t is_persistent = cursor_u8(&call->in);
    if (writes > 1 || is_persistent > 1)
        return M100_BAD_COMMAND;
    struct sim_query query = sim_m100_query(call->reader, true);
    struct sim_tag *tag = NULL;
    int error = command_secured_tag(call, &query, password, M100_QT_FAILED, &tag);
    if (!tag)
        return error;
    /* Any other write is lost when the field goes off, at the end of the command. */
    if (writes && is_persistent)
        tag->qt_control = cursor_u16(&call->in);
    call->manual_reply_code = writes ? 0xE6 : 0;
    if (error || writes)
        return error;
    buffer_add_big(&call->out, tag->qt_control, 2);
    return M100_DATA;
}

const struct sim_m100_command sim_m100_access_commands[] = {
    {0x39, 9, read_memory, 0},
    {0x49, M100_ANY_SIZE, write_memory, 0},
    {0x65, 4, kill_tag, 0},
    {0x82, 7, lock_tag, 0},
    {0xD3, M100_ANY_SIZE, permalock_blocks, 0x020300},
    {0xE0, 6, change_config, 0},
    {0xE1, 5, set_read_protect, 0},
    {0xE3, 5, change_eas, 0},
    {0xE4, 0, check_eas_alarm, 0},
    {0xE5, 8, use_qt, 0},
    {0},
};
