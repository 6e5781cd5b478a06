/* Vendor operations on tags: every inventory and access command, with all of its fields. */
#include "readers/core/gen2_args.h"
#include "readers/core/wire.h"
#include "readers/rf1y/protocol.h"

#define BLOCK_WRITE 0x07
#define BLOCK_ERASE 0x08

static const struct param duration_arg[] = {
    {"duration_ms", PARAM_INT, "How long the reader looks for tags", "ms", 1, UINT16_MAX,
     .fallback = "1000"},
    {0},
};

static const struct param window_args[] = {
    {.type = PARAM_INCLUDE, .fields = duration_arg},
    {.type = PARAM_INCLUDE, .fields = gen2_select_args},
    {0},
};

static const struct param stream_args[] = {
    {.type = PARAM_INCLUDE, .fields = window_args},
    {"reader_stops", PARAM_BOOL,
     "The reader is told the duration, so it stops even if the gateway cannot tell it to",
     .fallback = "true"},
    {0},
};

static const struct param password_arg[] = {
    {"password", PARAM_HEX, "The tags' access password", .min = 4, .max = 4, .optional = true,
     .secret = true},
    {0},
};

static const struct param address_args[] = {
    {"bank", PARAM_CHOICE, "The memory bank", .choices = bank_choices, .wire = {.size = 1}},
    {"word", PARAM_INT, "The first 16-bit word", .max = INT32_MAX, .fallback = "0",
     .wire = {.size = 4}},
    {0},
};

static const struct param range_args[] = {
    {.type = PARAM_INCLUDE, .fields = address_args},
    {"words", PARAM_INT, "How many words", .min = 1, .max = RF1Y_MAX_READ_WORDS,
     .wire = {.size = 1}},
    {0},
};

static const struct param along_args[] = {
    {.type = PARAM_INCLUDE, .fields = address_args},
    {"words", PARAM_INT, "How many words", .min = 1, .max = RF1Y_MAX_ALONG_WORDS,
     .wire = {.size = 1}},
    {0},
};

static const struct param data_args[] = {
    {.type = PARAM_INCLUDE, .fields = address_args},
    {"data", PARAM_HEX, "The words to write", .min = 2, .max = 2 * RF1Y_MAX_WRITE_WORDS,
     .multiple = 2, .secret = true, .wire = {.prefix = 1, .prefix_unit = 2}},
    {0},
};

static const struct param no_args[] = {{0}};

static const struct param access_args[] = {
    {.type = PARAM_INCLUDE, .fields = tag_naming_args},
    {.type = PARAM_INCLUDE, .fields = window_args},
    {0},
};

static const struct param read_args[] = {
    {.type = PARAM_INCLUDE, .fields = range_args},
    {.type = PARAM_INCLUDE, .fields = access_args},
    {0},
};

static const struct param write_args[] = {
    {.type = PARAM_INCLUDE, .fields = data_args},
    {.type = PARAM_INCLUDE, .fields = access_args},
    {0},
};

static const struct param lock_args[] = {
    {.type = PARAM_INCLUDE, .fields = gen2_lock_args},
    {.type = PARAM_INCLUDE, .fields = access_args},
    {0},
};

static const struct param read_timed_args[] = {
    {.type = PARAM_INCLUDE, .fields = along_args},
    {.type = PARAM_INCLUDE, .fields = password_arg},
    {.type = PARAM_INCLUDE, .fields = window_args},
    {0},
};

static const struct param read_continuous_args[] = {
    {.type = PARAM_INCLUDE, .fields = along_args},
    {.type = PARAM_INCLUDE, .fields = password_arg},
    {.type = PARAM_INCLUDE, .fields = stream_args},
    {0},
};

static const struct param write_timed_args[] = {
    {.type = PARAM_INCLUDE, .fields = data_args},
    {.type = PARAM_INCLUDE, .fields = password_arg},
    {.type = PARAM_INCLUDE, .fields = window_args},
    {0},
};

static const struct param write_continuous_args[] = {
    {.type = PARAM_INCLUDE, .fields = data_args},
    {.type = PARAM_INCLUDE, .fields = password_arg},
    {.type = PARAM_INCLUDE, .fields = stream_args},
    {0},
};

static const struct param stop_args[] = {{.type = PARAM_FILLER, .wire = {.size = 2}}, {0}};

static const struct param tags_result[] = {
    {"tags", PARAM_ANY, .help = "The tags that answered, as tag reports"},
    {0},
};

static const struct param read_result[] = {
    {"data", PARAM_HEX, .help = "The words that were read"},
    {0},
};

