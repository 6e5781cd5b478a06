/* The reader's inventory commands one by one, its Select mask and its buffer. */
#include "readers/mu/operations.h"

#include "readers/core/wire.h"
#include "readers/mu/inventory.h"

#define MAX_DURATION_MS 60000

static const struct param tag = {.type = PARAM_ANY};
static const struct param tags_results[] = {
    {"tags", PARAM_LIST, "A report for each tag", .item = &tag},
    {0},
};
static const struct param count_results[] = {
    {"count", PARAM_INT, "The different EPCs in the buffer", .wire.size = 2},
    {0},
};
static const struct param buffer_results[] = {
    {.type = PARAM_INCLUDE, .fields = tags_results},
    {"missing", PARAM_INT, "Records that were damaged on the line", .optional = true},
    {0},
};

static const struct param antenna_args[] = {
    {"antenna", PARAM_INT, "From 1; 0 is those of the multi-antenna mode", .max = MU_MAX_ANTENNAS,
     .fallback = "1", .wire.size = 1},
    {0},
};
static const struct param endless_args[] = {
    {.type = PARAM_INCLUDE, .fields = antenna_args},
    {"duration_ms", PARAM_INT, "When to stop", .unit = "ms", .min = 1, .max = MAX_DURATION_MS,
     .fallback = "500"},
    {0},
};
static const struct param limit_args[] = {
    {"duration_ms", PARAM_INT, "When to stop, if it has not ended by itself", .unit = "ms",
     .min = 1, .max = MAX_DURATION_MS, .fallback = "3000"},
    {0},
};
static const struct param session_args[] = {
    {.type = PARAM_INCLUDE, .fields = mu_session_params},
    {.type = PARAM_INCLUDE, .fields = endless_args},
    {0},
};

static const struct choice along_choices[] = {
    {"none", MU_ALONG_NOTHING},    {"tid", MU_ALONG_TID},         {"epc", MU_ALONG_EPC},
    {"user", MU_ALONG_USER},       {"magnus", MU_ALONG_MAGNUS},   {"gb_info", MU_ALONG_GB_INFO},
    {"gb_code", MU_ALONG_GB_CODE}, {"kiloway", MU_ALONG_KILOWAY}, {0}};
static const struct param custom_args[] = {
    {.type = PARAM_INCLUDE, .fields = antenna_args},
    {"rounds", PARAM_INT, "How many; 255 goes on until duration_ms", .min = 1, .max = 255,
     .fallback = "1", .wire.size = 1},
    {"read", PARAM_CHOICE, "What to read along: into `tid` for tid and gb_info, else into `data`",
     .choices = along_choices, .fallback = "none", .wire.size = 1},
    {"words", PARAM_INT, "How much of it", .min = 1, .max = MU_MAX_ALONG_WORDS, .fallback = "6",
     .wire.size = 1},
    {.type = PARAM_INCLUDE, .fields = limit_args},
    {0},
};

static const struct param antenna = {.type = PARAM_INT, .max = MU_MAX_ANTENNAS};
static const struct param stay = {.type = PARAM_INT, .min = 1, .max = 255};
static const struct param switch_args[] = {
    {"antennas", PARAM_LIST, "In the order of their turns; 0 skips a turn", .min = 1,
     .max = MU_MAX_ANTENNAS, .item = &antenna},
    {"stays", PARAM_LIST, "Rounds in each turn: one number, or one for each of `antennas`",
     .min = 1, .max = MU_MAX_ANTENNAS, .item = &stay, .fallback = "1", .one_or_many = true},
    {"rest_ms", PARAM_INT, "The pause between antennas", .unit = "ms", .max = 255, .fallback = "0",
     .wire.size = 1},
    {.type = PARAM_INCLUDE, .fields = mu_session_params},
    {"repeat", PARAM_INT, "How often to go through the antennas", .min = 1, .max = 255,
     .fallback = "1", .wire.size = 1},
    {.type = PARAM_INCLUDE, .fields = limit_args},
    {0},
};

static enum status check_stays(const struct value *args, struct error *error) {
    size_t stays = value_count(value_get(args, "stays"));
    if (stays != 1 && stays != value_count(value_get(args, "antennas")))
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "stays: must be one number, or one for each of `antennas`");
    return STATUS_OK;
}

static void add_antenna_slots(const struct value *args, struct buffer *data) {
    const struct value *antennas = value_get(args, "antennas"), *stays = value_get(args, "stays");
    buffer_add_u8(data, (unsigned)value_count(antennas));
    for (size_t i = 0; i < value_count(antennas); i++) {
        buffer_add_u8(data, (unsigned)value_as_int(value_at(antennas, i), 0));
        buffer_add_u8(data, (unsigned)value_as_int(value_at(stays, i % value_count(stays)), 1));
    }
}

static enum status run_rounds(struct reader *reader, const void *context, struct error *error) {
    const struct call *call = context;
    struct mu_run run = {.code = operation_code(call->operation),
                         .antenna = (int)value_int(call->args, "antenna", 0),
                         .duration_ms = (int)value_int(call->args, "duration_ms", 0)};
    struct buffer data = {0};
    if (run.code == MU_SWITCH_INVENTORY) {
        add_antenna_slots(call->args, &data);
        wire_encode(&switch_args[2], call->args, &data);
    } else {
        wire_encode(call->operation->args, call->args, &data);
    }
    run.data = buffer_bytes(&data);
    enum status status = mu_run_for(reader, &run, error);
    buffer_free(&data);
    return status;
}

