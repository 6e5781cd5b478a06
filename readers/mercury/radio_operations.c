/* Operations on the radio: a timed read, regions, ports, power and the Gen2 link. */
#include "readers/core/gen2_args.h"
#include "readers/core/wire.h"
#include "readers/mercury/protocol.h"

#define RETURN_LOSS_MS 30000

static const struct param timed_read_args[] = {
    {"duration_ms", PARAM_INT, "How long to stay on each antenna", "ms", .min = 20, .max = 10000,
     .fallback = "500"},
    {.type = PARAM_INCLUDE, .fields = gen2_select_args},
    {0},
};

static const struct param write_epc_args[] = {
    {"new_epc", PARAM_HEX, "The new EPC", .min = 2, .max = MAX_EPC_BYTES, .multiple = 2},
    {"password", PARAM_HEX, "The tag's access password", .min = 4, .max = 4, .optional = true,
     .secret = true},
    {0},
};

static const struct param region_item = {.type = PARAM_INT, .wire = {.size = 1}};
static const struct param regions_results[] = {
    {"codes", PARAM_LIST, "The vendor's number of each", .item = &region_item},
    {0},
};

static const struct param region_params[] = {
    {"code", PARAM_INT, "The vendor's number; 0 is none", .max = UINT8_MAX, .wire = {.size = 1}},
    {0},
};

static const struct param hop_item = {
    .type = PARAM_INT, .unit = "kHz", .min = 840000, .max = 960000, .wire = {.size = 4}};
static const struct param hops_params[] = {
    {"frequencies_khz", PARAM_LIST, "In the order of hopping; Silion takes up to 50", .max = 62,
     .item = &hop_item},
    {0},
};

static const struct param get_ports_args[] = {
    {.type = PARAM_FILLER, .wire = {.size = 1, .constant = MERCURY_PORT_STATES}},
    {0},
};

static const struct param port_fields[] = {
    {"antenna", PARAM_INT, "The port", .wire = {.size = 1}},
    {"connected", PARAM_BOOL, "False also for a good antenna that conducts no direct current",
     .wire = {.size = 1}},
    {0},
};
static const struct param port_item = {.type = PARAM_RECORD, .fields = port_fields};
static const struct param ports_results[] = {
    {.type = PARAM_FILLER, .wire = {.size = 1}},
    {"ports", PARAM_LIST, "Every port", .item = &port_item},
    {0},
};

static const struct param get_range_args[] = {
    {.type = PARAM_FILLER, .wire = {.size = 1, .constant = 1}},
    {0},
};

static const struct param power_range_results[] = {
    {.type = PARAM_FILLER, .wire = {.size = 1}},
    {"power_dbm", PARAM_REAL, "The read power", "dBm",
     .wire = {2, .is_signed = true, .step = 0.01}},
    {"max_dbm", PARAM_REAL, "The highest", "dBm", .wire = {2, .is_signed = true, .step = 0.01}},
    {"min_dbm", PARAM_REAL, "The lowest", "dBm", .wire = {2, .is_signed = true, .step = 0.01}},
    {0},
};

static const struct param port_power_args[] = {
    {"antenna", PARAM_INT, "The port", .min = 1, .max = MERCURY_MAX_ANTENNAS},
    {"power_dbm", PARAM_REAL, "While it reads", "dBm", .max = MERCURY_MAX_POWER_DBM},
    {"write_power_dbm", PARAM_REAL, "While it writes", "dBm", .max = MERCURY_MAX_POWER_DBM},
    {0},
};

static const struct choice link_keys[] = {
    {"encoding", 0x02}, {"link_frequency", 0x10}, {"tari", 0x11}, {0}};

static const struct param get_link_args[] = {
    {.type = PARAM_FILLER, .wire = {.size = 1, .constant = MERCURY_GEN2}},
    {"parameter", PARAM_CHOICE, "Which one", .choices = link_keys, .wire = {.size = 1}},
    {0},
};

static const struct param link_value[] = {
    {"value", PARAM_INT,
     "Encoding: 0 FM0 to 3 Miller 8. Link frequency: 0 is 250, 2 is 320 and 4 is 640 kHz. Tari: 0 "
     "is 25, 1 is 12.5 and 2 is 6.25 us",
     .max = UINT8_MAX, .wire = {.size = 1}},
    {0},
};

static const struct param link_results[] = {
    {.type = PARAM_FILLER, .wire = {.size = 2}},
    {.type = PARAM_INCLUDE, .fields = link_value},
    {0},
};

static const struct param set_link_args[] = {
    {.type = PARAM_INCLUDE, .fields = get_link_args},
    {.type = PARAM_INCLUDE, .fields = link_value},
    {0},
};

static const struct param dynamic_q_args[] = {
    {.type = PARAM_FILLER, .wire = {.size = 3, .constant = 0x051200}},
    {0},
};

static const struct param return_loss_args[] = {
    {"power_dbm", PARAM_REAL, "To measure with", "dBm", .max = MERCURY_MAX_POWER_DBM,
     .fallback = "20", .wire = {.size = 2, .step = 0.01}},
    {"antenna", PARAM_INT, "The port", .min = 1, .max = MERCURY_MAX_ANTENNAS, .fallback = "1",
     .wire = {.size = 1}},
    {"region_code", PARAM_INT, "The band to measure over, as mercury.get_region gives it",
     .max = UINT8_MAX, .wire = {.size = 1}},
    {.type = PARAM_FILLER, .wire = {.size = 1, .constant = 0}},
    {0},
};

