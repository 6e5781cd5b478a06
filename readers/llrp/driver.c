/* Identification, taking the reader over and leaving it, pins, and the driver's table. */
#include "base/memory.h"
#include "base/random.h"
#include "base/text.h"
#include "readers/llrp/protocol.h"

#include <stdio.h>

#define ALL_CAPABILITIES 0
#define GENERAL_CAPABILITIES 1
#define ACCEPTED 0
#define REFUSED_OTHERWISE 3
#define ENABLED 0x80
#define INPUT_UNKNOWN 2
#define PERIODIC 1
/* The reads of a link that has only stalled still wait in it, and giving it up loses them. */
#define STALL_MS 6000
#define KEEPALIVE_MS 10000
#define IMPINJ_LOW_LATENCY 1
#define IMPINJ_ASK_TEMPERATURE 2004
#define LAST_REPORTS_MS 80
#define ALL_PINS (((1u << MAX_PINS) - 1) << 1)
/* Far from the small numbers that other clients use, and positive in 32 bits. */
#define LOWEST_SPEC_ID 0x10000000u

enum notification {
    ON_HOP = 0,
    ON_INPUT = 1,
    ON_ROSPEC = 2,
    ON_BUFFER_WARNING = 3,
    ON_EXCEPTION = 4,
    ON_ANTENNA = 8,
};

static enum status check_greeting(struct reader *reader, struct error *error) {
    struct frame greeting;
    if (reader_await_greeting(reader, &greeting, error))
        return error->code;
    struct llrp_parameter events, attempt;
    if (greeting.code != LLRP_NOTIFICATION ||
        !llrp_find(cursor_over(greeting.data), LLRP_EVENTS, &events) ||
        !llrp_find(events.body, LLRP_CONNECTION_EVENT, &attempt))
        return STATUS_OK;
    int outcome = cursor_u16(&attempt.body);
    if (outcome == ACCEPTED || outcome > REFUSED_OTHERWISE)
        return STATUS_OK;
    error_vendor(error, STATUS_OFFLINE, outcome, "%s",
                 outcome == REFUSED_OTHERWISE
                     ? "the reader refuses the connection, and gives no reason"
                     : "the reader already has an LLRP client, and takes one at a time; stop that "
                       "program, or the reader's own outgoing connection");
    return reader_disconnect(reader, error);
}

static void name_model(const struct llrp_capabilities *can, char *out, size_t out_size) {
    static const struct choice vendors[] = {
        {"Impinj", VENDOR_IMPINJ},
        {"Zebra", VENDOR_ZEBRA},
        {"ThingMagic", 26554},
        {"Seuic", 57690},
        {0},
    };
    static const struct choice models[] = {
        {"R220", 2001001},   {"R420", 2001002},  {"xPortal", 2001003},
        {"xArray", 2001007}, {"xSpan", 2001008}, {"R120", 2001009},
        {"R700", 2001052},   {"FX9600", 96008},  {0},
    };
    const char *vendor = choice_name(vendors, (int)can->vendor);
    const char *model = choice_name(models, (int)can->model);
    if (vendor && model)
        snprintf(out, out_size, "%s %s", vendor, model);
    else if (vendor)
        snprintf(out, out_size, "%s %u", vendor, (unsigned)can->model);
    else
        snprintf(out, out_size, "vendor %u, model %u", (unsigned)can->vendor, (unsigned)can->model);
}

static enum status unless_refused(enum status status) {
    return llrp_is_refusal(status) ? STATUS_OK : status;
}

static enum status ask_serial(struct reader *reader, struct reader_identity *identity,
                              struct error *error) {
    const struct llrp_state *state = reader_state(reader);
    enum status status = llrp_get_config(reader, LLRP_CONFIG_IDENTIFICATION, NULL, error);
    text_set(identity->serial, sizeof identity->serial, state->serial);
    return unless_refused(status);
}

