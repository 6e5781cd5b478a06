/* Reading, writing, locking and killing. Each command acts on the first tag that answers. */
#include "simulator/d840/state.h"

enum {
    WRONG_PASSWORD = 0x05,
    KILL_FAILED = 0x09,
    ZERO_KILL_PASSWORD = 0x0A,
    NOT_SUPPORTED = 0x0B,
    BYTES_LOCKED = 0x10,
    LOCKED_ALREADY = 0x12,
    POOR_LINK = 0xFA,
    TAG_ERROR = 0xFC,
};

struct sim_d840_target sim_d840_take_target(struct sim_d840_call *call) {
    unsigned words = cursor_u8(&call->in);
    if (words == 0xFF && !call->self->is_old)
        return (struct sim_d840_target){.by_mask = true};
    if (words > 15)
        return (struct sim_d840_target){0};
    struct bytes epc = cursor_take(&call->in, 2 * words);
    return (struct sim_d840_target){.is_valid = true,
                                    .mask = sim_mask_of(SIM_EPC, 32, 16 * words, epc)};
}

int sim_d840_find_tag(struct sim_d840_call *call, struct sim_query query, struct sim_tag **tag) {
    query.antennas = call->self->antennas;
    if (sim_d840_antennas_missing(call->reader, query.antennas))
        return SIM_D840_NO_ANTENNA;
    struct sim_read read = {0};
    if (!sim_first_tag(call->reader, &query, &read))
        return SIM_D840_NO_TAG;
    *tag = read.tag;
    return SIM_D840_OK;
}

static bool is_not_read_protected(struct sim_reader *reader, const struct sim_tag *tag) {
    (void)reader;
    return !tag->read_protected;
}

int sim_d840_find_target(struct sim_d840_call *call, struct sim_d840_target *target) {
    if (target->by_mask)
        target->is_valid = sim_d840_take_mask(&call->in, &target->mask);
    if (!target->is_valid)
        return SIM_D840_BAD_PARAMETER;
    if (!cursor_is_done(&call->in))
        return SIM_D840_BAD_LENGTH;
    return sim_d840_find_tag(
        call, (struct sim_query){.mask = target->mask, .accepts = is_not_read_protected},
        &target->tag);
}

int sim_d840_access_status(struct sim_d840_call *call, enum sim_access access) {
    if (access == SIM_ACCESS_OK)
        return SIM_D840_OK;
    if (access == SIM_WRONG_PASSWORD)
        return WRONG_PASSWORD;
    if (access == SIM_NO_ANSWER)
        return POOR_LINK;
    buffer_add_u8(&call->out, access == SIM_MEMORY_LOCKED    ? 0x04
                              : access == SIM_MEMORY_OVERRUN ? 0x03
                                                             : 0x0B);
    return TAG_ERROR;
}

/* Mem and WordPtr. */
struct sim_d840_address {
    enum sim_bank bank;
    unsigned word;
};

static struct sim_d840_address take_address(struct sim_d840_call *call) {
    enum sim_bank bank = (enum sim_bank)cursor_u8(&call->in);
    bool is_extended = call->code == 0x15 || call->code == 0x16;
    return (struct sim_d840_address){bank,
                                     is_extended ? cursor_u16(&call->in) : cursor_u8(&call->in)};
}

static int read_or_erase(struct sim_d840_call *call) {
    bool erases = call->code == 0x07;
    struct sim_d840_target target = sim_d840_take_target(call);
    struct sim_d840_address start = take_address(call);
    unsigned words = cursor_u8(&call->in);
    uint32_t password = cursor_u32(&call->in);
    if (start.bank > SIM_USER || words == 0 ||
        (erases ? start.bank == SIM_EPC && start.word == 0 : words > 120))
        return SIM_D840_BAD_PARAMETER;
    int status = sim_d840_find_target(call, &target);
    if (status != SIM_D840_OK)
        return status;
    if (erases && sim_d840_has_option(call->reader, "no_block_erase"))
        return NOT_SUPPORTED;
    if (erases && sim_d840_has_option(call->reader, "silent_block_erase"))
        return POOR_LINK;
    struct bytes data = NO_BYTES;
    enum sim_access access =
        erases ? sim_tag_erase(target.tag, password, start.bank, start.word, words)
               : sim_tag_read(target.tag, password, start.bank, start.word, words, &data);
    if (access == SIM_ACCESS_OK)
        buffer_add_bytes(&call->out, data);
    return sim_d840_access_status(call, access);
}

static int write_words(struct sim_d840_call *call) {
    unsigned words = cursor_u8(&call->in);
    struct sim_d840_target target = sim_d840_take_target(call);
    struct sim_d840_address start = take_address(call);
    struct bytes data = cursor_take(&call->in, 2 * words);
    uint32_t password = cursor_u32(&call->in);
    if (start.bank > SIM_USER || words == 0 || (words > 32 && call->code != 0x10))
        return SIM_D840_BAD_PARAMETER;
    int status = sim_d840_find_target(call, &target);
    if (status != SIM_D840_OK)
        return status;
    return sim_d840_access_status(
        call, sim_tag_write(target.tag, password, start.bank, start.word, data));
}

