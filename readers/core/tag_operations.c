#include "readers/core/tag_operations.h"

#include "readers/core/bus.h"
#include "readers/core/gen2_args.h"
#include "readers/core/tag_commission.h"
#include "readers/core/tag_memory.h"
#include "readers/core/tag_search.h"

#define MAX_WORDS 512

static struct memory_span span_of(const struct value *args) {
    return (struct memory_span){
        .bank = (enum tag_bank)choice_code(bank_choices, args, "bank", BANK_USER),
        .word = (unsigned)value_int(args, "word", 0),
        .words = (unsigned)value_int(args, "words", (int64_t)value_bytes(args, "data").size / 2),
    };
}

static enum status read_memory(struct tag_target *target) {
    struct buffer data = {0};
    enum status status = target_read(target, span_of(target->call->args), &data);
    value_put_bytes(target->call->result, "data", buffer_bytes(&data));
    buffer_free(&data);
    return status;
}

static enum status write_memory(struct tag_target *target) {
    const struct value *args = target->call->args;
    return target_write(target, span_of(args), value_bytes(args, "data"), target->access->write);
}

static enum status erase_memory(struct tag_target *target) {
    static const uint8_t zeros[2 * MAX_WORDS];
    const struct tag_access *access = target->access;
    struct memory_span span = span_of(target->call->args);
    return target_write(target, span, (struct bytes){zeros, 2 * (size_t)span.words},
                        access->erase ? access->erase : access->write);
}

static enum status write_epc(struct tag_target *target) {
    const struct call *call = target->call;
    struct buffer epc = {0};
    gen2_new_epc(call->args, &epc);
    enum status status = target_write_epc(target, buffer_bytes(&epc));
    bool is_taken = false;
    /* The tag is written, whether or not this search can be finished. */
    if (!status && target->is_known && target_find_duplicate(target, buffer_bytes(&epc), &is_taken))
        call->reader->needs_take_over = true;
    if (is_taken)
        value_put_bool(call->result, "duplicate", true);
    buffer_free(&epc);
    return status;
}

static const struct choice password_words[] = {
    {"access", ACCESS_PASSWORD_WORD}, {"kill", KILL_PASSWORD_WORD}, {0}};

static enum status write_password(struct tag_target *target) {
    const struct value *args = target->call->args;
    unsigned word = (unsigned)choice_code(password_words, args, "which", 0);
    return target_write(target, (struct memory_span){BANK_RESERVED, word, 2},
                        value_bytes(args, "new_password"), target->access->write);
}

static enum lock_action action_of(const struct value *args) {
    return (enum lock_action)choice_code(lock_action_choices, args, "action", 0);
}

static enum status lock_or_kill(struct tag_target *target, tag_step_fn *act) {
    const struct call *call = target->call;
    const struct tag_step fields = {
        .area = (enum lock_area)choice_code(lock_area_choices, call->args, "area", 0),
        .action = action_of(call->args),
    };
    return target_repeat_change(target, &fields, act);
}

static enum status lock_area(struct tag_target *target) {
    return lock_or_kill(target, target->access->lock);
}

static enum status kill_tag(struct tag_target *target) {
    return lock_or_kill(target, target->access->kill);
}

static enum status run_read(const struct call *call) {
    return target_run(call, read_memory);
}

static enum status run_write(const struct call *call) {
    return target_run(call, write_memory);
}

static enum status run_erase(const struct call *call) {
    return target_run(call, erase_memory);
}

static enum status run_write_epc(const struct call *call) {
    return target_run(call, write_epc);
}

static enum status run_set_password(const struct call *call) {
    return target_run(call, write_password);
}

static enum status run_lock(const struct call *call) {
    return target_run(call, lock_area);
}

static enum status run_kill(const struct call *call) {
    return target_run(call, kill_tag);
}

static unsigned guards_of_lock(const struct value *args) {
    enum lock_action action = action_of(args);
    return action == ACTION_PERMALOCK || action == ACTION_PERMAUNLOCK ? GUARD_PERMALOCK : 0;
}

static enum status check_lock(const struct value *args, struct error *error) {
    if (action_of(args) == ACTION_LOCK && !gen2_password(args, "password"))
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "password: a lock with a zero password protects nothing; set one with "
                         "tag.set_password, and give it here");
    return STATUS_OK;
}

static enum status check_kill(const struct value *args, struct error *error) {
    if (!gen2_password(args, "password"))
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "password: a tag obeys a kill only with its kill password, which must "
                         "not be zero; set one with tag.set_password");
    return STATUS_OK;
}

static const struct param place_args[] = {
    {.type = PARAM_INCLUDE, .fields = tag_naming_args},
    {"bank", PARAM_CHOICE, "The memory bank", .choices = bank_choices},
    {"word", PARAM_INT, "The first 16-bit word", .max = 65535, .fallback = "0"},
    {0},
};

static const struct param span_args[] = {
    {.type = PARAM_INCLUDE, .fields = place_args},
    {"words", PARAM_INT, "How many words", .min = 1, .max = MAX_WORDS, .fallback = "1"},
    {0},
};

