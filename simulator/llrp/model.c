/* The simulated LLRP reader's framing, its boot, and what the control channel sees and changes. */
#include "base/clock.h"
#include "base/text.h"
#include "simulator/llrp/state.h"

#include <string.h>

#define IMPINJ_MAX_REQUEST_BYTES 10240
#define MAX_REQUEST_BYTES 65536
#define LEFTOVER_ID 1
#define LEFTOVER_KILL_PASSWORD 0x11223344
#define LEFTOVER_WORD 0xDEAD

/* Every step of a tag command is a START_ROSPEC. One that runs a change has its OpSpec's type as
 * its code, so that faults and the log can tell it from the others. */
static uint16_t code_of_start(const struct sim_llrp *llrp, struct bytes data) {
    struct cursor in = cursor_over(data);
    uint32_t id = cursor_u32(&in);
    for (const struct sim_llrp_access_spec *spec = llrp->access_specs; spec; spec = spec->next) {
        const struct sim_llrp_node *opspec =
            sim_llrp_child(sim_llrp_child(spec->node, LLRP_ACCESS_COMMAND), LLRP_ANY_OPSPEC);
        if (spec->is_enabled && spec->rospec_id == id && opspec->type != LLRP_READ)
            return (uint16_t)opspec->type;
    }
    return LLRP_START_ROSPEC;
}

static enum sim_scan scan(struct sim_reader *reader, struct bytes input,
                          struct sim_request *request) {
    const struct sim_llrp *llrp = reader->state;
    if (input.size < LLRP_HEADER_BYTES)
        return SIM_NEED_MORE;
    struct cursor in = cursor_over(input);
    request->code = cursor_u16(&in) & 0x3FF;
    size_t length = cursor_u32(&in);
    size_t limit =
        llrp->options.make->id == LLRP_MAKE_IMPINJ ? IMPINJ_MAX_REQUEST_BYTES : MAX_REQUEST_BYTES;
    request->damaged = length < LLRP_HEADER_BYTES || length > limit;
    if (!request->damaged && input.size < length)
        return SIM_NEED_MORE;
    request->bytes = bytes_slice(input, 0, request->damaged ? LLRP_HEADER_BYTES : length);
    request->data = bytes_slice(request->bytes, LLRP_HEADER_BYTES, length);
    if (request->code == LLRP_START_ROSPEC)
        request->code = code_of_start(llrp, request->data);
    return SIM_REQUEST;
}

/* It reads on all antennas for ever, with the configuration's reports. */
static void add_leftover_rospec(struct sim_reader *reader) {
    struct buffer out = {0};
    size_t rospec =
        sim_llrp_begin(&out, LLRP_ROSPEC, LLRP_NUMBERS("411", LEFTOVER_ID, 0, LLRP_DISABLED));
    size_t part = sim_llrp_begin(&out, LLRP_RO_BOUNDARY_SPEC, LLRP_NO_NUMBERS);
    sim_llrp_add(&out, LLRP_ROSPEC_START_TRIGGER, LLRP_NUMBERS("1", LLRP_START_AT_ONCE));
    sim_llrp_add(&out, LLRP_ROSPEC_STOP_TRIGGER, LLRP_NUMBERS("14", LLRP_STOP_NEVER, 0));
    sim_llrp_end(&out, part);
    part = sim_llrp_begin(&out, LLRP_AISPEC, LLRP_NUMBERS("22", 1, 0));
    sim_llrp_add(&out, LLRP_AISPEC_STOP_TRIGGER, LLRP_NUMBERS("14", LLRP_STOP_NEVER, 0));
    sim_llrp_add(&out, LLRP_INVENTORY_SPEC, LLRP_NUMBERS("21", LEFTOVER_ID, LLRP_GEN2));
    sim_llrp_end(&out, part);
    sim_llrp_end(&out, rospec);
    sim_llrp_replay(reader, LLRP_ADD_ROSPEC, buffer_bytes(&out));
    sim_llrp_replay(reader, LLRP_ENABLE_ROSPEC, BYTES(0, 0, 0, LEFTOVER_ID));
    sim_llrp_start_triggered(reader);
    buffer_free(&out);
}

