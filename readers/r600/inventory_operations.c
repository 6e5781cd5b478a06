/* The inventory commands one by one, with the buffer, FastTID and the EPC match. */
#include "readers/core/wire.h"
#include "readers/r600/protocol.h"

#define LONG_ROUND_MS 30000

static enum status run_regular(struct reader *reader, const void *call, struct error *error) {
    (void)reader;
    (void)error;
    return operation_run_regular(call);
}

enum status r600_run_collecting(const struct call *call) {
    struct value *tags = value_new_list();
    enum status status = reader_collect(call->reader, tags, run_regular, call, call->error);
    value_put(call->result, "tags", tags);
    return status;
}

static enum status switch_antennas(struct reader *reader, const void *context,
                                   struct error *error) {
    const struct call *call = context;
    const struct value *antennas = value_get(call->args, "antennas");
    const struct value *stay = value_get(call->args, "stay");
    struct buffer data = {0};
    r600_add_slots(antennas, stay, &data);
    wire_encode(call->operation->args, call->args, &data);
    struct bytes end;
    enum status status = r600_exchange(reader, call->operation, buffer_bytes(&data), &end, error);
    buffer_free(&data);
    return status ? status : wire_decode(call->operation->results, end, call->result, error);
}

static enum status run_fast_switch(const struct call *call) {
    struct value *tags = value_new_list();
    enum status status = reader_collect(call->reader, tags, switch_antennas, call, call->error);
    value_put(call->result, "tags", tags);
    return status;
}

static enum status read_buffer(struct reader *reader, const void *operation, struct error *error) {
    return r600_read_buffer(reader, operation_code(operation), 0, error);
}

static enum status run_read_buffer(const struct call *call) {
    return reader_collect(call->reader, value_put(call->result, "tags", value_new_list()),
                          read_buffer, call->operation, call->error);
}

static enum status run_set_match(const struct call *call) {
    const struct tag_mask mask = {.data = value_bytes(call->args, "epc")};
    return mask.data.size ? r600_tag_access.select(call->reader, &mask, call->error)
                          : r600_tag_access.clear(call->reader, call->error);
}

static enum status run_get_match(const struct call *call) {
    struct bytes reply;
    if (r600_query(call->reader, R600_GET_MATCH, 1, &reply, call->error))
        return call->error->code;
    if (reply.data[0] > 1)
        return r600_reply_error(reply, call->error);
    value_put_bool(call->result, "matching", reply.data[0] == 0);
    if (reply.data[0] == 0)
        value_put_bytes(call->result, "epc", bytes_slice(reply, 2, SIZE_MAX));
    return STATUS_OK;
}

static const struct param repeat_args[] = {
    {"repeat", PARAM_INT, "Passes to make; 255 asks for the shortest round, for few tags", .min = 1,
     .max = 255, .fallback = "1", .wire.size = 1},
    {0},
};

static const struct param round_results[] = {
    {"antenna", PARAM_INT, "The antenna used", .wire = {.size = 1, .offset = 1}},
    {"reads_per_s", PARAM_INT, "The rate of this round", .wire.size = 2},
    {"reads", PARAM_INT, "Reads, repeats included", .wire.size = 4},
    {.type = PARAM_INCLUDE, .fields = r600_tags_result},
    {0},
};

static const struct param buffered_results[] = {
    {"antenna", PARAM_INT, "The antenna used", .wire = {.size = 1, .offset = 1}},
    {"tag_count", PARAM_INT, "Different EPCs now in the buffer", .wire.size = 2},
    {"reads_per_s", PARAM_INT, "The rate of this round", .wire.size = 2},
    {"reads", PARAM_INT, "Reads, repeats included", .wire.size = 4},
    {0},
};

static const struct param session_args[] = {
    {"session", PARAM_INT, "The Gen2 session", .max = 3, .wire.size = 1},
    {"target", PARAM_CHOICE, "The inventoried flag to read", .choices = inventoried_choices,
     .fallback = "a", .wire.size = 1},
    {"repeat", PARAM_INT, "Passes to make; not 255, which some firmware never ends", .min = 1,
     .max = 254, .fallback = "1", .wire.size = 1},
    {0},
};