static enum status collect_tags(const struct call *call,
                                enum status (*rounds)(struct reader *, const void *,
                                                      struct error *)) {
    ((struct mu_state *)reader_state(call->reader))->tid_is_data = false;
    struct value *tags = value_put(call->result, "tags", value_new_list());
    return reader_collect(call->reader, tags, rounds, call, call->error);
}

static enum status take_inventory(const struct call *call) {
    return collect_tags(call, run_rounds);
}

static enum status fill_buffer(const struct call *call) {
    struct bytes count;
    enum status status = run_rounds(call->reader, call, call->error);
    if (status == STATUS_OK)
        status = mu_query(call->reader, MU_COUNT_BUFFER, 2, &count, call->error);
    return status == STATUS_OK ? wire_decode(count_results, count, call->result, call->error)
                               : status;
}

static enum status fetch_buffer(struct reader *reader, const void *context, struct error *error) {
    const struct call *call = context;
    size_t missing = 0;
    enum status status = mu_fetch_buffer(reader, operation_code(call->operation), &missing, error);
    if (missing > 0)
        value_put_int(call->result, "missing", (int64_t)missing);
    return status;
}

static enum status get_buffer(const struct call *call) {
    return collect_tags(call, fetch_buffer);
}

static enum status stop_inventory(const struct call *call) {
    return mu_stop(call->reader, call->error);
}

static const struct choice flag_choices[] = {{"s0", 0}, {"s1", 1}, {"s2", 2},
                                             {"s3", 3}, {"sl", 4}, {0}};
static const struct param select_params[] = {
    {"enabled", PARAM_BOOL, "Whether the reader sends the Select", .wire.size = 1},
    {"target", PARAM_CHOICE, "The flag that it changes", .choices = flag_choices, .fallback = "s0",
     .wire = {.size = 1, .bits = 3, .shift = 5}},
    {"action", PARAM_INT, "The Gen2 Select action", .max = 7, .fallback = "0",
     .wire = {.size = 1, .bits = 3, .shift = 2, .shares = true}},
    {"bank", PARAM_CHOICE, "The memory to compare", .choices = bank_choices, .fallback = "epc",
     .wire = {.size = 1, .bits = 2, .shares = true}},
    {"bit", PARAM_INT, "Where the mask starts; the EPC starts at 32", .max = UINT32_MAX,
     .fallback = "32", .wire.size = 4},
    {"bits", PARAM_INT, "The mask's length", .max = MAX_MASK_BITS, .fallback = "0", .wire.size = 1},
    {"truncate", PARAM_BOOL, "Tags send only what follows the mask", .fallback = "false",
     .wire.size = 1},
    {"mask", PARAM_HEX, "As many bytes as hold `bits`", .max = 32, .optional = true},
    {0},
};

static enum status check_mask(const struct value *args, struct error *error) {
    size_t needed = ((size_t)value_int(args, "bits", 0) + 7) / 8;
    if (value_bytes(args, "mask").size != needed)
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "mask: must have %zu bytes, as many as hold `bits`", needed);
    return STATUS_OK;
}

static const struct param multi_tag_params[] = {
    {"enabled", PARAM_BOOL, "Multi-tag mode, in which some units find no tag to read or write",
     .wire.size = 1},
    {0},
};

const struct operation mu_inventory_operations[] = {
    {"mu.stream_inventory", "Reads tags for a while, in the reader's real-time mode", "89 8C",
     endless_args, tags_results, OP_KEEPS_READER, .run = take_inventory},
    {"mu.session_inventory", "Reads tags for a while, in the given session", "8B 8C", session_args,
     tags_results, OP_KEEPS_READER, .run = take_inventory},
    {"mu.custom_inventory", "Reads tags for some rounds, with memory or a sensor's value", "8A 8C",
     custom_args, tags_results, OP_KEEPS_READER, .run = take_inventory},
    {"mu.switch_inventory", "Reads tags while the reader switches between antennas", "87 8C",
     switch_args, tags_results, OP_KEEPS_READER, .run = take_inventory, .check = check_stays},
    {"mu.buffer_inventory", "Reads tags into the reader's buffer for a while", "80 8C 92",
     endless_args, count_results, OP_KEEPS_READER, .run = fill_buffer},
    {"mu.stop_inventory",
     "Ends an inventory that `raw` started; inventory.stop pauses the gateway's", "8C",
     .run = stop_inventory},
    {"mu.get_buffer", "Lists the buffer's tags, and leaves them there", "90 92",
     .results = buffer_results, .run = get_buffer},
    {"mu.take_buffer", "Lists the buffer's tags, and empties it", "91 92",
     .results = buffer_results, .run = get_buffer},
    {"mu.count_buffer", "Counts the buffer's tags", "92", .results = count_results,
     .flags = OP_SAFE_TO_RETRY},
    {"mu.clear_buffer", "Empties the buffer", "93", .flags = OP_SAFE_TO_RETRY},
    {"mu.get_select", "Reads the Gen2 Select that precedes inventory", "8E",
     .results = select_params, .flags = OP_SAFE_TO_RETRY},
    {"mu.set_select", "Sets that Select, until the gateway next takes inventory or picks a tag",
     "8D", .args = select_params, .check = check_mask},
    {"mu.get_multi_tag_mode", "Reads whether multi-tag mode is on. The manual lacks this command",
     "50", .results = multi_tag_params, .flags = OP_SAFE_TO_RETRY},
    {"mu.set_multi_tag_mode", "Enters or leaves multi-tag mode. The manual lacks this command",
     "51", .args = multi_tag_params},
    {0},
};