/* The arguments that follow the fields of rf1y_add_common_fields(). */
static const struct param *trailing_args(uint8_t code) {
    switch (code) {
    case RF1Y_READ:
    case BLOCK_ERASE:
    case RF1Y_READ_CONTINUOUS:
    case RF1Y_READ_TIMED:
        return range_args;
    case RF1Y_WRITE:
    case BLOCK_WRITE:
    case RF1Y_WRITE_CONTINUOUS:
    case RF1Y_WRITE_TIMED:
        return data_args;
    default:
        return no_args;
    }
}

static bool is_continuous(uint8_t code) {
    return code == RF1Y_INVENTORY_CONTINUOUS || code == RF1Y_READ_CONTINUOUS ||
           code == RF1Y_WRITE_CONTINUOUS;
}

void rf1y_encode_tag_args(uint8_t code, const struct value *args, const struct tag_mask *mask,
                          struct buffer *out) {
    int64_t duration_ms =
        value_bool(args, "reader_stops", true) ? value_int(args, "duration_ms", 0) : 0;
    rf1y_add_common_fields(out, code, (int)duration_ms, gen2_password(args, "password"), mask);
    wire_encode(trailing_args(code), args, out);
    if (code == RF1Y_LOCK)
        buffer_add_big(out, gen2_lock_payload_of(args), 3);
}

/* Nothing flags an inventory's mask: it is there if the trailing arguments do not fill `rest`. */
static bool has_mask(uint8_t code, struct bytes rest) {
    const size_t range_bytes = 6;
    if (rf1y_is_access(code))
        return true;
    if (trailing_args(code) == data_args && rest.size >= range_bytes)
        return rest.size != range_bytes + 2 * (size_t)rest.data[range_bytes - 1];
    return rest.size > (trailing_args(code) == no_args ? 0 : range_bytes);
}

bool rf1y_decode_tag_args(uint8_t code, struct bytes data, struct value *args) {
    struct cursor cursor = cursor_over(data);
    int duration_ms = cursor_u16(&cursor);
    if (duration_ms == 0 && is_continuous(code))
        value_put_bool(args, "reader_stops", false);
    else
        value_put_int(args, "duration_ms", duration_ms);
    if (rf1y_carries_password(code) && cursor_u32(&cursor) != 0)
        value_put_text(args, "password", HIDDEN_SECRET);
    if (has_mask(code, cursor.rest)) {
        struct tag_mask mask = {.bank = (enum tag_bank)cursor_u8(&cursor)};
        mask.bit = cursor_u32(&cursor);
        mask.bits = cursor_u8(&cursor);
        mask.data = cursor_take(&cursor, (mask.bits + 7) / 8);
        gen2_select_describe(&mask, args);
    }
    if (code == RF1Y_LOCK)
        gen2_lock_describe((uint32_t)cursor_big(&cursor, 3), args);
    struct error error;
    if (cursor.overrun || wire_decode(trailing_args(code), cursor.rest, args, &error) != STATUS_OK)
        return false;
    if (choice_code(bank_choices, args, "bank", BANK_USER) == BANK_RESERVED)
        param_hide_secrets(trailing_args(code), args);
    return true;
}

static enum status stream_for(struct reader *reader, uint8_t code, struct bytes data,
                              int duration_ms, struct error *error) {
    enum status status = rf1y_request(reader, code, data, NULL, error);
    if (status == STATUS_OK)
        status = reader_listen(reader, duration_ms, error);
    if (status == STATUS_OK)
        return rf1y_stop(reader, error);
    /* Stop anyway: if only the acknowledgement was lost, the reader may be writing to tags. */
    struct error ignored;
    rf1y_stop(reader, &ignored);
    return status;
}

static enum status take_inventory(struct reader *reader, const void *context, struct error *error) {
    const struct call *call = context;
    uint8_t code = operation_code(call->operation);
    int duration_ms = (int)value_int(call->args, "duration_ms", 0);
    struct tag_mask mask = gen2_select_mask(call->args);
    struct buffer request = {0};
    rf1y_encode_tag_args(code, call->args, &mask, &request);
    struct bytes data = buffer_bytes(&request);
    enum status status;
    if (code == RF1Y_INVENTORY_SINGLE)
        status = rf1y_access(reader, NULL, code, data, NULL, error);
    else if (is_continuous(code))
        status = stream_for(reader, code, data, duration_ms, error);
    else
        status = rf1y_run_timed(reader, code, data, duration_ms, error);
    buffer_free(&request);
    return status == STATUS_NO_TAG ? STATUS_OK : status;
}