static int write_epc(struct sim_d840_call *call) {
    unsigned words = cursor_u8(&call->in);
    uint32_t password = cursor_u32(&call->in);
    struct bytes epc = cursor_take(&call->in, 2 * words);
    struct sim_d840_target any_tag = {.is_valid = words <= 31};
    int status = sim_d840_find_target(call, &any_tag);
    if (status != SIM_D840_OK)
        return status;
    return sim_d840_access_status(call, sim_tag_write_epc(any_tag.tag, password, epc));
}

static int kill_tag(struct sim_d840_call *call) {
    struct sim_d840_target target = sim_d840_take_target(call);
    uint32_t password = cursor_u32(&call->in);
    if (password == 0)
        return ZERO_KILL_PASSWORD;
    int status = sim_d840_find_target(call, &target);
    if (status != SIM_D840_OK)
        return status;
    return sim_tag_kill(target.tag, password) == SIM_ACCESS_OK ? SIM_D840_OK : KILL_FAILED;
}

static int lock_tag(struct sim_d840_call *call) {
    struct sim_d840_target target = sim_d840_take_target(call);
    enum sim_area area = (enum sim_area)cursor_u8(&call->in);
    enum sim_lock lock = (enum sim_lock)cursor_u8(&call->in);
    uint32_t password = cursor_u32(&call->in);
    if (area > SIM_AREA_USER || lock > SIM_PERMALOCKED)
        return SIM_D840_BAD_PARAMETER;
    int status = sim_d840_find_target(call, &target);
    if (status != SIM_D840_OK)
        return status;
    return sim_d840_access_status(call, sim_tag_lock(target.tag, password, area, lock));
}

static int act_on_6b(struct sim_d840_call *call, struct sim_tag *tag, unsigned address,
                     unsigned size) {
    struct bytes data = NO_BYTES;
    size_t written = 0;
    switch (call->code) {
    case 0x52:
        sim_6b_read(tag, address, size, &data);
        buffer_add_bytes(&call->out, data);
        return SIM_D840_OK;
    case 0x53:
        return sim_6b_write(tag, address, call->in.rest, &written) ? BYTES_LOCKED : SIM_D840_OK;
    case 0x54:
        buffer_add_u8(&call->out, sim_6b_is_locked(tag, address));
        return SIM_D840_OK;
    default:
        return sim_6b_lock(tag, address) ? LOCKED_ALREADY : SIM_D840_OK;
    }
}

static int access_6b(struct sim_d840_call *call) {
    unsigned address = cursor_u8(&call->in);
    struct bytes uid = cursor_take(&call->in, SIM_UID_BYTES);
    unsigned size = 1;
    if (call->code == 0x52)
        size = cursor_u8(&call->in);
    if (call->code == 0x53)
        size = (unsigned)call->in.rest.size;
    bool changes = call->code == 0x53 || call->code == 0x55;
    if (size == 0 || size > 32 || address + size > SIM_6B_BYTES ||
        (changes && address < SIM_UID_BYTES))
        return SIM_D840_BAD_PARAMETER;
    struct sim_query query = {.protocol = SIM_6B, .mask = sim_mask_of(SIM_USER, 0, 64, uid)};
    struct sim_tag *tag = NULL;
    int status = sim_d840_find_tag(call, query, &tag);
    return status == SIM_D840_OK ? act_on_6b(call, tag, address, size) : status;
}

const struct sim_d840_command sim_d840_access_commands[] = {
    {0x02, SIM_D840_ANY_SIZE, read_or_erase, SIM_D840_BOTH},
    {0x03, SIM_D840_ANY_SIZE, write_words, SIM_D840_BOTH},
    {0x04, SIM_D840_ANY_SIZE, write_epc, SIM_D840_BOTH},
    {0x05, SIM_D840_ANY_SIZE, kill_tag, SIM_D840_BOTH},
    {0x06, SIM_D840_ANY_SIZE, lock_tag, SIM_D840_BOTH},
    {0x07, SIM_D840_ANY_SIZE, read_or_erase, SIM_D840_BOTH},
    {0x10, SIM_D840_ANY_SIZE, write_words, SIM_D840_BOTH},
    {0x15, SIM_D840_ANY_SIZE, read_or_erase, SIM_D840_NEW},
    {0x16, SIM_D840_ANY_SIZE, write_words, SIM_D840_NEW},
    {0x52, 10, access_6b, SIM_D840_NEW},
    {0x53, SIM_D840_ANY_SIZE, access_6b, SIM_D840_NEW},
    {0x54, 9, access_6b, SIM_D840_NEW},
    {0x55, 9, access_6b, SIM_D840_NEW},
    {0},
};
