/* Vendor operations: each of the ten commands, with all of its fields. */
#include "readers/core/gen2_args.h"
#include "readers/core/wire.h"
#include "readers/qr4431/protocol.h"

static const struct choice sels[] = {{"all", QR4431_SEL_ALL},
                                     {"unselected", QR4431_SEL_UNSELECTED},
                                     {"selected", QR4431_SEL_SELECTED},
                                     {0}};
static const struct choice flags[] = {
    {"s0", 0}, {"s1", 1}, {"s2", 2}, {"s3", 3}, {"sl", QR4431_FLAG_SL}, {0}};
/* What happens to matching tags, then to the others. To assert a session's flag makes it A. */
static const struct choice actions[] = {
    {"assert_deassert", 0}, {"assert_keep", 1},     {"keep_deassert", 2},
    {"negate_keep", 3},     {"deassert_assert", 4}, {"deassert_keep", 5},
    {"keep_assert", 6},     {"keep_negate", 7},     {0},
};

static const struct param antenna_item = {.type = PARAM_INT, .min = 1, .max = QR4431_ANTENNAS};

static const struct param select_args[] = {
    {"flag", PARAM_CHOICE, "The flag to change", .choices = flags, .fallback = "sl"},
    {"action", PARAM_CHOICE, "For matching tags, then for the others; a session's assert is A",
     .choices = actions, .fallback = "assert_deassert"},
    {.type = PARAM_INCLUDE, .fields = gen2_select_args},
    {0},
};

static const struct param select_item = {.type = PARAM_RECORD, .fields = select_args};

static const struct param query_args[] = {
    {"selects", PARAM_LIST, "Selects to send before the query, in place of the reader's list",
     .min = 1, .max = QR4431_MAX_SELECTS, .item = &select_item, .optional = true},
    {"sel", PARAM_CHOICE, "Which tags take part, by their SL flag; all if absent", .choices = sels,
     .optional = true},
    {"session", PARAM_INT, "The Gen2 session; 2 if absent", .max = 3, .optional = true},
    {"target", PARAM_CHOICE, "The inventoried flag to ask for; b if absent",
     .choices = inventoried_choices, .optional = true},
    {"q", PARAM_INT, "The starting Q; the setting if absent", .max = 15, .optional = true},
    {"power_dbm", PARAM_INT, "The power; the setting if absent", "dBm", QR4431_MIN_POWER_DBM,
     QR4431_MAX_POWER_DBM, .optional = true},
    {"antennas", PARAM_LIST, "The antennas; the setting if absent", .min = 1,
     .max = QR4431_ANTENNAS, .item = &antenna_item, .optional = true},
    {0},
};

static const struct param access_args[] = {
    {.type = PARAM_INCLUDE, .fields = tag_naming_args},
    {.type = PARAM_INCLUDE, .fields = query_args},
    {0},
};

static const struct param address_args[] = {
    {"bank", PARAM_CHOICE, "The memory bank", .choices = bank_choices, .wire = {.size = 1}},
    {"word", PARAM_INT, "The first 16-bit word", .max = UINT16_MAX, .fallback = "0",
     .wire = {.size = 2}},
    {0},
};

static const struct param read_args[] = {
    {.type = PARAM_INCLUDE, .fields = address_args},
    {"words", PARAM_INT, "How many words", .min = 1, .max = QR4431_MAX_WORDS},
    {.type = PARAM_INCLUDE, .fields = access_args},
    {0},
};

static const struct param write_args[] = {
    {.type = PARAM_INCLUDE, .fields = address_args},
    {"data", PARAM_HEX, "The words to write", .min = 2, .max = 2 * QR4431_MAX_WORDS, .multiple = 2,
     .secret = true},
    {"block_write", PARAM_BOOL, "Use Gen2 BlockWrite, which some tags lack", .fallback = "false"},
    {"erase_first", PARAM_BOOL, "Send Gen2 BlockErase first", .fallback = "false"},
    {.type = PARAM_INCLUDE, .fields = access_args},
    {0},
};

static const struct param lock_args[] = {
    {.type = PARAM_INCLUDE, .fields = gen2_lock_args},
    {.type = PARAM_INCLUDE, .fields = access_args},
    {0},
};

static const struct param kill_args[] = {
    {"access_password", PARAM_HEX, "The access password, which few tags ask for here", .min = 4,
     .max = 4, .optional = true, .secret = true},
    {.type = PARAM_INCLUDE, .fields = access_args},
    {0},
};

static const struct param tags_result[] = {
    {"tags", PARAM_ANY, .help = "The tags that answered, as tag reports"},
    {0},
};

static const struct param access_result[] = {
    {"epc", PARAM_HEX, .help = "The tag that answered"},
    {0},
};

static const struct param read_result[] = {
    {.type = PARAM_INCLUDE, .fields = access_result},
    {"data", PARAM_HEX, .help = "The words that were read"},
    {0},
};

static const struct choice encodings[] = {{"fm0", 0}, {"miller", 1}, {0}};
static const struct choice modulations[] = {{"pr_ask", 0}, {"dsb_ask", 1}, {0}};
static const struct choice rates[] = {{"40kbps", 0}, {"80kbps", 1}, {"160kbps", 2}, {0}};

