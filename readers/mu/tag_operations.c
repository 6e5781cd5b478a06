/* Operations on tags beyond the common ones: GB/T 29768, SM7, and the reader's EPC match. */
#include "readers/mu/operations.h"

#include "readers/core/wire.h"
#include "readers/mu/access.h"
#include "readers/mu/answers.h"
#include "readers/mu/selection.h"

#define KEY_BYTES 16
#define MAX_BYTES (2 * MU_MAX_WORDS)

static const struct choice gb_area_choices[] = {
    {"info", 0}, {"code", 1}, {"security", 2}, {"user", 3}, {0}};
static const struct choice gb_lock_choices[] = {
    {"read_write", 0},        {"read_only", 1},      {"write_only", 2},           {"no_access", 3},
    {"no_authentication", 5}, {"authentication", 6}, {"secure_communication", 7}, {0}};

static const struct param area_fields[] = {
    {"area", PARAM_CHOICE, "The tag's memory area", .choices = gb_area_choices, .wire.size = 1},
    {0},
};
static const struct param start_fields[] = {
    {.type = PARAM_INCLUDE, .fields = area_fields},
    {"word", PARAM_INT, "The first word", .max = UINT16_MAX, .fallback = "0", .wire.size = 2},
    {0},
};
static const struct param words_fields[] = {
    {"words", PARAM_INT, "How many", .min = 1, .max = MU_MAX_WORDS, .wire.size = 2},
    {0},
};
/* Secret, since the security area holds passwords and keys. */
static const struct param data_fields[] = {
    {"data", PARAM_HEX, "Whole words", .min = 2, .max = MAX_BYTES, .multiple = 2, .secret = true,
     .wire = {.prefix = 2, .prefix_unit = 2}},
    {0},
};

/* The first row of each table below names the tag and is not sent: encoding starts at args[1]. */
static const struct param keyed_naming_args[] = {
    {.type = PARAM_INCLUDE, .fields = tag_naming_args},
    {"key", PARAM_HEX, "Authenticates with this key first", .min = KEY_BYTES, .max = KEY_BYTES,
     .optional = true, .secret = true},
    {0},
};
static const struct param gb_read_args[] = {
    {.type = PARAM_INCLUDE, .fields = tag_naming_args},
    {.type = PARAM_INCLUDE, .fields = start_fields},
    {.type = PARAM_INCLUDE, .fields = words_fields},
    {0},
};
static const struct param gb_secure_read_args[] = {
    {.type = PARAM_INCLUDE, .fields = keyed_naming_args},
    {.type = PARAM_INCLUDE, .fields = start_fields},
    {.type = PARAM_INCLUDE, .fields = words_fields},
    {0},
};
static const struct param gb_write_args[] = {
    {.type = PARAM_INCLUDE, .fields = tag_naming_args},
    {.type = PARAM_INCLUDE, .fields = start_fields},
    {.type = PARAM_INCLUDE, .fields = data_fields},
    {0},
};
static const struct param gb_secure_write_args[] = {
    {.type = PARAM_INCLUDE, .fields = keyed_naming_args},
    {.type = PARAM_INCLUDE, .fields = start_fields},
    {.type = PARAM_INCLUDE, .fields = data_fields},
    {0},
};
static const struct param gb_lock_args[] = {
    {.type = PARAM_INCLUDE, .fields = tag_naming_args},
    {.type = PARAM_INCLUDE, .fields = area_fields},
    {"lock", PARAM_CHOICE, "The access that the area allows, or the security that it demands",
     .choices = gb_lock_choices, .wire.size = 1},
    {0},
};
static const struct param gb_kill_args[] = {
    {.type = PARAM_INCLUDE, .fields = tag_naming_args},
    {0},
};
static const struct param key_args[] = {
    {"key", PARAM_HEX, "128 bits", .min = KEY_BYTES, .max = KEY_BYTES, .secret = true},
    {0},
};
static const struct param gb_authenticate_args[] = {
    {.type = PARAM_INCLUDE, .fields = tag_naming_args},
    {.type = PARAM_INCLUDE, .fields = key_args},
    {0},
};
static const struct param sm7_write_args[] = {
    {.type = PARAM_INCLUDE, .fields = tag_naming_args},
    {.type = PARAM_INCLUDE, .fields = data_fields},
    {0},
};
static const struct param sm7_read_args[] = {
    {.type = PARAM_INCLUDE, .fields = tag_naming_args},
    {"size_bytes", PARAM_INT, "How much to read", .unit = "bytes", .min = 1, .max = MAX_BYTES,
     .wire.size = 1},
    {0},
};