/* It kills every tag that any ROSpec reads, or writes its first word of user memory. */
static void add_leftover_access_spec(struct sim_reader *reader, bool kills) {
    struct buffer out = {0};
    size_t spec = sim_llrp_begin(&out, LLRP_ACCESS_SPEC,
                                 LLRP_NUMBERS("42114", LEFTOVER_ID, 0, LLRP_GEN2, 0, 0));
    sim_llrp_add(&out, LLRP_ACCESS_STOP_TRIGGER, LLRP_NUMBERS("12", 0, 0));
    size_t command = sim_llrp_begin(&out, LLRP_ACCESS_COMMAND, LLRP_NO_NUMBERS);
    size_t tags = sim_llrp_begin(&out, LLRP_TAG_SPEC, LLRP_NO_NUMBERS);
    sim_llrp_add(&out, LLRP_TARGET_TAG, LLRP_NUMBERS("1222", SIM_EPC << 6 | 0x20, 0, 0, 0));
    sim_llrp_end(&out, tags);
    if (kills)
        sim_llrp_add(&out, LLRP_KILL, LLRP_NUMBERS("24", LEFTOVER_ID, LEFTOVER_KILL_PASSWORD));
    else
        sim_llrp_add(&out, LLRP_WRITE,
                     LLRP_NUMBERS("241222", LEFTOVER_ID, 0, SIM_USER << 6, 0, 1, LEFTOVER_WORD));
    sim_llrp_end(&out, command);
    sim_llrp_add(&out, LLRP_ACCESS_REPORT_SPEC, LLRP_NUMBERS("1", 0));
    sim_llrp_end(&out, spec);
    sim_llrp_replay(reader, LLRP_ADD_ACCESSSPEC, buffer_bytes(&out));
    sim_llrp_replay(reader, LLRP_ENABLE_ACCESSSPEC, BYTES(0, 0, 0, LEFTOVER_ID));
    buffer_free(&out);
}

static void init(struct sim_reader *reader) {
    struct sim_llrp *llrp = reader->state;
    llrp->options = sim_llrp_read_options(reader->options);
    sim_llrp_factory_config(llrp, &llrp->saved);
    llrp->saved.holds = value_bool(reader->options, "holds", false);
}

static void release(struct sim_reader *reader) {
    struct sim_llrp *llrp = reader->state;
    sim_llrp_free_rospecs(llrp);
    sim_llrp_free_access_specs(reader);
    sim_llrp_drop_records(reader, &llrp->gathered);
    sim_llrp_drop_records(reader, &llrp->due);
    buffer_free(&llrp->requests);
}

static void load_saved_config(struct sim_llrp *llrp) {
    llrp->config = llrp->saved;
    memcpy(llrp->in_use, llrp->config.antennas, sizeof llrp->in_use);
}

/* Other tables make it another reader, which starts from the factory's settings. */
static void reload_options(struct sim_reader *reader) {
    struct sim_llrp *llrp = reader->state;
    struct sim_llrp_options before = llrp->options;
    const struct sim_llrp_options *after = &llrp->options;
    llrp->options = sim_llrp_read_options(reader->options);
    if (after->make != before.make || after->is_etsi != before.is_etsi ||
        after->hop_table != before.hop_table ||
        after->first_power_index != before.first_power_index) {
        init(reader);
        load_saved_config(llrp);
    }
}

static void boot(struct sim_reader *reader) {
    struct sim_llrp *llrp = reader->state;
    release(reader);
    reload_options(reader);
    load_saved_config(llrp);
    llrp->booted_us = clock_mono_us();
    llrp->booted_utc_us = 1000 * clock_wall_ms();
    llrp->last_message_id = 0;
    llrp->reads_to_drop = 0;
    llrp->is_report_delayed = false;
    llrp->is_holding = llrp->config.holds;
    if (llrp->has_booted)
        return;
    llrp->has_booted = true;
    const char *armed = value_text(reader->options, "armed", NULL);
    if (armed)
        add_leftover_access_spec(reader, text_equal(armed, "kill"));
    if (value_bool(reader->options, "streaming", false))
        add_leftover_rospec(reader);
}

static void host_left(struct sim_reader *reader) {
    struct sim_llrp *llrp = reader->state;
    llrp->requests.size = 0;
    llrp->is_busy = llrp->has_extensions = false;
    llrp->is_holding = llrp->config.holds;
    llrp->unanswered_keepalives = 0;
    if (!llrp->is_holding)
        sim_llrp_drop_records(reader, &llrp->due);
}

static void host_connected(struct sim_reader *reader) {
    struct sim_llrp *llrp = reader->state;
    memset(llrp->last_values, 0, sizeof llrp->last_values);
    sim_llrp_greet(reader);
}

static void changed(struct sim_reader *reader, enum sim_change change, int number) {
    if (change == SIM_INPUT_CHANGED)
        sim_llrp_input_changed(reader, number);
    else if (change == SIM_ANTENNA_CHANGED)
        sim_llrp_notify(reader, LLRP_ANTENNA_EVENT,
                        LLRP_NUMBERS("12", sim_antenna_is_connected(reader, number), number));
    else if (change == SIM_OPTIONS_CHANGED)
        reload_options(reader);
}

static double power_dbm(struct sim_reader *reader, int antenna, bool writes) {
    (void)writes;
    const struct sim_llrp *llrp = reader->state;
    return sim_llrp_power_dbm(llrp, llrp->in_use[antenna - 1].power);
}