static enum status identify(struct reader *reader, struct reader_identity *identity,
                            struct error *error) {
    const struct llrp_state *state = reader_state(reader);
    enum status status = check_greeting(reader, error);
    if (!status)
        status = llrp_request_within(reader, LLRP_GET_CAPABILITIES, BYTES(GENERAL_CAPABILITIES),
                                     STALL_MS, NULL, error);
    if (!status)
        status = ask_serial(reader, identity, error);
    /* It may be stuck in the middle of a message, and only a new connection ends that. */
    if (status == STATUS_TIMEOUT)
        return reader_disconnect(reader, error);
    if (status)
        return status;
    name_model(&state->can, identity->model, sizeof identity->model);
    text_set(identity->firmware, sizeof identity->firmware, state->can.firmware);
    identity->antennas = state->can.antennas;
    identity->absent_inputs = ALL_PINS & ALL_PINS << state->can.inputs;
    identity->absent_outputs = ALL_PINS & ALL_PINS << state->can.outputs;
    return STATUS_OK;
}

/* Other makes claim to be Impinj's, and refuse or ignore this. */
static enum status enable_extensions(struct reader *reader, struct error *error) {
    struct llrp_state *state = reader_state(reader);
    bool is_allowed = value_bool(reader_config(reader)->options, "extensions", true);
    state->has_extensions = is_allowed && state->can.vendor == VENDOR_ZEBRA;
    if (!is_allowed || state->can.vendor != VENDOR_IMPINJ)
        return STATUS_OK;
    enum status status =
        llrp_request(reader, LLRP_CUSTOM_MESSAGE,
                     BYTES(U32(VENDOR_IMPINJ), IMPINJ_ENABLE_EXTENSIONS, U32(0)), error);
    state->has_extensions = !status;
    if (!status) {
        struct buffer message = {0};
        buffer_add_u8(&message, 0);
        llrp_add_custom(&message, VENDOR_IMPINJ, IMPINJ_REPORT_BUFFERING,
                        BYTES(U16(IMPINJ_LOW_LATENCY)));
        status = llrp_request_built(reader, LLRP_SET_CONFIG, &message, error);
    }
    return status == STATUS_OFFLINE ? status : STATUS_OK;
}

/* Each part has a request of its own, so that a reader which refuses one still gets the others. */
static enum status enable_events(struct reader *reader, struct error *error) {
    static const enum notification events[] = {
        ON_HOP, ON_INPUT, ON_ROSPEC, ON_BUFFER_WARNING, ON_EXCEPTION, ON_ANTENNA};
    struct llrp_state *state = reader_state(reader);
    struct buffer message = {0};
    buffer_add_u8(&message, 0);
    size_t spec = llrp_begin(&message, LLRP_NOTIFICATION_SPEC);
    for (size_t i = 0; i < COUNT_OF(events); i++)
        if (events[i] != ON_BUFFER_WARNING || state->can.warns_of_buffer)
            llrp_add(&message, LLRP_NOTIFICATION_STATE,
                     BYTES(U16(events[i]), events[i] == ON_HOP ? 0 : ENABLED));
    llrp_end(&message, spec);
    enum status status = llrp_request_built(reader, LLRP_SET_CONFIG, &message, error);
    state->sends_events = !status;
    if (unless_refused(status))
        return status;

    buffer_add_u8(&message, 0);
    llrp_add(&message, LLRP_KEEPALIVE_SPEC, BYTES(PERIODIC, U32(KEEPALIVE_MS)));
    status = unless_refused(llrp_request_built(reader, LLRP_SET_CONFIG, &message, error));
    if (status || !state->can.inputs)
        return status;

    buffer_add_u8(&message, 0);
    for (int pin = 1; pin <= state->can.inputs; pin++)
        llrp_add(&message, LLRP_GPI_STATE, BYTES(U16(pin), ENABLED, INPUT_UNKNOWN));
    return unless_refused(llrp_request_built(reader, LLRP_SET_CONFIG, &message, error));
}

