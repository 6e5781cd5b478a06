/* The operations of an AccessSpec on one tag, and their results. */
#include "simulator/llrp/state.h"

struct operation {
    int type;
    int result_type;
    const char *name;
    /* The codes of its result. An outcome that has none of its own is a tag error. */
    uint8_t tag_error;
    uint8_t no_reply;
    uint8_t no_power;
    uint8_t overrun;
    uint8_t locked;
    uint8_t zero_password;
};

static const struct operation operations[] = {
    {LLRP_READ, LLRP_READ_RESULT, "read", .tag_error = 1, .no_reply = 2},
    {LLRP_WRITE, LLRP_WRITE_RESULT, "write", .overrun = 1, .locked = 2, .no_power = 3,
     .tag_error = 4, .no_reply = 5},
    {LLRP_BLOCK_WRITE, LLRP_BLOCK_WRITE_RESULT, "block_write", .overrun = 1, .locked = 2,
     .no_power = 3, .tag_error = 4, .no_reply = 5},
    {LLRP_BLOCK_ERASE, LLRP_BLOCK_ERASE_RESULT, "block_erase", .overrun = 1, .locked = 2,
     .no_power = 3, .tag_error = 4, .no_reply = 5},
    {LLRP_KILL, LLRP_KILL_RESULT, "kill", .zero_password = 1, .no_power = 2, .tag_error = 3,
     .no_reply = 4},
    {LLRP_LOCK, LLRP_LOCK_RESULT, "lock", .no_power = 1, .tag_error = 2, .no_reply = 3},
};

static const struct operation *operation_of(const struct sim_llrp_node *opspec) {
    const struct operation *operation = operations;
    while (operation->type != opspec->type)
        operation++;
    return operation;
}

const char *sim_llrp_operation_name(const struct sim_llrp_node *opspec) {
    return operation_of(opspec)->name;
}

static int result_code(const struct sim_llrp *llrp, const struct operation *operation,
                       enum sim_access access) {
    /* A tag is silent after a wrong password, which Impinj calls a tag error. */
    bool is_impinj = llrp->options.make->id == LLRP_MAKE_IMPINJ;
    const uint8_t codes[] = {
        [SIM_WRONG_PASSWORD] = is_impinj ? operation->tag_error : operation->no_reply,
        [SIM_MEMORY_LOCKED] = operation->locked,
        [SIM_MEMORY_OVERRUN] = operation->overrun,
        [SIM_NOT_KILLABLE] = operation->zero_password,
        [SIM_NO_ANSWER] = operation->no_reply,
        [SIM_TOO_LITTLE_POWER] = operation->no_power,
    };
    return access && !codes[access] ? operation->tag_error : codes[access];
}

/* The mask and action bits of Gen2's Lock command. */
static uint32_t lock_payload(const struct sim_llrp_node *opspec) {
    static const uint32_t privileges[] = {SIM_LOCKED, SIM_PERMALOCKED, SIM_PERMAUNLOCKED,
                                          SIM_UNLOCKED};
    uint32_t payload = 0;
    for (const struct sim_llrp_node *node = opspec->first_child; node; node = node->next) {
        uint32_t shift = 2 * (SIM_AREA_USER - sim_llrp_field(node, "DataField"));
        payload &= ~(3U << shift);
        payload |= (3U << 10 | privileges[sim_llrp_field(node, "Privilege")]) << shift;
    }
    return payload;
}

/* `data` is what was read or written. */
static enum sim_access run_opspec(const struct sim_llrp_node *opspec, struct sim_tag *tag,
                                  struct bytes *data) {
    if (opspec->type == LLRP_KILL) {
        uint32_t kill_password = sim_llrp_field(opspec, "KillPassword");
        return kill_password ? sim_tag_kill(tag, kill_password) : SIM_NOT_KILLABLE;
    }
    uint32_t password = sim_llrp_field(opspec, "AccessPassword");
    if (opspec->type == LLRP_LOCK)
        return sim_tag_lock_payload(tag, password, lock_payload(opspec));
    enum sim_bank bank = (enum sim_bank)sim_llrp_field(opspec, "MB");
    unsigned word = sim_llrp_field(opspec, "WordPointer");
    if (opspec->type == LLRP_READ)
        return sim_tag_read(tag, password, bank, word, sim_llrp_field(opspec, "WordCount"), data);
    if (opspec->type == LLRP_BLOCK_ERASE)
        return sim_tag_erase(tag, password, bank, word, sim_llrp_field(opspec, "WordCount"));
    *data = sim_llrp_vector(opspec, "WriteData");
    return sim_tag_write(tag, password, bank, word, *data);
}

void sim_llrp_run_opspecs(struct sim_reader *reader, const struct sim_llrp_access_spec *spec,
                          struct sim_llrp_record *record) {
    const struct sim_llrp_node *command = sim_llrp_child(spec->node, LLRP_ACCESS_COMMAND);
    struct sim_tag *tag = record->read.tag;
    struct buffer *out = &record->results;
    record->access_spec_id = spec->id;
    int code = 0;
    for (const struct sim_llrp_node *opspec = sim_llrp_child(command, LLRP_ANY_OPSPEC);
         opspec && !code; opspec = opspec->next) {
        const struct operation *operation = operation_of(opspec);
        struct bytes data = NO_BYTES;
        code = result_code(reader->state, operation,
                           tag->killed ? SIM_NO_ANSWER : run_opspec(opspec, tag, &data));
        sim_log_access(reader, operation->name, tag, (struct bytes){record->epc, record->epc_size},
                       code);

        size_t start = sim_llrp_begin(out, operation->result_type,
                                      LLRP_NUMBERS("12", code, sim_llrp_field(opspec, "OpSpecID")));
        if (opspec->type == LLRP_READ || opspec->type == LLRP_WRITE ||
            opspec->type == LLRP_BLOCK_WRITE)
            buffer_add_big(out, code ? 0 : data.size / 2, 2);
        if (opspec->type == LLRP_READ)
            buffer_add_bytes(out, data);
        sim_llrp_end(out, start);
    }
}
