/* Commands on Gen2 tags beyond the common ones: masks, block write, NXP and Monza 4QT. */
#include "readers/core/wire.h"
#include "readers/d840/access.h"
#include "readers/d840/operations.h"

enum status d840_call_tag(const struct call *call, const struct tag_step *step, struct bytes prefix,
                          struct bytes arguments, struct bytes suffix) {
    struct d840_tag_command command = {operation_code(call->operation), prefix, arguments, suffix};
    struct bytes payload = NO_BYTES;
    if (d840_command_tag(call->reader, step, command, &payload, call->error))
        return call->error->code;
    if (!call->operation->results)
        return STATUS_OK;
    return wire_decode(call->operation->results, payload, call->result, call->error);
}

static enum status send_arguments(const struct call *call, const struct tag_step *step) {
    struct buffer arguments = {0};
    tag_encode_own_args(call, &arguments);
    enum status status = d840_call_tag(call, step, NO_BYTES, buffer_bytes(&arguments), NO_BYTES);
    buffer_free(&arguments);
    return status;
}

enum status d840_run_on_tag(const struct call *call) {
    return tag_with_target(call, send_arguments);
}

static enum status send_eas(const struct call *call, const struct tag_step *step) {
    return d840_call_tag(call, step, NO_BYTES, NO_BYTES,
                         BYTES(value_bool(call->args, "enabled", false)));
}

static enum status set_eas(const struct call *call) {
    return tag_with_target(call, send_eas);
}

/* The reader says "no tag" when no alarm answers. */
static enum status detect_eas(const struct call *call) {
    enum status status = d840_exchange(call->reader, call->operation, NO_BYTES, NULL, call->error);
    if (status != STATUS_OK && status != STATUS_NO_TAG)
        return status;
    value_put_bool(call->result, "alarm", status == STATUS_OK);
    return STATUS_OK;
}

static struct tag_step with_address(struct tag_step step, const struct value *args) {
    step.bank = (enum tag_bank)choice_code(bank_choices, args, "bank", BANK_USER);
    step.word = (unsigned)value_int(args, "word", 0);
    step.data = value_bytes(args, "data");
    step.words = (unsigned)value_int(args, "words", (int64_t)step.data.size / 2);
    return step;
}

static enum status send_block(const struct call *call, const struct tag_step *target) {
    struct tag_step step = with_address(*target, call->args);
    return d840_write_words(call->reader, operation_code(call->operation), &step, call->error);
}

static enum status write_block(const struct call *call) {
    return tag_with_target(call, send_block);
}

static struct tag_step masked_step(const struct value *args) {
    struct tag_step step = {.mask = gen2_select_mask(args),
                            .password = gen2_password(args, "password")};
    return with_address(step, args);
}

static enum status read_masked(const struct call *call) {
    struct buffer data = {0};
    struct tag_step step = masked_step(call->args);
    step.read = &data;
    enum status status = d840_tag_access.read(call->reader, &step, call->error);
    if (status == STATUS_OK)
        value_put_bytes(call->result, "data", buffer_bytes(&data));
    buffer_free(&data);
    return status;
}

static enum status write_masked(const struct call *call) {
    struct tag_step step = masked_step(call->args);
    return d840_tag_access.write(call->reader, &step, call->error);
}

static enum status write_any_epc(const struct call *call) {
    struct bytes epc = value_bytes(call->args, "new_epc");
    struct buffer data = {0};
    buffer_add_u8(&data, (unsigned)epc.size / 2);
    buffer_add_big(&data, gen2_password(call->args, "password"), 4);
    buffer_add_bytes(&data, epc);
    enum status status =
        d840_exchange(call->reader, call->operation, buffer_bytes(&data), NULL, call->error);
    buffer_free(&data);
    return status;
}

static const struct param read_masked_args[] = {
    {.type = PARAM_INCLUDE, .fields = gen2_select_args},
    {.type = PARAM_INCLUDE, .fields = d840_address_args},
    {"words", PARAM_INT, "How many words", .min = 1, .max = D840_MAX_READ_WORDS},
    {.type = PARAM_INCLUDE, .fields = d840_password_args},
    {0},
};

static const struct param read_results[] = {
    {"data", PARAM_HEX, .help = "The words"},
    {0},
};

/* What is written may be a password. */
static const struct param written_data[] = {
    {"data", PARAM_HEX, "The words to write", .min = 2, .max = 2 * D840_MAX_WRITE_WORDS,
     .multiple = 2, .secret = true},
    {0},
};

static const struct param write_masked_args[] = {
    {.type = PARAM_INCLUDE, .fields = gen2_select_args},
    {.type = PARAM_INCLUDE, .fields = d840_address_args},
    {.type = PARAM_INCLUDE, .fields = written_data},
    {.type = PARAM_INCLUDE, .fields = d840_password_args},
    {0},
};