static const struct param antenna_item = {.type = PARAM_INT, .min = 1, .max = R600_MAX_ANTENNAS};
static const struct param stay_item = {.type = PARAM_INT, .max = 255};
static const struct param fast_switch_args[] = {
    {"antennas", PARAM_LIST, "The antennas, in the order to use them", .min = 1,
     .max = R600_MAX_ANTENNAS, .item = &antenna_item},
    {"stay", PARAM_LIST, "Passes on each antenna: one value, or one for each", .min = 1,
     .max = R600_MAX_ANTENNAS, .item = &stay_item, .one_or_many = true, .fallback = "1"},
    {"interval_ms", PARAM_INT, "The rest between antennas", "ms", .max = 255, .fallback = "0",
     .wire.size = 1},
    {"repeat", PARAM_INT, "Times to go through the antennas", .min = 1, .max = 255, .fallback = "1",
     .wire.size = 1},
    {0},
};

static const struct param fast_switch_results[] = {
    {"reads", PARAM_INT, "Reads, repeats included", .wire.size = 3},
    {"duration_ms", PARAM_INT, "How long the round took", "ms", .wire.size = 4},
    {.type = PARAM_INCLUDE, .fields = r600_tags_result},
    {0},
};

static const struct param any_item = {.type = PARAM_ANY};
const struct param r600_tags_result[] = {
    {"tags", PARAM_LIST, "A report for each tag", .item = &any_item, .optional = true},
    {0},
};

static const struct param count_results[] = {
    {"tag_count", PARAM_INT, "Different EPCs in the buffer", .wire.size = 2},
    {0},
};

static const struct param fast_tid_fields[] = {
    {"enabled", PARAM_BOOL, "Whether Monza tags send their TID with their EPC",
     .wire = {.size = 1, .constant = R600_FAST_TID_ON}},
    {0},
};

static const struct param match_args[] = {
    {"epc", PARAM_HEX, "The EPC to match; without it the match is cleared", .min = 2,
     .max = MAX_EPC_BYTES, .multiple = 2, .optional = true},
    {0},
};

static const struct param match_results[] = {
    {"matching", PARAM_BOOL, .help = "Whether a match is set"},
    {"epc", PARAM_HEX, "The EPC that it matches", .optional = true},
    {0},
};

const struct operation r600_inventory_operations[] = {
    {"r600.real_time_inventory", "One round on the work antenna", "89", repeat_args, round_results,
     .timeout_ms = LONG_ROUND_MS, .run = r600_run_collecting},
    {"r600.session_inventory", "One round on the work antenna, in a given session", "8B",
     session_args, round_results, .timeout_ms = LONG_ROUND_MS, .run = r600_run_collecting},
    {"r600.fast_switch_inventory", "One round over several antennas", "8A", fast_switch_args,
     fast_switch_results, .timeout_ms = LONG_ROUND_MS, .run = run_fast_switch},
    {"r600.buffered_inventory", "One round whose tags go to the reader's buffer", "80", repeat_args,
     buffered_results, .timeout_ms = LONG_ROUND_MS},
    {"r600.get_buffer", "Read the buffer, and keep it", "90", .results = r600_tags_result,
     .run = run_read_buffer},
    {"r600.get_and_clear_buffer", "Read the buffer, and empty it", "91",
     .results = r600_tags_result, .run = run_read_buffer},
    {"r600.get_buffer_count", "Count the tags in the buffer", "92", .results = count_results,
     .flags = OP_SAFE_TO_RETRY},
    {"r600.clear_buffer", "Empty the buffer", .codes = "93"},
    {"r600.set_fast_tid", "Turn FastTID on or off until the next restart", "8C",
     .args = fast_tid_fields},
    {"r600.save_fast_tid", "Turn FastTID on or off, in flash", "8D", fast_tid_fields,
     .timeout_ms = R600_FLASH_MS},
    {"r600.get_fast_tid", "Read whether FastTID is on", "8E", .results = fast_tid_fields,
     .flags = OP_SAFE_TO_RETRY},
    {"r600.set_epc_match", "Set or clear the EPC match; every tag operation sets its own", "85 86",
     match_args, .run = run_set_match},
    {"r600.get_epc_match", "Read the EPC match", "86", .results = match_results,
     .flags = OP_SAFE_TO_RETRY, .run = run_get_match},
    {0},
};