static enum status take_over(struct reader *reader, struct reader_identity *identity,
                             struct error *error) {
    struct llrp_state *state = reader_state(reader);
    state->inventory_id = state->last_spec_id =
        LOWEST_SPEC_ID + (uint32_t)(random_u64() % (4 * LOWEST_SPEC_ID));
    state->inputs_are_known = false;
    reader_discard_unsent_at_close(reader);
    if (llrp_note_as_found(reader, error))
        return error->code;
    state->may_have_rospec = state->may_have_access_spec = true;
    if (llrp_remove_specs(reader, error))
        return error_prefix(error, "an earlier client's specs may still be in the reader");
    if (llrp_request(reader, LLRP_GET_CAPABILITIES, BYTES(ALL_CAPABILITIES), error) ||
        enable_extensions(reader, error) || enable_events(reader, error) ||
        unless_refused(llrp_get_config(reader, LLRP_CONFIG_ANTENNAS, NULL, error)) ||
        unless_refused(llrp_get_config(reader, LLRP_CONFIG_HOLDING, NULL, error)))
        return error->code;
    identity->lacks_temperature = !state->has_extensions || state->can.vendor != VENDOR_IMPINJ;
    /* A reader that was told to hold its reports sends neither them nor events before this. */
    return reader_send(reader, LLRP_RELEASE_REPORTS, NO_BYTES, error);
}

static enum status leave(struct reader *reader, struct error *error) {
    const struct llrp_state *state = reader_state(reader);
    bool has_polled = state->may_have_rospec && state->rospec_ms;
    if (llrp_remove_specs(reader, error) ||
        (has_polled && llrp_drain_reports(reader, LAST_REPORTS_MS, error)))
        return error->code;
    llrp_request(reader, LLRP_CLOSE, NO_BYTES, error); /* it may close with no answer */
    return STATUS_OK;
}

static const char *fallback_in_use(const void *state) {
    const struct llrp_state *llrp = state;
    if (llrp->refuses_extensions)
        return "the reader refuses its maker's extensions in an ROSpec, so they are left out";
    if (!llrp->sends_events)
        return "the reader refuses to send events, so inputs are polled, and a lost antenna is not "
               "noticed";
    return NULL;
}

/* AccessSpecs hold passwords. */
static bool lists_access_specs(const void *state, const struct frame *frame) {
    (void)state;
    return frame->code == LLRP_ACCESS_SPECS_REPLY;
}

static enum status read_pins(struct reader *reader, unsigned *levels, struct error *error) {
    struct llrp_state *state = reader_state(reader);
    if (state->can.inputs && llrp_get_config(reader, LLRP_CONFIG_INPUTS, NULL, error))
        return error->code;
    state->inputs_are_known = true;
    *levels = state->inputs;
    return STATUS_OK;
}

static bool told_pins(const void *state, unsigned *levels) {
    const struct llrp_state *llrp = state;
    *levels = llrp->inputs;
    return llrp->inputs_are_known && llrp->sends_events;
}

static enum status write_pin(struct reader *reader, int pin, bool high, struct error *error) {
    struct buffer message = {0};
    buffer_add_u8(&message, 0);
    llrp_add(&message, LLRP_GPO_STATE, BYTES(U16(pin), high ? ENABLED : 0));
    return llrp_request_built(reader, LLRP_SET_CONFIG, &message, error);
}