/* The power is one number where all antennas have the same. The rest is antenna `first`'s. */
static void describe_antennas(const struct sim_reader *reader,
                              const struct sim_llrp_antenna *antennas, int first,
                              struct value *record) {
    struct value *powers = value_put(record, "power_dbm", value_new_list());
    bool are_equal = true;
    for (int i = 0; i < reader->antennas; i++) {
        value_append(powers, value_new_real(sim_llrp_power_dbm(reader->state, antennas[i].power)));
        are_equal &= antennas[i].power == antennas[0].power;
    }
    if (are_equal)
        value_put_real(record, "power_dbm", sim_llrp_power_dbm(reader->state, antennas[0].power));
    const struct sim_llrp_antenna *antenna = &antennas[first - 1];
    value_put_int(record, "session", antenna->session);
    value_put_int(record, "link_profile", antenna->mode);
    value_put_int(record, "population", antenna->population);
    value_put_int(record, "search_mode", antenna->search_mode);
    value_put_int(record, "filters", (int64_t)antenna->filter_count);
    if (antenna->has_aware_singulation)
        value_put_text(record, "target", antenna->targets_b ? "b" : "a");
}

static void describe(struct sim_reader *reader, struct value *settings) {
    static const char *const states[] = {"disabled", "inactive", "active"};
    const struct sim_llrp *llrp = reader->state;
    const struct sim_llrp_config *config = &llrp->config;
    describe_antennas(reader, llrp->in_use, llrp->run.antenna_count ? llrp->run.antennas[0] : 1,
                      settings);
    describe_antennas(reader, config->antennas, 1,
                      value_put(settings, "configured", value_new_record()));
    struct value *list = value_put(settings, "antennas", value_new_list());
    for (size_t i = 0; i < llrp->run.antenna_count; i++)
        value_append(list, value_new_int(llrp->run.antennas[i]));
    value_put_text(settings, "region", llrp->options.is_etsi ? "etsi" : "fcc");
    value_put_int(settings, "keepalive_ms", config->has_keepalive ? config->keepalive_ms : 0);
    value_put(settings, "enabled_inputs", value_new_bit_list(config->enabled_inputs, 0));
    value_put(settings, "events", value_new_bit_list(config->events, 0));
    value_put_bool(settings, "holds", config->holds);
    value_put_bool(settings, "extensions", llrp->has_extensions);

    list = value_put(settings, "rospecs", value_new_list());
    for (const struct sim_llrp_rospec *rospec = llrp->rospecs; rospec; rospec = rospec->next) {
        struct value *record = value_append(list, value_new_record());
        value_put_int(record, "id", rospec->id);
        value_put_text(record, "state", states[rospec->state]);
    }
    list = value_put(settings, "access_specs", value_new_list());
    for (const struct sim_llrp_access_spec *spec = llrp->access_specs; spec; spec = spec->next) {
        const struct sim_llrp_node *command = sim_llrp_child(spec->node, LLRP_ACCESS_COMMAND);
        int64_t mask_bits = 0;
        for (const struct sim_llrp_node *target =
                 sim_llrp_child(command, LLRP_TAG_SPEC)->first_child;
             target; target = target->next)
            mask_bits += sim_llrp_field(target, "TagMask");
        struct value *record = value_append(list, value_new_record());
        value_put_int(record, "id", spec->id);
        value_put_bool(record, "enabled", spec->is_enabled);
        value_put_int(record, "rospec", spec->rospec_id);
        value_put_text(record, "operation",
                       sim_llrp_operation_name(sim_llrp_child(command, LLRP_ANY_OPSPEC)));
        value_put_int(record, "mask_bits", mask_bits);
    }
}

static void overflow(struct sim_reader *reader, const struct value *args) {
    sim_llrp_overflow(reader, value_int(args, "reads", 0));
}

static void raise_exception(struct sim_reader *reader, const struct value *args) {
    sim_llrp_notify_exception(reader, value_text(args, "text", ""));
}

static const struct param overflow_args[] = {
    {"reads", PARAM_INT, .max = INT32_MAX, .fallback = "10"}, {0}};
static const struct param exception_args[] = {{"text", PARAM_TEXT, .max = 1000}, {0}};
static const struct sim_command commands[] = {
    {"overflow", overflow_args, overflow},
    {"exception", exception_args, raise_exception},
    {0},
};

const struct sim_model sim_llrp_model = {
    .name = "llrp",
    .is_networked = true,
    .address = SIM_NO_ADDRESS,
    .antennas = 4,
    .public_address = SIM_NO_ADDRESS,
    .options = sim_llrp_option_keys,
    .commands = commands,
    .state_size = sizeof(struct sim_llrp),
    .init = init,
    .boot = boot,
    .release = release,
    .scan = scan,
    .handle = sim_llrp_handle,
    .host_connected = host_connected,
    .host_left = host_left,
    .refuse_host = sim_llrp_refuse_host,
    .power_dbm = power_dbm,
    .changed = changed,
    .describe = describe,
};