static const struct param block_args[] = {
    {.type = PARAM_INCLUDE, .fields = tag_naming_args},
    {"bank", PARAM_CHOICE, "The memory bank", .choices = bank_choices},
    {"word", PARAM_INT, "The first word", .max = UINT8_MAX, .fallback = "0"},
    {"data", PARAM_HEX, "The words to write", .min = 2, .max = 200, .multiple = 2, .secret = true},
    {0},
};

static const struct param any_epc_args[] = {
    {"new_epc", PARAM_HEX, "The EPC to write", .max = MAX_EPC_BYTES, .multiple = 2},
    {.type = PARAM_INCLUDE, .fields = d840_password_args},
    {0},
};

static const struct param protection[] = {
    {"read_protected", PARAM_BOOL, "False also for a tag that has no read protection",
     .wire = {.size = 1}},
    {0},
};

static const struct param eas_args[] = {
    {.type = PARAM_INCLUDE, .fields = tag_naming_args},
    {"enabled", PARAM_BOOL, .help = "Whether the tag raises the alarm"},
    {0},
};

static const struct param eas_results[] = {
    {"alarm", PARAM_BOOL, .help = "A tag in the field raises the alarm"},
    {0},
};

static const struct param qt_control[] = {
    {.type = PARAM_FILLER, .wire = {.size = 1}},
    {"public", PARAM_BOOL, "The tag shows its public memory, not its private one",
     .wire = {.size = 1, .bits = 1}},
    {"short_range", PARAM_BOOL, "The tag allows access only at short range",
     .wire = {.size = 1, .bits = 1, .shift = 1, .shares = true}},
    {0},
};

static const struct param qt_args[] = {
    {.type = PARAM_INCLUDE, .fields = tag_naming_args},
    {.type = PARAM_INCLUDE, .fields = qt_control},
    {0},
};

static const struct param tag_function[] = {
    {"function", PARAM_INT, "0 is none; 1 reaches the private memory of public Monza 4QT tags",
     .max = 254, .wire = {.size = 1}},
    {0},
};

static const struct param peek_password[] = {
    {"password", PARAM_HEX, "The access password of the Monza 4QT tags", .min = 4, .max = 4,
     .secret = true, .wire = {.size = 4}},
    {0},
};

const struct operation d840_tag_operations[] = {
    {"d840.read_masked", "Reads the first tag that answers to a mask", "02 15", read_masked_args,
     read_results, OP_SAFE_TO_RETRY, .run = read_masked, .check = d840_check_mask},
    {"d840.write_masked", "Writes to the first tag that answers to a mask", "03 16",
     write_masked_args, .flags = OP_CHANGES_TAG, .guards = GUARD_BULK_WRITE, .run = write_masked,
     .check = d840_check_mask},
    {"d840.block_write", "Writes to one tag with the optional BlockWrite command", "10 19",
     block_args, .flags = OP_CHANGES_TAG, .run = write_block},
    {"d840.write_any_epc", "Writes the EPC of whichever tag answers first", "04", any_epc_args,
     .flags = OP_CHANGES_TAG, .guards = GUARD_BULK_WRITE, .timeout_ms = D840_ACCESS_MS,
     .run = write_any_epc},
    {"d840.read_protect", "Hides one NXP tag's memory and EPC; it needs an access password",
     "08 19", tag_naming_args, .flags = OP_CHANGES_TAG, .run = d840_run_on_tag},
    {"d840.read_protect_any", "Hides the memory and EPC of whichever NXP tag answers", "09",
     d840_password_args, .flags = OP_CHANGES_TAG, .guards = GUARD_BULK_WRITE,
     .timeout_ms = D840_ACCESS_MS},
    {"d840.reset_read_protect", "Lifts the read protection of whichever NXP tag answers", "0A",
     d840_password_args, .flags = OP_CHANGES_TAG, .guards = GUARD_BULK_WRITE,
     .timeout_ms = D840_ACCESS_MS},
    {"d840.check_read_protect", "Tells whether the one tag in the field is read-protected", "0B",
     .results = protection, .flags = OP_SAFE_TO_RETRY, .timeout_ms = D840_ACCESS_MS},
    {"d840.set_eas", "Arms or disarms one NXP tag's EAS alarm; it needs an access password",
     "0C 19", eas_args, .flags = OP_CHANGES_TAG, .run = set_eas},
    {"d840.detect_eas", "Looks for an armed EAS alarm", "0D", .results = eas_results,
     .flags = OP_SAFE_TO_RETRY, .timeout_ms = D840_ACCESS_MS, .run = detect_eas},
    {"d840.get_qt", "Gets one Monza 4QT tag's mode", "11 19", tag_naming_args, qt_control,
     OP_SAFE_TO_RETRY, .run = d840_run_on_tag},
    {"d840.set_qt", "Sets one Monza 4QT tag's mode", "12 19", qt_args, .flags = OP_CHANGES_TAG,
     .run = d840_run_on_tag},
    {"d840.set_tag_function", "Turns on a chip's special handling for later tag commands", "3A",
     tag_function, .results = tag_function},
    {"d840.set_peek_password", "Stores the password that tag function 1 uses", "7D",
     .args = peek_password},
    {"d840.get_peek_password", "Gets the password that tag function 1 uses", "7E",
     .results = peek_password, .flags = OP_SAFE_TO_RETRY},
    {0},
};