static enum status read_temperature(struct reader *reader, int *celsius, struct error *error) {
    struct llrp_state *state = reader_state(reader);
    state->has_temperature = false;
    if (!reader_identity(reader)->lacks_temperature) {
        /* Some standard part has to be asked for too, and this is the smallest. */
        struct buffer message = {0};
        buffer_add_bytes(&message, BYTES(U16(0), LLRP_CONFIG_STATE_VALUE, U16(0), U16(0)));
        llrp_add_custom(&message, VENDOR_IMPINJ, IMPINJ_REQUESTED_DATA,
                        BYTES(U32(IMPINJ_ASK_TEMPERATURE)));
        if (llrp_request_built(reader, LLRP_GET_CONFIG, &message, error))
            return error->code;
    }
    if (!state->has_temperature)
        return error_set(error, STATUS_UNSUPPORTED,
                         "only Impinj's extensions tell a temperature over LLRP");
    *celsius = state->temperature_c;
    return STATUS_OK;
}

static const struct param options[] = {
    {"tid_words", PARAM_INT, "How many words of each tag's TID inventory reads; 6 if absent",
     .min = 2, .max = MAX_TID_BYTES / 2, .optional = true},
    {"extensions", PARAM_BOOL, "Whether Impinj's and Zebra's extensions are tried; true if absent",
     .optional = true},
    {0},
};

static const struct operation *const operations[] = {llrp_operations, NULL};

#define SPEC_CODES "14 18 28 2A 16 2B 29 19 15 3C"

static const struct common_codes common_codes[] = {
    {"reader.info", "01 02"},
    {"inventory.start", "14 18 28 2A 16"},
    {"inventory.stop", "17 3C"},
    {"inventory.once", "14 18 28 2A 16"},
    {"settings.get", "01 02"},
    {"settings.set", "03 01 02"},
    {"tag.find", SPEC_CODES},
    {"tag.read", SPEC_CODES},
    {"tag.write", SPEC_CODES},
    {"tag.erase", SPEC_CODES},
    {"tag.write_epc", SPEC_CODES},
    {"tag.set_password", SPEC_CODES},
    {"tag.lock", SPEC_CODES},
    {"tag.commission", SPEC_CODES},
    {"tag.kill", SPEC_CODES},
    {"gpio.get", "02"},
    {"gpio.set", "03"},
    {0},
};

const struct driver llrp_driver = {
    .name = "llrp",
    .title = "LLRP 1.0.1 readers (Impinj, Zebra and others)",
    .transports = TRANSPORT_TCP,
    .abilities = DRIVER_MEASURES_DBM | DRIVER_ANSWERS_WHILE_STREAMING | DRIVER_SPEAKS_FIRST |
                 DRIVER_HAS_NO_CHECK,
    .tcp_port = 5084,
    .options = options,
    .state_size = sizeof(struct llrp_state),
    .scan = llrp_scan,
    .encode = llrp_encode,
    .decode = llrp_decode,
    .answers = llrp_answers,
    .acknowledge = llrp_acknowledge,
    .may_be_unasked_secret = lists_access_specs,
    .max_frame_bytes = LLRP_MAX_MESSAGE_BYTES,
    .max_data_bytes = LLRP_MAX_MESSAGE_BYTES - LLRP_HEADER_BYTES,
    .identify = identify,
    .ask_serial = ask_serial,
    .take_over = take_over,
    .leave = leave,
    .borrow = llrp_borrow,
    .give_back = llrp_give_back,
    .modes = 1U << MODE_POLL | 1U << MODE_STREAM,
    .automatic = MODE_STREAM,
    .check_plan = llrp_check_plan,
    .prepare = llrp_prepare,
    .fallback_in_use = fallback_in_use,
    .round = llrp_round,
    .stream_start = llrp_stream_start,
    .stream_stop = llrp_stream_stop,
    .stream_check = llrp_stream_check,
    .settings = llrp_settings,
    .use_own_antennas = llrp_use_own_antennas,
    .input_pins = ALL_PINS,
    .output_pins = ALL_PINS,
    .read_pins = read_pins,
    .told_pins = told_pins,
    .write_pin = write_pin,
    .read_temperature = read_temperature,
    .tag_access = &llrp_tag_access,
    .operations = operations,
    .common_codes = common_codes,
};