static const struct param tag_results[] = {
    {"epc", PARAM_HEX, "The tag's EPC, or a GB tag's code", .optional = true},
    {"tid", PARAM_HEX, "Its TID, or a GB tag's information area", .optional = true},
    {0},
};
/* Secret for the same reason as `data_fields`. */
static const struct param read_results[] = {
    {"data", PARAM_HEX, "What was read", .secret = true},
    {.type = PARAM_INCLUDE, .fields = tag_results},
    {0},
};

static enum status authenticate(const struct call *call, const struct tag_step *step) {
    struct bytes key = value_bytes(call->args, "key");
    enum status status = mu_select_and_confirm(call->reader, step, call->error);
    if (status != STATUS_OK || key.size == 0)
        return status;
    struct tag_step tag_only = {.tag = step->tag};
    status = mu_change_tag(call->reader, &tag_only, MU_GB_AUTHENTICATE, key, call->error);
    /* Nothing has been changed yet, but callers take a timeout for an unknown outcome. */
    if (status == STATUS_TIMEOUT)
        call->error->code = STATUS_READER_ERROR;
    return status == STATUS_OK ? status : error_prefix(call->error, "authenticating");
}

static enum status read_tag(const struct call *call, const struct tag_step *step) {
    uint8_t code = operation_code(call->operation);
    struct buffer data = {0}, memory = {0};
    wire_encode(&call->operation->args[1], call->args, &data);
    if (code != MU_SM7_READ)
        buffer_add_big(&data, step->password, 4);
    enum status status = authenticate(call, step);
    if (status == STATUS_OK)
        status = mu_read_tag(call->reader, step, code, buffer_bytes(&data), &memory, call->error);
    if (status == STATUS_OK)
        value_put_bytes(call->result, "data", buffer_bytes(&memory));
    buffer_free(&data);
    buffer_free(&memory);
    return status;
}

static enum status change_tag(const struct call *call, const struct tag_step *step) {
    struct buffer data = {0};
    buffer_add_big(&data, step->password, 4);
    wire_encode(&call->operation->args[1], call->args, &data);
    enum status status = authenticate(call, step);
    if (status == STATUS_OK)
        status = mu_change_tag(call->reader, step, operation_code(call->operation),
                               buffer_bytes(&data), call->error);
    buffer_free(&data);
    return status;
}

static enum status run_on_tag(const struct call *call) {
    uint8_t code = operation_code(call->operation);
    bool is_sm7 = code == MU_SM7_READ || code == MU_SM7_WRITE;
    enum status status =
        mu_require_protocol(call->reader, is_sm7 ? PROTOCOL_GEN2 : PROTOCOL_GB, call->error);
    if (status != STATUS_OK)
        return status;
    if (code == MU_GB_AUTHENTICATE)
        return tag_with_target(call, authenticate);
    return tag_with_target(call, call->operation->flags & OP_CHANGES_TAG ? change_tag : read_tag);
}

static const struct param read_all_args[] = {
    {"bank", PARAM_CHOICE, "The memory bank", .choices = bank_choices, .wire.size = 1},
    {"word", PARAM_INT, "The first word", .max = UINT32_MAX, .fallback = "0", .wire.size = 4},
    {.type = PARAM_INCLUDE, .fields = words_fields},
    {"password", PARAM_HEX, "The access password", .min = 4, .max = 4, .fallback = "00000000",
     .secret = true, .wire.size = 4},
    {0},
};
static const struct param report = {.type = PARAM_ANY};
static const struct param read_all_results[] = {
    {"tags", PARAM_LIST, "`epc`, `pc` and `data` of each tag", .item = &report},
    {0},
};