static const struct param radio_args[] = {
    {"region", PARAM_CHOICE, "The band", .choices = qr4431_regions, .wire = {.size = 1}},
    {"encoding", PARAM_CHOICE, "How tags encode their answers", .choices = encodings,
     .wire = {.size = 1}},
    {"modulation", PARAM_CHOICE, "How the reader modulates", .choices = modulations,
     .wire = {.size = 1}},
    {"rate", PARAM_CHOICE, "The rate towards tags", .choices = rates, .wire = {.size = 1}},
    {0},
};

static const struct param power_down_args[] = {
    {"duration_ms", PARAM_INT, "How long the field is off", "ms", 0, UINT16_MAX,
     .wire = {.size = 2}},
    {0},
};

static const struct param info_result[] = {
    {"firmware", PARAM_TEXT, .help = "The software version"},
    {"hardware", PARAM_TEXT, .help = "The hardware version"},
    {"antennas", PARAM_LIST, "The antennas that are connected", .item = &antenna_item},
    {.type = PARAM_INCLUDE, .fields = qr4431_options},
    {0},
};

static enum status send_select(struct reader *reader, const struct value *select,
                               struct error *error) {
    struct tag_mask mask = gen2_select_mask(select);
    return qr4431_add_select(reader, (uint8_t)choice_code(flags, select, "flag", 0),
                             (enum qr4431_select_action)choice_code(actions, select, "action", 0),
                             &mask, error);
}

static enum status run_add_select(const struct call *call) {
    return send_select(call->reader, call->args, call->error);
}

/* Runs `act` under the call's own list of selects, if it has one. */
static enum status run_with_selects(const struct call *call,
                                    enum status (*act)(const struct call *)) {
    const struct value *selects = value_get(call->args, "selects");
    if (!selects)
        return act(call);
    enum status status = qr4431_reset_select(call->reader, call->error);
    for (size_t i = 0; status == STATUS_OK && i < value_count(selects); i++)
        status = send_select(call->reader, value_at(selects, i), call->error);
    if (status == STATUS_OK)
        status = act(call);
    else if (status == STATUS_TIMEOUT)
        status = error_set(call->error, STATUS_READER_ERROR,
                           "the reader did not confirm the selects, so no tag was touched");
    struct error ignored; /* the next selection resets the list first anyway */
    qr4431_reset_select(call->reader, &ignored);
    return status;
}

static struct qr4431_query override_query(struct qr4431_query query, const struct value *args) {
    const struct value *antennas = value_get(args, "antennas");
    query.power_dbm = (uint8_t)value_int(args, "power_dbm", query.power_dbm);
    query.sel = (uint8_t)choice_code(sels, args, "sel", query.sel);
    query.session = (uint8_t)value_int(args, "session", query.session);
    query.target = (uint8_t)choice_code(inventoried_choices, args, "target", query.target);
    query.q = (uint8_t)value_int(args, "q", query.q);
    if (antennas)
        query.antennas = (uint8_t)value_as_bits(antennas, 1);
    return query;
}

static enum status take_inventory(struct reader *reader, const void *args, struct error *error) {
    struct qr4431_query query = override_query(qr4431_query_of(reader, false), args);
    return qr4431_take_inventory(reader, &query, error);
}

static enum status collect_tags(const struct call *call) {
    struct value *tags = value_put(call->result, "tags", value_new_list());
    return reader_collect(call->reader, tags, take_inventory, call->args, call->error);
}

static enum status run_inventory(const struct call *call) {
    return run_with_selects(call, collect_tags);
}

static void add_fields(struct buffer *out, uint8_t code, const struct value *args) {
    struct bytes data = value_bytes(args, "data");
    if (code == QR4431_KILL)
        buffer_add_big(out, gen2_password(args, "access_password"), 4);
    buffer_add_big(out, gen2_password(args, "password"), 4);
    if (code == QR4431_LOCK)
        qr4431_add_lock(out, gen2_lock_payload_of(args));
    if (code == QR4431_READ || code == QR4431_WRITE) {
        wire_encode(address_args, args, out);
        buffer_add_big(out, (uint64_t)value_int(args, "words", (int64_t)data.size / 2), 2);
    }
    if (code == QR4431_WRITE) {
        buffer_add_u8(out, (value_bool(args, "block_write", false) ? 1U : 0U) |
                               (value_bool(args, "erase_first", false) ? 2U : 0U));
        buffer_add_bytes(out, data);
    }
}

static enum status access_tag(const struct call *call, const struct tag_step *selected) {
    uint8_t code = operation_code(call->operation);
    struct buffer fields = {0};
    struct buffer words = {0};
    struct tag_step step = *selected;
    step.read = &words;
    struct qr4431_query query =
        override_query(qr4431_step_query(call->reader, &step, code != QR4431_READ), call->args);
    add_fields(&fields, code, call->args);
    enum status status =
        qr4431_access(call->reader, code, &query, buffer_bytes(&fields), &step, call->error);
    if (status == STATUS_OK && code == QR4431_READ)
        value_put_bytes(call->result, "data", buffer_bytes(&words));
    buffer_free(&fields);
    buffer_free(&words);
    return status;
}

