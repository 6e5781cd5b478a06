/* Single inventories, and the reader's buffer. */
#include "readers/core/wire.h"
#include "readers/d840/operations.h"

#define MAX_EPC_BITS (8 * MAX_EPC_BYTES)
#define MAX_LISTED_TAGS 4096

static void list_tag(void *context, struct tag_report *report) {
    struct value *tags = context;
    if (tags->count >= MAX_LISTED_TAGS)
        return;
    struct value *tag = value_append(tags, value_new_record());
    report_describe(report, tag);
    if (report->epc.size == 0 && report->tid.size > 0)
        value_free(value_take(tag, "epc"));
}

/* Tags that come with no EPC, or with their passwords, are returned but not published. */
static enum status collect_tags(const struct call *call, bool is_private,
                                enum status (*rounds)(struct reader *reader, const void *context,
                                                      struct error *error)) {
    struct value *tags = value_put(call->result, "tags", value_new_list());
    if (!is_private)
        return reader_collect(call->reader, tags, rounds, call, call->error);
    const struct sink sink = {.context = tags, .tag = list_tag};
    reader_redirect_tags(call->reader, &sink);
    enum status status = rounds(call->reader, call, call->error);
    reader_redirect_tags(call->reader, NULL);
    return status;
}

static enum status send_listing(struct reader *reader, const void *context, struct error *error) {
    const struct call *call = context;
    struct buffer data = {0};
    if (call->operation->args)
        wire_encode(call->operation->args, call->args, &data);
    enum status status =
        d840_list_tags(reader, operation_code(call->operation), buffer_bytes(&data), error);
    buffer_free(&data);
    return status;
}

enum status d840_run_listing(const struct call *call) {
    return collect_tags(call, false, send_listing);
}

static enum status send_query(struct reader *reader, const void *context, struct error *error) {
    const struct call *call = context;
    struct d840_query query = d840_query_from(call->args, operation_code(call->operation));
    return d840_run_query(reader, &query, call->result, error);
}

static enum status run_query(const struct call *call) {
    bool reads_passwords = choice_code(bank_choices, call->args, "bank", BANK_TID) == BANK_RESERVED;
    return collect_tags(call, reads_passwords || value_get(call->args, "tid_words"), send_query);
}

static enum status fill_buffer(const struct call *call) {
    return send_query(call->reader, call, call->error);
}

static enum status read_buffer(const struct call *call) {
    struct d840_state *state = reader_state(call->reader);
    state->buffers_tids = value_bool(call->args, "tids", state->buffers_tids);
    return collect_tags(call, state->buffers_tids, send_listing);
}

static enum status check_query(const struct value *args, struct error *error) {
    if (!value_get(args, "antenna") &&
        (value_get(args, "target") || value_get(args, "scan_time_ms")))
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "the reader takes target and scan_time_ms only together with antenna");
    if (value_get(args, "tid_words") && value_bool(args, "fast_id", false))
        return error_set(error, STATUS_INVALID_ARGUMENT, "give tid_words or fast_id, not both");
    return d840_check_mask(args, error);
}

static int64_t matched_bits(const struct value *args) {
    return value_int(args, "bits", (int64_t)value_bytes(args, "match").size * 8);
}

static enum status check_match(const struct value *args, struct error *error) {
    int64_t bits = matched_bits(args);
    if ((size_t)(bits + 7) / 8 != value_bytes(args, "match").size)
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "match must have just the bytes that hold %d bits", (int)bits);
    if (value_int(args, "bit", 0) + bits > MAX_EPC_BITS)
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "the match must end within the %d bits of the longest EPC", MAX_EPC_BITS);
    return STATUS_OK;
}

static enum status run_match(const struct call *call) {
    struct value *args = value_copy(call->args);
    value_put_int(args, "bits", matched_bits(args));
    struct call completed = *call;
    completed.args = args;
    enum status status = d840_run_listing(&completed);
    value_free(args);
    return status;
}

static const struct param antenna_args[] = {
    {"antenna", PARAM_INT, "Look only here; by default the reader's antennas and scan time apply",
     .min = 1, .max = D840_ANTENNAS, .optional = true},
    {"target", PARAM_CHOICE, "The Gen2 target, with `antenna`; by default a",
     .choices = inventoried_choices, .optional = true},
    {"scan_time_ms", PARAM_INT, "The time allowed, with `antenna`; by default 1000", "ms",
     .min = 300, .max = 25500, .multiple = D840_TIME_STEP_MS, .optional = true},
    {0},
};

static const struct param round_args[] = {
    {.type = PARAM_INCLUDE, .fields = antenna_args},
    {"statistics", PARAM_BOOL, "Also return the number and the rate of reads", .fallback = "false"},
    {0},
};

static const struct param round_results[] = {
    {.type = PARAM_INCLUDE, .fields = d840_tags_result},
    {"reads", PARAM_INT, "Reads in this inventory, repeats included", .optional = true},
    {"reads_per_s", PARAM_INT, "Their rate", "1/s", .optional = true},
    {0},
};

static const struct param inventory_args[] = {
    {.type = PARAM_INCLUDE, .fields = d840_listing_args},
    {"fast_id", PARAM_BOOL, "Have Impinj chips send their TID too", .fallback = "false"},
    {.type = PARAM_INCLUDE, .fields = round_args},
    {0},
};