static enum status run_inventory(const struct call *call) {
    struct rf1y_state *state = reader_state(call->reader);
    state->along_is_tid = false;
    struct value *tags = value_put(call->result, "tags", value_new_list());
    return reader_collect(call->reader, tags, take_inventory, call, call->error);
}

static enum status access_tag(const struct call *call, const struct tag_step *step) {
    uint8_t code = operation_code(call->operation);
    struct buffer data = {0};
    struct bytes payload = NO_BYTES;
    rf1y_encode_tag_args(code, call->args, &step->mask, &data);
    enum status status =
        rf1y_access(call->reader, step->tag, code, buffer_bytes(&data), &payload, call->error);
    buffer_free(&data);
    if (status == STATUS_OK && code == RF1Y_READ)
        value_put_bytes(call->result, "data", payload);
    return status;
}

static enum status run_access(const struct call *call) {
    if (gen2_names_tag(call->args))
        return tag_with_target(call, access_tag);
    return access_tag(call, &(struct tag_step){.mask = gen2_select_mask(call->args)});
}

static enum status check_lock(const struct value *args, struct error *error) {
    enum status status = gen2_select_check(args, error);
    return status == STATUS_OK ? gen2_lock_check(args, error) : status;
}

/* Read-along reports are published, and those of the reserved bank would hold passwords. */
static enum status check_read_along(const struct value *args, struct error *error) {
    if (choice_code(bank_choices, args, "bank", BANK_USER) == BANK_RESERVED)
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "the reserved bank holds passwords, which would be published with the "
                         "tags: read it with tag.read");
    return gen2_select_check(args, error);
}

const struct operation rf1y_tag_operations[] = {
    {"rf1y.inventory_single", "Returns the first tag that answers on the access antenna", "01",
     window_args, tags_result, OP_KEEPS_READER, .run = run_inventory, .check = gen2_select_check},
    {"rf1y.inventory_timed", "Lists the tags seen within a time", "02", window_args, tags_result,
     OP_KEEPS_READER, .run = run_inventory, .check = gen2_select_check},
    {"rf1y.inventory_continuous", "Streams tags for a time", "11 12", stream_args, tags_result,
     OP_KEEPS_READER, .run = run_inventory, .check = gen2_select_check},
    {"rf1y.stop_continuous", "Ends a continuous inventory, such as one that a trigger began", "12",
     stop_args, .flags = OP_SAFE_TO_RETRY},
    {"rf1y.read_timed", "Lists the tags seen within a time, each with some of its memory", "A2",
     read_timed_args, tags_result, OP_KEEPS_READER, .run = run_inventory,
     .check = check_read_along},
    {"rf1y.read_continuous", "Streams tags for a time, each with some of its memory", "A1 12",
     read_continuous_args, tags_result, OP_KEEPS_READER, .run = run_inventory,
     .check = check_read_along},
    {"rf1y.write_timed", "Writes the same data to every tag seen within a time", "A4",
     write_timed_args, tags_result, OP_CHANGES_TAG | OP_KEEPS_READER, GUARD_BULK_WRITE,
     .run = run_inventory, .check = gen2_select_check},
    {"rf1y.write_continuous", "Writes the same data to every tag for a time, streaming each",
     "A3 12", write_continuous_args, tags_result, OP_CHANGES_TAG | OP_KEEPS_READER,
     GUARD_BULK_WRITE, .run = run_inventory, .check = gen2_select_check},
    {"rf1y.read", "Reads the named tag, or the first that matches a mask", "04", read_args,
     read_result, OP_SAFE_TO_RETRY, .run = run_access, .check = gen2_select_check},
    {"rf1y.write", "Writes the named tag, or the first that matches a mask, without reading back",
     "03", write_args, .flags = OP_CHANGES_TAG, .run = run_access, .check = gen2_select_check},
    {"rf1y.block_write", "Writes with Gen2 BlockWrite, which is faster and which some tags lack",
     "07", write_args, .flags = OP_CHANGES_TAG, .run = run_access, .check = gen2_select_check},
    {"rf1y.block_erase", "Zeroes words with Gen2 BlockErase, which some tags lack", "08", read_args,
     .flags = OP_CHANGES_TAG, .run = run_access, .check = gen2_select_check},
    {"rf1y.lock", "Locks or unlocks several areas at once", "05", lock_args,
     .flags = OP_CHANGES_TAG, .run = run_access, .guards_of = gen2_lock_guards,
     .check = check_lock},
    {"rf1y.kill", "Kills the named tag, or the first that matches a mask; takes the kill password",
     "06", access_args, .flags = OP_CHANGES_TAG, .guards = GUARD_KILL, .run = run_access,
     .check = gen2_select_check},
    {0},
};