static enum status access_first_tag(const struct call *call) {
    struct found_tags answering = {0};
    enum status status = access_tag(call, &(struct tag_step){.answering = &answering});
    const struct found_tag *tag = &answering.tags[0];
    if (status == STATUS_OK)
        value_put_bytes(call->result, "epc", found_epc(tag));
    return status;
}

static enum status run_access(const struct call *call) {
    return gen2_names_tag(call->args) ? tag_with_target(call, access_tag)
                                      : run_with_selects(call, access_first_tag);
}

static enum status check_query(const struct value *args, struct error *error) {
    const struct value *selects = value_get(args, "selects");
    if (gen2_names_tag(args) && (selects || value_get(args, "sel") || value_get(args, "session") ||
                                 value_get(args, "target")))
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "epc and tid do their own selecting: leave out selects, sel, session and "
                         "target");
    for (size_t i = 0; selects && i < value_count(selects); i++)
        if (gen2_select_check(value_at(selects, i), error) != STATUS_OK)
            return error_prefix(error, "selects[%zu]", i);
    return STATUS_OK;
}

static enum status check_lock(const struct value *args, struct error *error) {
    enum status status = check_query(args, error);
    return status == STATUS_OK ? gen2_lock_check(args, error) : status;
}

static enum status run_set_radio(const struct call *call) {
    enum status status = operation_run_regular(call);
    reader_forget_settings(call->reader);
    return status;
}

/* The manual does not say whether the reply comes before the pause or after it. */
static enum status run_power_down(const struct call *call) {
    int duration_ms = (int)value_int(call->args, "duration_ms", 0);
    int64_t ends_ms = clock_mono_ms() + duration_ms;
    struct bytes data = BYTES((uint8_t)(duration_ms >> 8), (uint8_t)duration_ms);
    enum status status = qr4431_request(call->reader, QR4431_POWER_DOWN, data,
                                        duration_ms + DEFAULT_REPLY_MS, NULL, call->error);
    if (status != STATUS_OK)
        return status;
    return reader_listen(call->reader, clock_timeout_ms(ends_ms), call->error);
}

static void put_version(struct value *record, const char *key, struct cursor *cursor) {
    struct buffer text = {0};
    unsigned version = cursor_u16(cursor);
    buffer_printf(&text, "%u.%u", version >> 8, version & 0xFF);
    value_put_text(record, key, buffer_text(&text));
    buffer_free(&text);
}

static enum status run_get_info(const struct call *call) {
    const struct qr4431_state *qr = reader_state(call->reader);
    struct bytes payload;
    enum status status = qr4431_request(call->reader, QR4431_GET_INFO, NO_BYTES, DEFAULT_REPLY_MS,
                                        &payload, call->error);
    if (status != STATUS_OK)
        return status;
    struct cursor cursor = cursor_over(payload);
    put_version(call->result, "firmware", &cursor);
    put_version(call->result, "hardware", &cursor);
    value_put(call->result, "antennas", value_new_bit_list(cursor_u8(&cursor), 1));
    qr4431_describe_variant(qr->learned, call->result);
    return STATUS_OK;
}

const struct operation qr4431_operations[] = {
    {"qr4431.get_info", "Versions, connected antennas, and the framing that was learned", "0A",
     .results = info_result, .flags = OP_SAFE_TO_RETRY, .run = run_get_info},
    {"qr4431.inventory", "One inventory round with its own query and selects", "01 06 07",
     query_args, tags_result, .run = run_inventory, .check = check_query},
    {"qr4431.read", "Reads the named tag, or the first that answers the query", "02 06 07",
     read_args, read_result, OP_SAFE_TO_RETRY, .run = run_access, .check = check_query},
    {"qr4431.write", "Writes the named tag, or the first that answers, without reading back",
     "03 06 07", write_args, access_result, OP_CHANGES_TAG, .run = run_access,
     .check = check_query},
    {"qr4431.lock", "Locks or unlocks several areas at once", "04 06 07", lock_args, access_result,
     OP_CHANGES_TAG, .run = run_access, .guards_of = gen2_lock_guards, .check = check_lock},
    {"qr4431.kill", "Kills the named tag, or the first that answers; takes the kill password",
     "09 06 07", kill_args, access_result, OP_CHANGES_TAG, GUARD_KILL, .run = run_access,
     .check = check_query},
    {"qr4431.add_select",
     "Appends to the reader's list of five selects, which running inventory replaces", "06",
     select_args, .run = run_add_select, .check = gen2_select_check},
    {"qr4431.reset_select", "Empties the list of selects, so that every tag answers", "07",
     .flags = OP_SAFE_TO_RETRY},
    {"qr4431.set_radio", "Sets the band and the link to tags", "08", radio_args,
     .run = run_set_radio},
    {"qr4431.power_down_tags", "Turns the field off for a time, so that tags lose power", "32",
     power_down_args, .flags = OP_KEEPS_READER, .run = run_power_down},
    {0},
};
