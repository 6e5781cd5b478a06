/* Choosing a tag, and reading, writing, locking and killing it. */
#include "simulator/chafon_cf/state.h"

#define EPC_START_BIT 32
#define MAX_WORDS 120

enum {
    READ = 0x0003,
    WRITE = 0x0004,
    LOCK = 0x0005,
    KILL = 0x0006
};

enum {
    TAG_OTHER_ERROR = 0x81,
    TAG_OVERRUN = 0x82,
    TAG_LOCKED = 0x83,
    TAG_LACKS_POWER = 0x84,
    TAG_OK = 0xFF
};

struct sim_chafon_cf_access {
    uint32_t password;
    enum sim_bank bank;
    unsigned word;
    unsigned words;
    struct bytes data;
    enum sim_area area;
    enum sim_lock lock;
};

static int choose_tag(struct sim_chafon_cf_call *call) {
    unsigned pointer = cursor_u16(&call->in);
    unsigned bits = cursor_u8(&call->in);
    struct bytes epc = cursor_take(&call->in, (bits + 7) / 8);
    if (epc.size % 2 == 1 && call->in.rest.size == 1)
        cursor_u8(&call->in); /* some hosts fill the last word */
    if (!cursor_is_done(&call->in) || pointer != 0)
        return CHAFON_CF_BAD_PARAMETER;
    call->self->chosen = sim_mask_of(SIM_EPC, EPC_START_BIT, bits, epc);
    sim_chafon_cf_update_pushing(call->reader);
    return CHAFON_CF_OK;
}

static bool parse_access(struct sim_chafon_cf_call *call, struct sim_chafon_cf_access *access) {
    struct cursor *in = &call->in;
    bool has_range = call->code == READ || call->code == WRITE;
    bool is_valid = !has_range || cursor_u8(in) == 0;
    access->password = cursor_u32(in);
    if (has_range) {
        access->bank = (enum sim_bank)cursor_u8(in);
        access->word = cursor_u16(in);
        access->words = cursor_u8(in);
        is_valid &= access->bank < SIM_BANKS && access->words > 0 && access->words <= MAX_WORDS;
    }
    if (call->code == WRITE)
        access->data = cursor_take(in, 2 * (size_t)access->words);
    if (call->code == LOCK) {
        access->area = (enum sim_area)cursor_u8(in);
        access->lock = (enum sim_lock)cursor_u8(in);
        is_valid &= access->area < SIM_AREAS && access->lock <= SIM_PERMALOCKED;
    }
    return is_valid && cursor_is_done(in);
}

static enum sim_access run_on_tag(uint16_t code, const struct sim_chafon_cf_access *access,
                                  struct sim_tag *tag, struct bytes *words) {
    switch (code) {
    case READ:
        return sim_tag_read(tag, access->password, access->bank, access->word, access->words,
                            words);
    case WRITE:
        return sim_tag_write(tag, access->password, access->bank, access->word, access->data);
    case LOCK:
        return sim_tag_lock(tag, access->password, access->area, access->lock);
    default:
        return sim_tag_kill(tag, access->password);
    }
}

static uint8_t tag_status_of(const struct sim_reader *reader, enum sim_access result) {
    switch (result) {
    case SIM_ACCESS_OK:
        return sim_chafon_cf_has_option(reader, "zero_tag_status") ? 0x00 : TAG_OK;
    case SIM_MEMORY_OVERRUN:
        return TAG_OVERRUN;
    case SIM_MEMORY_LOCKED:
        return TAG_LOCKED;
    case SIM_TOO_LITTLE_POWER:
        return TAG_LACKS_POWER;
    default:
        return TAG_OTHER_ERROR;
    }
}

/* Runs the command on one tag and replies. An error that the tag itself reports has status 00. */
static void access_tag(struct sim_chafon_cf_call *call, const struct sim_chafon_cf_access *access,
                       const struct sim_read *read) {
    /* The tag is named as it answered the query, before a write changes it. */
    struct buffer record = {0};
    buffer_add_bytes(&record, BYTES(call->self->forced_tag_status, (uint8_t)read->antenna));
    buffer_add_big(&record, sim_tag_crc(read->tag), 2);
    buffer_add_big(&record, sim_tag_pc(read->tag), 2);
    buffer_add_u8(&record, (unsigned)sim_tag_epc(read->tag).size);
    buffer_add_bytes(&record, sim_tag_epc(read->tag));

    int status = CHAFON_CF_OK;
    struct bytes words = NO_BYTES;
    if (!call->self->forced_tag_status) {
        enum sim_access result = run_on_tag(call->code, access, read->tag, &words);
        record.data[0] = tag_status_of(call->reader, result);
        if (result != SIM_ACCESS_OK)
            words = NO_BYTES;
        if (result == SIM_WRONG_PASSWORD)
            status = CHAFON_CF_WRONG_PASSWORD;
        if (result == SIM_NO_ANSWER)
            status = sim_random(call->reader, 4) ? CHAFON_CF_NO_ANSWER : CHAFON_CF_UNDECODABLE;
    }
    call->self->forced_tag_status = 0;
    if (call->code == READ) {
        buffer_add_u8(&record, (unsigned)words.size / 2);
        buffer_add_bytes(&record, words);
    }
    if (record.size > CHAFON_CF_MAX_REPLY_DATA)
        status = CHAFON_CF_BAD_PARAMETER;
    sim_chafon_cf_reply(call->reader, call->code, status,
                        status == CHAFON_CF_OK ? buffer_bytes(&record) : NO_BYTES);
    buffer_free(&record);
}

static int run_tag_command(struct sim_chafon_cf_call *call) {
    struct sim_chafon_cf *self = call->self;
    struct sim_chafon_cf_access access = {0};
    if (!parse_access(call, &access))
        return CHAFON_CF_BAD_PARAMETER;
    if (call->reader->overheated)
        return CHAFON_CF_INTERNAL_ERROR;
    int forced_status = self->forced_status;
    self->forced_status = 0;
    if (forced_status)
        return forced_status;

    struct sim_query query = {.antennas = self->settings.antennas, .mask = self->chosen};
    struct sim_read read = {0};
    if (sim_chafon_cf_has_option(call->reader, "access_all_tags")) {
        while (sim_next_tag(call->reader, &query, &read))
            access_tag(call, &access, &read);
        return CHAFON_CF_OVER;
    }
    if (!sim_first_tag(call->reader, &query, &read))
        return CHAFON_CF_OVER;
    access_tag(call, &access, &read);
    return CHAFON_CF_ANSWERED;
}

const struct sim_chafon_cf_command sim_chafon_cf_access_commands[] = {
    {READ, 9, run_tag_command},
    {WRITE, CHAFON_CF_ANY_SIZE, run_tag_command},
    {LOCK, 6, run_tag_command},
    {KILL, 4, run_tag_command},
    {0x0007, CHAFON_CF_ANY_SIZE, choose_tag},
    {0},
};
