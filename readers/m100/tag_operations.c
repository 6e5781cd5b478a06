/* Commands that only some tags have: Gen2's block permalock, and NXP's and Impinj's own. */
#include "readers/core/wire.h"
#include "readers/m100/protocol.h"

#define MAX_RANGE 16

static const struct param block_args[] = {
    {"bank", PARAM_CHOICE, "The memory bank", .choices = open_bank_choices, .fallback = "user",
     .wire = {.size = 1}},
    {"first", PARAM_INT, "The first block, in sixteens", .max = UINT16_MAX, .fallback = "0",
     .wire = {.size = 2}},
    {0},
};

static const struct param get_permalock_args[] = {
    {.type = PARAM_INCLUDE, .fields = tag_naming_args},
    {.type = PARAM_FILLER, .wire = {.size = 1, .constant = 0}},
    {.type = PARAM_INCLUDE, .fields = block_args},
    {"range", PARAM_INT, "How many blocks, in sixteens", .min = 1, .max = MAX_RANGE,
     .fallback = "1", .wire = {.size = 1}},
    {0},
};

static const struct param permalock_results[] = {
    {"mask", PARAM_HEX, "A bit for each block, set where it is locked",
     .wire = {.prefix = 1, .prefix_unit = 2}},
    {0},
};

static const struct param permalock_args[] = {
    {.type = PARAM_INCLUDE, .fields = tag_naming_args},
    {.type = PARAM_FILLER, .wire = {.size = 1, .constant = 1}},
    {.type = PARAM_INCLUDE, .fields = block_args},
    {"mask", PARAM_HEX, "A bit for each block to lock, the first block highest", .min = 2,
     .max = 2 * MAX_RANGE, .multiple = 2, .wire = {.prefix = 1, .prefix_unit = 2}},
    {0},
};

static const struct param get_config_args[] = {
    {.type = PARAM_INCLUDE, .fields = tag_naming_args},
    {.type = PARAM_FILLER, .wire = {.size = 2, .constant = 0}},
    {0},
};

static const struct param change_config_args[] = {
    {.type = PARAM_INCLUDE, .fields = tag_naming_args},
    {"toggle", PARAM_HEX, "The bits to invert", .min = 2, .max = 2, .wire = {.size = 2}},
    {0},
};

static const struct param config_results[] = {
    {"config", PARAM_HEX, "The configuration word", .wire = {.size = 2}},
    {0},
};

static const struct param protect_args[] = {
    {.type = PARAM_INCLUDE, .fields = tag_naming_args},
    {.type = PARAM_FILLER, .wire = {.size = 1, .constant = 0}},
    {0},
};

static const struct param unprotect_args[] = {
    {"password", PARAM_HEX, "The tag's access password", .min = 4, .max = 4, .secret = true},
    {.type = PARAM_FILLER, .wire = {.size = 1, .constant = 1}},
    {0},
};

static const struct param eas_args[] = {
    {.type = PARAM_INCLUDE, .fields = tag_naming_args},
    {"on", PARAM_BOOL, "Whether the alarm is armed", .wire = {.size = 1}},
    {0},
};

static const struct param eas_results[] = {
    {"alarm", PARAM_BOOL, .help = "Whether a tag gave the alarm"},
    {"code", PARAM_HEX, "What it sent", .optional = true},
    {0},
};

static const struct param get_qt_args[] = {
    {.type = PARAM_INCLUDE, .fields = tag_naming_args},
    {.type = PARAM_FILLER, .wire = {.size = 4, .constant = 0}},
    {0},
};

static const struct param qt_params[] = {
    {"short_range", PARAM_BOOL, "The tag answers only from close by once it is opened",
     .wire = {2, .bits = 1, .shift = 15}},
    {"public", PARAM_BOOL, "The tag shows its public memory",
     .wire = {2, .bits = 1, .shift = 14, .shares = true}},
    {0},
};

static const struct param set_qt_args[] = {
    {.type = PARAM_INCLUDE, .fields = tag_naming_args},
    {.type = PARAM_FILLER, .wire = {.size = 1, .constant = 1}},
    {"persistent", PARAM_BOOL, "Whether it outlasts the tag's power", .fallback = "true",
     .wire = {.size = 1}},
    {.type = PARAM_INCLUDE, .fields = qt_params},
    {0},
};

/* The arguments other than those that name the tag follow the password. */
static enum status command_tag(const struct call *call, const struct tag_step *step) {
    struct buffer fields = {0};
    struct bytes payload = NO_BYTES;
    tag_encode_own_args(call, &fields);
    enum status status = m100_command_tag(call->reader, operation_code(call->operation), step,
                                          buffer_bytes(&fields), &payload, call->error);
    buffer_free(&fields);
    return status ? status
                  : wire_decode(call->operation->results, payload, call->result, call->error);
}

static enum status run_on_tag(const struct call *call) {
    return tag_with_target(call, command_tag);
}

static enum status detect_eas(const struct call *call) {
    struct bytes code = NO_BYTES;
    enum status status = m100_request(call->reader, operation_code(call->operation), NO_BYTES,
                                      M100_ACCESS_MS, &code, call->error);
    if (status && status != STATUS_NO_TAG)
        return status;
    value_put_bool(call->result, "alarm", !status);
    if (!status)
        value_put_bytes(call->result, "code", code);
    return STATUS_OK;
}

const struct operation m100_tag_operations[] = {
    {"m100.get_block_permalock", "Gets which blocks of one tag are locked; from firmware 2.3", "D3",
     get_permalock_args, permalock_results, .flags = OP_SAFE_TO_RETRY, .run = run_on_tag},
    {"m100.block_permalock", "Locks blocks of one tag for ever; from firmware 2.3", "D3",
     permalock_args, .flags = OP_CHANGES_TAG, .guards = GUARD_PERMALOCK, .run = run_on_tag},
    {"m100.get_nxp_config", "Gets one NXP tag's configuration word", "E0", get_config_args,
     config_results, .flags = OP_SAFE_TO_RETRY, .run = run_on_tag},
    {"m100.change_nxp_config", "Inverts bits of one NXP tag's configuration word", "E0",
     change_config_args, config_results, .flags = OP_CHANGES_TAG, .run = run_on_tag},
    {"m100.read_protect", "Hides one NXP tag's memory and EPC", "E1", protect_args,
     .flags = OP_CHANGES_TAG, .run = run_on_tag},
    {"m100.reset_read_protect", "Lifts the read protection of whichever NXP tag answers", "E1",
     unprotect_args, .flags = OP_CHANGES_TAG, .guards = GUARD_BULK_WRITE, .run = run_on_tag},
    {"m100.set_eas", "Arms or disarms one NXP tag's EAS alarm", "E3", eas_args,
     .flags = OP_CHANGES_TAG, .run = run_on_tag},
    {"m100.detect_eas", "Looks for an armed EAS alarm", "E4", .results = eas_results,
     .flags = OP_SAFE_TO_RETRY, .run = detect_eas},
    {"m100.get_qt", "Gets one Monza tag's QT settings", "E5", get_qt_args, qt_params,
     .flags = OP_SAFE_TO_RETRY, .run = run_on_tag},
    {"m100.set_qt", "Sets one Monza tag's QT settings", "E5", set_qt_args, .flags = OP_CHANGES_TAG,
     .run = run_on_tag},
    {0},
};