const struct param mercury_silion_results[] = {
    {"data", PARAM_HEX, .help = "The reply's bytes, whose layout no manual at hand gives"},
    {0},
};

enum status mercury_run_silion(const struct call *call, enum mercury_silion_code code) {
    const struct operation *operation = call->operation;
    struct buffer data = {0};
    struct bytes reply;
    wire_encode(operation->args, call->args, &data);
    enum status status = mercury_silion_request(
        call->reader, code, buffer_bytes(&data),
        operation->timeout_ms ? operation->timeout_ms : DEFAULT_REPLY_MS, &reply, call->error);
    buffer_free(&data);
    if (!status)
        value_put_bytes(call->result, "data", reply);
    return status;
}

static enum status read_selected(struct reader *reader, const void *args, struct error *error) {
    struct mercury_read read = {.duration_ms = (int)value_int(args, "duration_ms", 0),
                                .mask = gen2_select_mask(args)};
    return mercury_timed_read(reader, &read, error);
}

static enum status run_timed_read(const struct call *call) {
    return operation_run_rounds(call, read_selected);
}

static enum status send_epc(const struct call *call, const struct tag_step *given) {
    struct tag_step step = *given;
    step.data = value_bytes(call->args, "new_epc");
    return mercury_write_epc(call->reader, &step, call->error);
}

static enum status write_any_epc(const struct call *call) {
    return tag_with_target(call, send_epc);
}

/* The region decides whether the module reads at all. */
static enum status set_region(const struct call *call) {
    struct mercury_state *state = reader_state(call->reader);
    state->has_region = false;
    return operation_run_regular(call);
}

/* Silion takes both powers under option 3, and ThingMagic one at a time under option 4. */
static enum status set_port_power(const struct call *call) {
    const struct mercury_state *state = reader_state(call->reader);
    uint8_t port = (uint8_t)value_int(call->args, "antenna", 0);
    int read = settings_power_hundredths(call->args, "power_dbm");
    int write = settings_power_hundredths(call->args, "write_power_dbm");
    if (state->family == MERCURY_SILION_FAMILY)
        return mercury_command(call->reader, MERCURY_SET_ANTENNAS,
                               BYTES(3, port, (uint8_t)(read >> 8), (uint8_t)read,
                                     (uint8_t)(write >> 8), (uint8_t)write),
                               call->error);
    if (mercury_command(call->reader, MERCURY_SET_ANTENNAS,
                        BYTES(4, 1, port, (uint8_t)(read >> 8), (uint8_t)read), call->error))
        return call->error->code;
    return mercury_command(call->reader, MERCURY_SET_ANTENNAS,
                           BYTES(4, 2, port, (uint8_t)(write >> 8), (uint8_t)write), call->error);
}

static enum status measure_return_loss(const struct call *call) {
    return mercury_run_silion(call, SILION_RETURN_LOSS);
}

const struct operation mercury_radio_operations[] = {
    {"mercury.timed_read", "Reads for a time, and fetches the buffer", "22 29 2A", timed_read_args,
     operation_tags_results, .flags = OP_KEEPS_READER, .run = run_timed_read,
     .check = gen2_select_check},
    {"mercury.write_any_epc", "Writes the EPC of whichever tag answers first", "23", write_epc_args,
     .flags = OP_CHANGES_TAG, .guards = GUARD_BULK_WRITE, .run = write_any_epc},
    {"mercury.get_regions", "Gets the regions that the module has", "71",
     .results = regions_results, .flags = OP_SAFE_TO_RETRY},
    {"mercury.get_region", "Gets the region", "67", .results = region_params,
     .flags = OP_SAFE_TO_RETRY},
    {"mercury.set_region", "Sets any region by its number, until the module restarts", "97",
     region_params, .run = set_region},
    {"mercury.get_hop_table", "Gets the channels", "65", .results = hops_params,
     .flags = OP_SAFE_TO_RETRY},
    {"mercury.set_hop_table", "Sets any channels of the region", "95", .args = hops_params},
    {"mercury.get_ports", "Gets the antenna ports, and which seem connected", "61", get_ports_args,
     ports_results, .flags = OP_SAFE_TO_RETRY},
    {"mercury.get_power_range", "Gets the read power and its limits", "62", get_range_args,
     power_range_results, .flags = OP_SAFE_TO_RETRY},
    {"mercury.set_port_power", "Gives one port powers of its own, until the module restarts", "91",
     port_power_args, .run = set_port_power},
    {"mercury.get_link", "Gets a parameter of an M6e's Gen2 link", "6B", get_link_args,
     link_results, .flags = OP_SAFE_TO_RETRY},
    {"mercury.set_link", "Sets a parameter of an M6e's Gen2 link", "9B", .args = set_link_args},
    {"mercury.set_dynamic_q", "Lets the module choose Q again", "9B", .args = dynamic_q_args},
    {"mercury.measure_return_loss", "Has a Silion module measure an antenna over a band", "AA",
     return_loss_args, mercury_silion_results, .flags = OP_KEEPS_READER, .guards = GUARD_CARRIER,
     .timeout_ms = RETURN_LOSS_MS, .run = measure_return_loss},
    {0},
};