static void list_answer(void *tags, const struct mu_answer *answer) {
    struct value *record = value_append(tags, value_new_record());
    value_put_bytes(record, "epc", answer->tag.epc);
    value_put_bytes(record, "pc", BYTES((uint8_t)(answer->tag.pc >> 8), (uint8_t)answer->tag.pc));
    value_put_bytes(record, "data", answer->tag.data);
}

static enum status read_all(const struct call *call) {
    struct buffer data = {0};
    wire_encode(read_all_args, call->args, &data);
    struct mu_answer_handler handler = {value_put(call->result, "tags", value_new_list()),
                                        list_answer};
    enum status status =
        mu_tag_command(call->reader, MU_READ, buffer_bytes(&data), handler, call->error);
    buffer_free(&data);
    return status;
}

static const struct param match_args[] = {
    {"epc", PARAM_HEX, "A whole EPC; without it the match is cleared", .min = 1,
     .max = MAX_EPC_BYTES, .optional = true},
    {0},
};
static const struct param match_results[] = {
    {.name = "matching", PARAM_BOOL, "Whether tag commands are limited to one EPC"},
    {"epc", PARAM_HEX, "That EPC", .optional = true},
    {0},
};

static enum status set_match(const struct call *call) {
    return mu_match_epc(call->reader, value_bytes(call->args, "epc"), call->error);
}

static enum status get_match(const struct call *call) {
    struct bytes reported;
    enum status status = mu_query(call->reader, MU_GET_MATCH, 1, &reported, call->error);
    if (status != STATUS_OK)
        return status;
    value_put_bool(call->result, "matching", reported.data[0] == 0);
    /* The length byte is passed over, since the manual's own example has it wrong. */
    if (reported.data[0] == 0)
        value_put_bytes(call->result, "epc", bytes_slice(reported, 2, reported.size));
    return STATUS_OK;
}

const struct operation mu_tag_operations[] = {
    {"mu.gb_read", "Reads a GB tag", "45 85 86", gb_read_args, read_results, .run = run_on_tag},
    {"mu.gb_write", "Writes a GB tag", "46 45 85 86", gb_write_args, tag_results, OP_CHANGES_TAG,
     .run = run_on_tag},
    {"mu.gb_lock", "Sets the attributes of a GB tag's area", "47 45 85 86", gb_lock_args,
     tag_results, OP_CHANGES_TAG, .run = run_on_tag},
    {"mu.gb_kill", "Kills a GB tag for good; `password` is its kill password", "49 45 85 86",
     gb_kill_args, tag_results, OP_CHANGES_TAG, GUARD_KILL, .run = run_on_tag},
    {"mu.gb_authenticate", "Authenticates a Fudan GB tag and the reader to each other",
     "98 45 85 86", gb_authenticate_args, tag_results, .run = run_on_tag},
    {"mu.gb_secure_read", "Reads a Fudan GB tag over an encrypted link, once authenticated",
     "43 45 85 86 98", gb_secure_read_args, read_results, .run = run_on_tag},
    {"mu.gb_secure_write", "Writes a Fudan GB tag over an encrypted link, once authenticated",
     "42 45 85 86 98", gb_secure_write_args, tag_results, OP_CHANGES_TAG, .run = run_on_tag},
    {"mu.sm7_read", "Reads and decrypts a tag's SM7 data, on modules with that option",
     "96 81 85 86", sm7_read_args, read_results, .run = run_on_tag},
    {"mu.sm7_write", "Encrypts data with SM7 and writes it to a tag", "95 81 85 86", sm7_write_args,
     tag_results, OP_CHANGES_TAG, .run = run_on_tag},
    {"mu.sm7_set_key", "Gives the reader its SM7 key", "97", .args = key_args},
    {"mu.read_all", "Reads the same memory of every selected tag on the work antenna", "81",
     read_all_args, read_all_results, OP_SAFE_TO_RETRY, .run = read_all},
    {"mu.set_epc_match", "Limits mu.read_all and `raw` to one EPC, until the next tag operation",
     "85 86", .args = match_args, .run = set_match},
    {"mu.get_epc_match", "Reads the EPC that tag commands are limited to", "86",
     .results = match_results, .flags = OP_SAFE_TO_RETRY, .run = get_match},
    {0},
};
