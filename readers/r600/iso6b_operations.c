/* ISO 18000-6B tags, which are named by UID and addressed by the byte. */
#include "readers/r600/protocol.h"

#define UID_BYTES 8
#define MAX_TRANSFER_BYTES 216

static enum status run_write(const struct call *call) {
    if (operation_run_regular(call))
        return call->error->code;
    size_t wanted = value_bytes(call->args, "data").size;
    size_t written = (size_t)value_int(call->result, "bytes_written", 0);
    if (written < wanted)
        return error_set(call->error, STATUS_TAG_ERROR,
                         "only the first %zu of %zu bytes were written", written, wanted);
    return STATUS_OK;
}

static enum status run_lock(const struct call *call) {
    if (operation_run_regular(call))
        return call->error->code;
    if (!value_text(call->result, "outcome", NULL))
        return error_vendor(call->error, STATUS_TAG_ERROR,
                            (int)value_int(call->result, "outcome", 0),
                            "the byte cannot be locked");
    return STATUS_OK;
}

static const struct param antenna_result[] = {
    {"antenna", PARAM_INT, "The antenna used", .wire = {.size = 1, .offset = 1}},
    {0},
};

static const struct param inventory_results[] = {
    {.type = PARAM_INCLUDE, .fields = antenna_result},
    {"tag_count", PARAM_INT, "Tags found", .wire.size = 1},
    {.type = PARAM_INCLUDE, .fields = r600_tags_result},
    {0},
};

static const struct param address_args[] = {
    {"uid", PARAM_HEX, "The tag's UID", .min = UID_BYTES, .max = UID_BYTES, .wire.size = UID_BYTES},
    {"byte", PARAM_INT, "The address of the first byte", .max = 255, .wire.size = 1},
    {0},
};

static const struct param read_args[] = {
    {.type = PARAM_INCLUDE, .fields = address_args},
    {"bytes", PARAM_INT, "How many bytes", .min = 1, .max = MAX_TRANSFER_BYTES, .wire.size = 1},
    {0},
};

static const struct param read_results[] = {
    {.type = PARAM_INCLUDE, .fields = antenna_result},
    {"data", PARAM_HEX, "The bytes read", .min = 1, .max = MAX_TRANSFER_BYTES},
    {0},
};

static const struct param write_args[] = {
    {.type = PARAM_INCLUDE, .fields = address_args},
    {"data", PARAM_HEX, "The bytes to write", .min = 1, .max = MAX_TRANSFER_BYTES,
     .wire.prefix = 1},
    {0},
};

static const struct param write_results[] = {
    {.type = PARAM_INCLUDE, .fields = antenna_result},
    {"bytes_written", PARAM_INT, "Bytes that the tag took", .wire.size = 1},
    {0},
};

static const struct choice lock_outcomes[] = {{"locked", 0x00}, {"already_locked", 0xFE}, {0}};
static const struct param lock_results[] = {
    {.type = PARAM_INCLUDE, .fields = antenna_result},
    {"outcome", PARAM_CHOICE, "What came of it", .choices = lock_outcomes, .wire.size = 1},
    {0},
};

static const struct param query_results[] = {
    {.type = PARAM_INCLUDE, .fields = antenna_result},
    {"locked", PARAM_BOOL, "Whether the byte is locked", .wire.size = 1},
    {0},
};

const struct operation r600_iso6b_operations[] = {
    {"r600.inventory_6b", "One round of ISO 18000-6B tags on the work antenna", "B0",
     .results = inventory_results, .timeout_ms = R600_AIR_MS, .run = r600_run_collecting},
    {"r600.read_6b", "Read bytes of a 6B tag", "B1", read_args, read_results, OP_SAFE_TO_RETRY,
     .timeout_ms = R600_AIR_MS},
    {"r600.write_6b", "Write bytes of a 6B tag", "B2", write_args, write_results, OP_CHANGES_TAG,
     .timeout_ms = 3 * R600_AIR_MS, .run = run_write},
    {"r600.lock_6b", "Lock one byte of a 6B tag for ever", "B3", address_args, lock_results,
     OP_CHANGES_TAG, GUARD_PERMALOCK, R600_AIR_MS, .run = run_lock},
    {"r600.query_lock_6b", "Ask whether one byte of a 6B tag is locked", "B4", address_args,
     query_results, OP_SAFE_TO_RETRY, .timeout_ms = R600_AIR_MS},
    {0},
};
