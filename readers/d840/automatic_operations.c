/* The work mode, and what the reader does in an automatic one. */
#include "base/memory.h"
#include "readers/d840/operations.h"
#include "readers/d840/undo.h"
#include "readers/d840/work_mode.h"

static const int pauses_ms[] = {10, 20, 30, 50, 100};

static const struct choice modes[] = {
    {"answer", D840_ANSWERS}, {"auto", D840_PUSHES}, {"trigger_low", D840_PUSHES_WHILE_LOW}, {0}};

static const struct choice old_modes[] = {
    {"answer", D840_ANSWERS},
    {"auto", D840_PUSHES},
    {"trigger_low", D840_PUSHES_WHILE_LOW},
    {"trigger_high", UHFREADER18_PUSHES_WHILE_HIGH},
    {0},
};

static const struct choice protocols[] = {{"gen2", 0}, {"6b", 1}, {0}};

static enum status set_mode(const struct call *call) {
    int mode = choice_code(old_modes, call->args, "mode", D840_ANSWERS);
    return d840_set_work_mode(call->reader, (enum d840_work_mode)mode, call->error);
}

/* COUNT_OF(pauses_ms) if the reader has no such pause. */
static size_t pause_code(const struct value *args) {
    size_t code = 0;
    while (code < COUNT_OF(pauses_ms) && pauses_ms[code] != value_int(args, "pause_ms", 0))
        code++;
    return code;
}

static enum status check_parameters(const struct value *args, struct error *error) {
    if (pause_code(args) == COUNT_OF(pauses_ms))
        return error_set(error, STATUS_INVALID_ARGUMENT, "pause_ms must be 10, 20, 30, 50 or 100");
    return d840_check_mask(args, error);
}

static enum status set_parameters(const struct call *call) {
    struct d840_query query = d840_query_from(call->args, D840_SET_AUTO_PARAMETERS);
    struct buffer data = {0};
    buffer_add_u8(&data, (unsigned)choice_code(protocols, call->args, "protocol", 0));
    buffer_add_u8(&data, (unsigned)pause_code(call->args));
    buffer_add_u8(&data, (unsigned)value_int(call->args, "filter_s", 0));
    d840_add_query(&data, &query);
    enum status status = d840_request(call->reader, query.code, buffer_bytes(&data),
                                      DEFAULT_REPLY_MS, NULL, call->error);
    buffer_free(&data);
    return status;
}

static void drop(struct value *record, const char *key) {
    value_free(value_take(record, key));
}

/* The reader answers this during a stream too. A pause would change what it tells. */
static enum status get_stored_mode(const struct call *call) {
    if (d840_require_work_mode(call->reader, call->error) || operation_run_regular(call))
        return call->error->code;
    /* A one-shot command may have stopped the reader, and will put this mode back. */
    struct bytes found =
        d840_undo_data(call->reader, d840_set_mode_code(reader_state(call->reader)));
    if (found.size > 0)
        value_put_text(call->result, "mode", choice_name(old_modes, found.data[0] & 3));
    return STATUS_OK;
}

/* Leaves the result in the terms that d840.set_auto_parameters takes. */
static enum status get_mode(const struct call *call) {
    if (get_stored_mode(call))
        return call->error->code;
    struct value *result = call->result;
    size_t pause = (size_t)value_int(result, "pause_ms", 0);
    if (pause < COUNT_OF(pauses_ms))
        value_put_int(result, "pause_ms", pauses_ms[pause]);
    else
        drop(result, "pause_ms");
    bool auto_session = value_int(result, "session", 0) == D840_AUTO_SESSION;
    value_put_bool(result, "auto_session", auto_session);
    if (auto_session)
        drop(result, "session");
    size_t mask_bytes = (size_t)(value_int(result, "select_bits", 0) + 7) / 8;
    value_put_bytes(result, "select_mask",
                    bytes_slice(value_bytes(result, "select_mask"), 0, mask_bytes));
    for (const struct param *row = gen2_select_args; mask_bytes == 0 && row->name; row++)
        drop(result, row->name);
    if (value_int(result, "tid_words", 0) == 0) {
        drop(result, "tid_word");
        drop(result, "tid_words");
    }
    return STATUS_OK;
}

static const struct param mode_args[] = {
    {"mode", PARAM_CHOICE, "trigger_low pushes tags only while input 1 is low", .choices = modes},
    {0},
};

static const struct param parameter_args[] = {
    {"protocol", PARAM_CHOICE, "The kind of tag", .choices = protocols, .fallback = "gen2"},
    {"pause_ms", PARAM_INT, "Between inventories: 10, 20, 30, 50 or 100", "ms", .min = 10,
     .max = 100, .fallback = "10"},
    {"filter_s", PARAM_INT, "Push a tag only once in this time; 0 pushes every read", "s",
     .max = 255, .fallback = "0"},
    {.type = PARAM_INCLUDE, .fields = d840_listing_args},
    {0},
};