const struct operation uhfreader18_tag_operations[] = {
    {"uhfreader18.block_write", "Writes to one tag with BlockWrite", "10 01 02", block_args,
     .flags = OP_CHANGES_TAG, .run = write_block},
    {"uhfreader18.write_any_epc", "Writes the EPC of whichever tag answers first", "04",
     any_epc_args, .flags = OP_CHANGES_TAG, .guards = GUARD_BULK_WRITE,
     .timeout_ms = D840_ACCESS_MS, .run = write_any_epc},
    {"uhfreader18.read_protect", "Hides one NXP tag's memory and EPC", "08 01 02", tag_naming_args,
     .flags = OP_CHANGES_TAG, .run = d840_run_on_tag},
    {"uhfreader18.read_protect_any", "Hides the memory and EPC of whichever NXP tag answers", "09",
     d840_password_args, .flags = OP_CHANGES_TAG, .guards = GUARD_BULK_WRITE,
     .timeout_ms = D840_ACCESS_MS},
    {"uhfreader18.reset_read_protect", "Lifts the read protection of whichever NXP tag answers",
     "0A", d840_password_args, .flags = OP_CHANGES_TAG, .guards = GUARD_BULK_WRITE,
     .timeout_ms = D840_ACCESS_MS},
    {"uhfreader18.check_read_protect", "Tells whether the one tag in the field is read-protected",
     "0B", .results = protection, .flags = OP_SAFE_TO_RETRY, .timeout_ms = D840_ACCESS_MS},
    {"uhfreader18.set_eas", "Arms or disarms one NXP tag's EAS alarm", "0C 01 02", eas_args,
     .flags = OP_CHANGES_TAG, .run = set_eas},
    {"uhfreader18.detect_eas", "Looks for an armed EAS alarm", "0D", .results = eas_results,
     .flags = OP_SAFE_TO_RETRY, .timeout_ms = D840_ACCESS_MS, .run = detect_eas},
    {0},
};

const struct operation uhfreader188_tag_operations[] = {
    {"uhfreader188.block_write", "Writes to one tag with BlockWrite", "10 01 02", block_args,
     .flags = OP_CHANGES_TAG, .run = write_block},
    {"uhfreader188.write_any_epc", "Writes the EPC of whichever tag answers first", "04",
     any_epc_args, .flags = OP_CHANGES_TAG, .guards = GUARD_BULK_WRITE,
     .timeout_ms = D840_ACCESS_MS, .run = write_any_epc},
    {"uhfreader188.read_protect", "Hides one NXP tag's memory and EPC", "08 01 02", tag_naming_args,
     .flags = OP_CHANGES_TAG, .run = d840_run_on_tag},
    {"uhfreader188.read_protect_any", "Hides the memory and EPC of whichever NXP tag answers", "09",
     d840_password_args, .flags = OP_CHANGES_TAG, .guards = GUARD_BULK_WRITE,
     .timeout_ms = D840_ACCESS_MS},
    {"uhfreader188.reset_read_protect", "Lifts the read protection of whichever NXP tag answers",
     "0A", d840_password_args, .flags = OP_CHANGES_TAG, .guards = GUARD_BULK_WRITE,
     .timeout_ms = D840_ACCESS_MS},
    {"uhfreader188.check_read_protect", "Tells whether the one tag in the field is read-protected",
     "0B", .results = protection, .flags = OP_SAFE_TO_RETRY, .timeout_ms = D840_ACCESS_MS},
    {"uhfreader188.set_eas", "Arms or disarms one NXP tag's EAS alarm", "0C 01 02", eas_args,
     .flags = OP_CHANGES_TAG, .run = set_eas},
    {"uhfreader188.detect_eas", "Looks for an armed EAS alarm", "0D", .results = eas_results,
     .flags = OP_SAFE_TO_RETRY, .timeout_ms = D840_ACCESS_MS, .run = detect_eas},
    {0},
};