static const struct param mixed_args[] = {
    {.type = PARAM_INCLUDE, .fields = d840_plain_query_args},
    {.type = PARAM_INCLUDE, .fields = gen2_select_args},
    {.type = PARAM_INCLUDE, .fields = d840_address_args},
    {"words", PARAM_INT, "How many words to read", .min = 1, .max = D840_MAX_READ_WORDS},
    {.type = PARAM_INCLUDE, .fields = d840_password_args},
    {.type = PARAM_INCLUDE, .fields = round_args},
    {0},
};

static const struct param qt_args[] = {
    {.type = PARAM_INCLUDE, .fields = d840_plain_query_args},
    {.type = PARAM_INCLUDE, .fields = round_args},
    {0},
};

static const struct param match_args[] = {
    {"exclude", PARAM_BOOL, "List the tags that do not match", .fallback = "false",
     .wire = {.size = 1}},
    {"bits", PARAM_INT, "How many bits of `match` count; by default all", .min = 1,
     .max = MAX_EPC_BITS, .optional = true, .wire = {.size = 2}},
    {"bit", PARAM_INT, "Where in the EPC the match starts", .max = MAX_EPC_BITS - 1,
     .fallback = "0", .wire = {.size = 2}},
    {"match", PARAM_HEX, "The bits to compare", .min = 1, .max = MAX_EPC_BYTES},
    {0},
};

static const struct param buffered_args[] = {
    {.type = PARAM_INCLUDE, .fields = d840_listing_args},
    {.type = PARAM_INCLUDE, .fields = antenna_args},
    {0},
};

static const struct param buffered_results[] = {
    {"buffered_tags", PARAM_INT, .help = "Tags in the buffer now"},
    {"reads", PARAM_INT, .help = "Reads in this inventory, repeats included"},
    {0},
};

static const struct param read_buffer_args[] = {
    {"tids", PARAM_BOOL, "The buffer holds TIDs; by default, as the last inventory asked",
     .optional = true},
    {0},
};

static const struct param buffer_count[] = {
    {"buffered_tags", PARAM_INT, "Tags in the buffer", .wire = {.size = 2}},
    {0},
};

static const struct param buffer_format[] = {
    {"max_epc_bytes", PARAM_INT, "16 leaves room for 528 tags, and 62 for 160", .min = 16,
     .max = MAX_EPC_BYTES, .wire = {.size = 1, .step = MAX_EPC_BYTES - 16, .offset = 16}},
    {0},
};

static enum status check_buffer_format(const struct value *args, struct error *error) {
    int64_t bytes = value_int(args, "max_epc_bytes", 0);
    if (bytes != 16 && bytes != MAX_EPC_BYTES)
        return error_set(error, STATUS_INVALID_ARGUMENT, "max_epc_bytes must be 16 or 62");
    return STATUS_OK;
}

const struct operation d840_inventory_operations[] = {
    {"d840.inventory", "Takes one inventory, with every parameter that the reader has", "01",
     inventory_args, round_results, .run = run_query, .check = check_query},
    {"d840.inventory_single", "Finds one tag", "0F", .results = d840_tags_result,
     .run = d840_run_listing},
    {"d840.inventory_mixed", "Takes one inventory, and reads memory from each tag", "19",
     mixed_args, round_results, .run = run_query, .check = check_query},
    {"d840.inventory_by_epc", "Lists the tags whose EPC matches, or those whose EPC does not", "1A",
     match_args, d840_tags_result, .run = run_match, .check = check_match},
    {"d840.inventory_qt", "Lists the private EPCs of Monza 4QT tags that show their public one",
     "1B", qt_args, round_results, .run = run_query, .check = check_query},
    {"d840.inventory_buffered",
     "Takes one inventory into the reader's buffer, which the gateway's own inventory empties",
     "18", buffered_args, buffered_results, .run = fill_buffer, .check = check_query},
    {"d840.read_buffer", "Lists the tags in the reader's buffer, and leaves them there", "72",
     read_buffer_args, d840_tags_result, .run = read_buffer},
    {"d840.clear_buffer", "Empties the reader's buffer", .codes = "73"},
    {"d840.count_buffer", "Counts the tags in the reader's buffer", "74", .results = buffer_count,
     .flags = OP_SAFE_TO_RETRY},
    {"d840.set_buffer_format", "Sets the longest EPC that the buffer keeps, and empties it", "70",
     buffer_format, .check = check_buffer_format},
    {"d840.get_buffer_format", "Gets the longest EPC that the buffer keeps", "71",
     .results = buffer_format, .flags = OP_SAFE_TO_RETRY},
    {0},
};

const struct operation uhfreader18_inventory_operations[] = {
    {"uhfreader18.inventory", "Takes one inventory", "01", .results = d840_tags_result,
     .run = d840_run_listing},
    {"uhfreader18.inventory_single", "Finds one tag", "0F", .results = d840_tags_result,
     .run = d840_run_listing},
    {0},
};

static const struct param uhfreader188_query_args[] = {
    {"q", PARAM_INT, "A round has 2^Q slots", .max = 15, .fallback = "4", .wire = {.size = 1}},
    {"session", PARAM_INT, "The Gen2 session", .max = 3, .fallback = "0", .wire = {.size = 1}},
    {0},
};

const struct operation uhfreader188_inventory_operations[] = {
    {"uhfreader188.inventory", "Takes one inventory", "01", uhfreader188_query_args,
     d840_tags_result, .run = d840_run_listing},
    {"uhfreader188.inventory_single", "Finds one tag", "0F", .results = d840_tags_result,
     .run = d840_run_listing},
    {0},
};