static const struct param mode_results[] = {
    {"mode", PARAM_CHOICE, "The work mode", .choices = modes, .wire = {.size = 1}},
    {"protocol", PARAM_CHOICE, "The kind of tag", .choices = protocols, .wire = {.size = 1}},
    {"pause_ms", PARAM_INT, "Between inventories", "ms", .wire = {.size = 1}},
    {"filter_s", PARAM_INT, "A tag is pushed only once in this time", "s", .wire = {.size = 1}},
    {"q", PARAM_INT, "The first Q", .wire = {.size = 1, .bits = 6}},
    {"special_strategy", PARAM_BOOL, "The vendor's other anti-collision strategy",
     .wire = {.size = 1, .bits = 1, .shift = 6, .shares = true}},
    {"session", PARAM_INT, "The Gen2 session", .optional = true, .wire = {.size = 1}},
    {"auto_session", PARAM_BOOL, .help = "The reader chooses the session"},
    {"select_bank", PARAM_CHOICE, "The mask's bank", .choices = bank_choices, .optional = true,
     .wire = {.size = 1}},
    {"select_bit", PARAM_INT, "Where the mask starts", .optional = true, .wire = {.size = 2}},
    {"select_bits", PARAM_INT, "The mask's length", .optional = true, .wire = {.size = 1}},
    {"select_mask", PARAM_HEX, "The mask", .optional = true, .wire = {.size = 32}},
    {"tid_word", PARAM_INT, "The first TID word pushed", .optional = true, .wire = {.size = 1}},
    {"tid_words", PARAM_INT, "TID words pushed in place of the EPC", .optional = true,
     .wire = {.size = 1}},
    {0},
};

static const struct param heartbeat[] = {
    {"interval_s", PARAM_INT, "The time with no tag before a heartbeat; 0 sends none", "s",
     .max = 127 * D840_HEARTBEAT_STEP_S, .multiple = D840_HEARTBEAT_STEP_S,
     .wire = {.size = 1, .bits = 7, .step = D840_HEARTBEAT_STEP_S}},
    {.type = PARAM_INCLUDE, .fields = d840_set_flag_args},
    {0},
};

const struct operation d840_automatic_operations[] = {
    {"d840.set_work_mode",
     "Stores the work mode, for use with no gateway: a gateway sets the one that it needs", "76 77",
     mode_args, .run = set_mode},
    {"d840.get_work_mode", "Gets the work mode and the parameters of automatic inventory", "77",
     .results = mode_results, .flags = OP_SAFE_TO_RETRY | OP_NO_PAUSE, .run = get_mode},
    {"d840.set_auto_parameters",
     "Stores the parameters of automatic inventory; stream mode stores its own", "75",
     parameter_args, .run = set_parameters, .check = check_parameters},
    {"d840.set_heartbeat", "Stores the heartbeat interval; stream mode stores option heartbeat_s",
     "78", heartbeat, .results = heartbeat},
    {"d840.get_heartbeat", "Gets the heartbeat interval of automatic inventory", "78",
     d840_get_flag_args, heartbeat, .flags = OP_SAFE_TO_RETRY},
    {0},
};

static const struct choice old_sources[] = {
    {"reserved", 0},  {"epc", 1},     {"tid", 2}, {"user", 3},
    {"every_epc", 4}, {"one_epc", 5}, {"eas", 6}, {0},
};

static const struct choice old_outputs[] = {{"wiegand", 0}, {"serial", 1}, {0}};

static const struct param old_mode_args[] = {
    {"mode", PARAM_CHOICE, "A trigger mode pushes tags only at that level of the trigger input",
     .choices = old_modes},
    {0},
};

static const struct param old_mode_results[] = {
    {.type = PARAM_FILLER, .wire = {.size = 4}},
    {"mode", PARAM_CHOICE, "The work mode", .choices = old_modes, .wire = {.size = 1, .bits = 2}},
    {"protocol", PARAM_CHOICE, "The kind of tag", .choices = protocols,
     .wire = {.size = 1, .bits = 1}},
    {"output", PARAM_CHOICE, "Where tags are pushed", .choices = old_outputs,
     .wire = {.size = 1, .bits = 1, .shift = 1, .shares = true}},
    {"quiet", PARAM_BOOL, "The beeper is off",
     .wire = {.size = 1, .bits = 1, .shift = 2, .shares = true}},
    {"source", PARAM_CHOICE, "What is pushed", .choices = old_sources, .wire = {.size = 1}},
    {"word", PARAM_INT, "The first word, where the source is a bank", .wire = {.size = 1}},
    {"words", PARAM_INT, "How many words", .wire = {.size = 1}},
    {"filter_s", PARAM_INT, "A single tag is pushed only once in this time", "s",
     .wire = {.size = 1}},
    {0},
};

const struct operation uhfreader18_automatic_operations[] = {
    {"uhfreader18.set_work_mode",
     "Stores the work mode, for use with no gateway: a gateway sets the one that it needs", "35 36",
     old_mode_args, .run = set_mode},
    {"uhfreader18.get_work_mode", "Gets the work mode and the parameters of automatic inventory",
     "36", .results = old_mode_results, .flags = OP_SAFE_TO_RETRY | OP_NO_PAUSE,
     .run = get_stored_mode},
    {0},
};

const struct operation uhfreader188_automatic_operations[] = {
    {"uhfreader188.set_work_mode",
     "Stores the work mode, for use with no gateway: a gateway sets the one that it needs", "35 36",
     old_mode_args, .run = set_mode},
    {"uhfreader188.get_work_mode", "Gets the work mode and the parameters of automatic inventory",
     "36", .results = old_mode_results, .flags = OP_SAFE_TO_RETRY | OP_NO_PAUSE,
     .run = get_stored_mode},
    {0},
};