static const struct param write_args[] = {
    {.type = PARAM_INCLUDE, .fields = place_args},
    {"data", PARAM_HEX, "Whole words to write", .min = 2, .max = 2 * MAX_WORDS, .multiple = 2},
    {0},
};

static const struct param write_epc_args[] = {
    {.type = PARAM_INCLUDE, .fields = tag_naming_args},
    {"new_epc", PARAM_HEX, "The new EPC, as hex or a GS1 URI; the PC's length bits follow it",
     .min = 2, .max = MAX_EPC_BYTES, .multiple = 2, .or_uri = true},
    {.type = PARAM_INCLUDE, .fields = gen2_filter_args},
    {0},
};

static const struct param set_password_args[] = {
    {.type = PARAM_INCLUDE, .fields = tag_naming_args},
    {"which", PARAM_CHOICE, "The password to set", .choices = password_words},
    {"new_password", PARAM_HEX, "The new password", .min = 4, .max = 4, .secret = true},
    {0},
};

static const struct param lock_args[] = {
    {.type = PARAM_INCLUDE, .fields = tag_naming_args},
    {"area", PARAM_CHOICE, "What to lock or unlock", .choices = lock_area_choices},
    {"action", PARAM_CHOICE, "permalock and permaunlock cannot be undone",
     .choices = lock_action_choices},
    {0},
};

static const struct param tag_results[] = {
    {"epc", PARAM_HEX, "The tag's EPC, as it is now", .optional = true},
    {"tid", PARAM_HEX, "The tag's TID, where it can be read", .optional = true},
    {0},
};

static const struct param read_results[] = {
    {"data", PARAM_HEX, .help = "The words read"},
    {.type = PARAM_INCLUDE, .fields = tag_results},
    {0},
};

static const struct param write_results[] = {
    {"verified", PARAM_BOOL, .help = "The words were read back, and agree"},
    {.type = PARAM_INCLUDE, .fields = tag_results},
    {0},
};

static const struct param write_epc_results[] = {
    {.type = PARAM_INCLUDE, .fields = write_results},
    {"duplicate", PARAM_BOOL, "True if another tag in the field was seen to have this EPC too",
     .optional = true},
    {0},
};

static const struct param commission_results[] = {
    {"verified", PARAM_BOOL, "The words were read back, and agree; absent if only locks were asked",
     .optional = true},
    {.type = PARAM_INCLUDE, .fields = tag_results},
    {"steps", PARAM_LIST, "What was done, in order",
     .item = &(const struct param){.type = PARAM_TEXT}},
    {0},
};

static const struct param find_args[] = {
    {"epc", PARAM_HEX, "Only the tags with this whole EPC", .min = 2, .max = MAX_EPC_BYTES,
     .multiple = 2, .optional = true},
    {0},
};

static const struct param find_results[] = {
    {"tags", PARAM_LIST, "Up to 64 of the tags; one that missed is left out",
     .item = &(const struct param){.type = PARAM_RECORD, .fields = tag_results}},
    {"selects_by_tid", PARAM_BOOL,
     .help = "Whether this reader can change one of several tags that share an EPC"},
    {0},
};

const struct operation tag_operations[] = {
    {"tag.find", "List tags with their TIDs, also those that share an EPC", .args = find_args,
     .results = find_results, .flags = OP_SAFE_TO_RETRY, .run = target_list},
    {"tag.read", "Read words of a tag's memory", .args = span_args, .results = read_results,
     .flags = OP_SAFE_TO_RETRY, .run = run_read},
    {"tag.write", "Write words of a tag's memory, and read them back", .args = write_args,
     .results = write_results, .flags = OP_CHANGES_TAG, .run = run_write},
    {"tag.erase", "Set words of a tag's memory to zero", .args = span_args,
     .results = write_results, .flags = OP_CHANGES_TAG, .run = run_erase},
    {"tag.write_epc", "Give a tag another EPC, of any length", .args = write_epc_args,
     .results = write_epc_results, .flags = OP_CHANGES_TAG, .run = run_write_epc,
     .check = gen2_new_epc_check},
    {"tag.commission", "Give one tag its EPC, user memory and passwords, and lock it",
     .args = commission_args, .results = commission_results, .flags = OP_CHANGES_TAG | OP_LONG,
     .run = commission_run, .check = commission_check},
    {"tag.set_password", "Set a tag's access or kill password", .args = set_password_args,
     .results = write_results, .flags = OP_CHANGES_TAG, .run = run_set_password},
    {"tag.lock", "Lock or unlock a password or memory bank", .args = lock_args,
     .results = tag_results, .flags = OP_CHANGES_TAG, .run = run_lock, .guards_of = guards_of_lock,
     .check = check_lock},
    {"tag.kill", "Silence a tag for ever", .args = tag_naming_args, .results = tag_results,
     .flags = OP_CHANGES_TAG, .guards = GUARD_KILL, .run = run_kill, .check = check_kill},
    {0},
};
