/* ISO 18000-6B tags. Each has 224 bytes, of which the first eight are its UID. */
#include "readers/d840/operations.h"

#define MEMORY_BYTES 224
#define MAX_BYTES_AT_ONCE 32

static enum status check_range(const struct value *args, struct error *error) {
    int64_t size = value_int(args, "bytes", (int64_t)value_bytes(args, "data").size);
    if (value_int(args, "byte", 0) + size > MEMORY_BYTES)
        return error_set(error, STATUS_INVALID_ARGUMENT, "a 6B tag's memory ends at byte %d",
                         MEMORY_BYTES - 1);
    return STATUS_OK;
}

static const struct choice conditions[] = {
    {"equal", 0}, {"not_equal", 1}, {"greater", 2}, {"less", 3}, {0}};

static const struct param inventory_args[] = {
    {"condition", PARAM_CHOICE, "How the tag's bytes must compare with `data`",
     .choices = conditions, .fallback = "equal", .wire = {.size = 1}},
    {"byte", PARAM_INT, "The first of the eight bytes compared", .max = MEMORY_BYTES - 1,
     .fallback = "0", .wire = {.size = 1}},
    {"byte_mask", PARAM_HEX,
     "A bit for each byte that counts, the first highest; 00 takes every tag", .min = 1, .max = 1,
     .fallback = "00"},
    {"data", PARAM_HEX, "What to compare with", .min = 8, .max = 8, .fallback = "0000000000000000"},
    {0},
};

static const struct param uid[] = {
    {"uid", PARAM_HEX, "The tag, as in tag reports", .min = D840_UID_BYTES, .max = D840_UID_BYTES},
    {0},
};

static const struct param any_byte[] = {
    {"byte", PARAM_INT, "The address", .max = MEMORY_BYTES - 1, .wire = {.size = 1}},
    {.type = PARAM_INCLUDE, .fields = uid},
    {0},
};

static const struct param writable_byte[] = {
    {"byte", PARAM_INT, "The address", .min = D840_UID_BYTES, .max = MEMORY_BYTES - 1,
     .wire = {.size = 1}},
    {.type = PARAM_INCLUDE, .fields = uid},
    {0},
};

static const struct param read_args[] = {
    {.type = PARAM_INCLUDE, .fields = any_byte},
    {"bytes", PARAM_INT, "How many bytes", .min = 1, .max = MAX_BYTES_AT_ONCE, .wire = {.size = 1}},
    {0},
};

static const struct param memory[] = {
    {"data", PARAM_HEX, "The bytes, the lowest address first", .min = 1, .max = MAX_BYTES_AT_ONCE},
    {0},
};

static const struct param write_args[] = {
    {.type = PARAM_INCLUDE, .fields = writable_byte},
    {.type = PARAM_INCLUDE, .fields = memory},
    {0},
};

static const struct param lock_state[] = {
    {"locked", PARAM_BOOL, "The byte can never be written again", .wire = {.size = 1}},
    {0},
};

const struct operation d840_iso6b_operations[] = {
    {"d840.6b_inventory_single", "Finds the one 6B tag in the field", "50",
     .results = d840_tags_result, .run = d840_run_listing},
    {"d840.6b_inventory", "Lists the 6B tags whose memory meets a condition", "51", inventory_args,
     d840_tags_result, .run = d840_run_listing},
    {"d840.6b_read", "Reads bytes of one 6B tag", "52", read_args, memory, OP_SAFE_TO_RETRY,
     .timeout_ms = D840_ACCESS_MS, .check = check_range},
    {"d840.6b_write", "Writes bytes of one 6B tag", "53", write_args, .flags = OP_CHANGES_TAG,
     .timeout_ms = D840_ACCESS_MS, .check = check_range},
    {"d840.6b_check_lock", "Tells whether a byte of one 6B tag is locked", "54", any_byte,
     lock_state, OP_SAFE_TO_RETRY, .timeout_ms = D840_ACCESS_MS},
    {"d840.6b_lock", "Locks a byte of one 6B tag for ever", "55", writable_byte,
     .flags = OP_CHANGES_TAG, .guards = GUARD_PERMALOCK, .timeout_ms = D840_ACCESS_MS},
    {0},
};
