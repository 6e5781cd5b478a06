/* Vendor operations on the radio: antennas, power, frequencies, Gen2 parameters and carrier. */
#include "readers/core/wire.h"
#include "readers/rf1y/protocol.h"

static const struct param access_antenna_query[] = {
    {.type = PARAM_FILLER, .wire = {.size = 1, .constant = RF1Y_ACCESS_ANTENNA}},
    {0},
};

static const struct param access_antenna[] = {
    {.type = PARAM_INCLUDE, .fields = access_antenna_query},
    {"antenna", PARAM_INT, "The antenna port", .min = 1, .max = RF1Y_MAX_ANTENNAS,
     .wire = {.size = 1}},
    {0},
};

static const struct param sequence_query[] = {
    {.type = PARAM_FILLER, .wire = {.size = 1, .constant = RF1Y_ANTENNA_SEQUENCE}},
    {0},
};

static const struct param antenna_item = {
    .type = PARAM_INT, .min = 1, .max = RF1Y_MAX_ANTENNAS, .wire = {.size = 1}};

static const struct param sequence[] = {
    {.type = PARAM_INCLUDE, .fields = sequence_query},
    {"antennas", PARAM_LIST, "The ports in turn; one that is listed more often gets more time",
     .min = 1, .max = RF1Y_MAX_SEQUENCE, .item = &antenna_item},
    {0},
};

static const struct param port_fields[] = {
    {"antenna", PARAM_INT, "The antenna port", .min = 1, .max = RF1Y_MAX_ANTENNAS,
     .wire = {.size = 1}},
    {"read_dbm", PARAM_REAL, "Power for inventory and reading", "dBm", 0, RF1Y_MAX_POWER_DBM,
     .wire = {.size = 2, .step = 0.01}},
    {"write_dbm", PARAM_REAL, "Power for writing, erasing, locking and killing", "dBm", 0,
     RF1Y_MAX_POWER_DBM, .wire = {.size = 2, .step = 0.01}},
    {0},
};

static const struct param port_item = {.type = PARAM_RECORD, .fields = port_fields};

static const struct param power[] = {
    {"ports", PARAM_LIST, "The power of each port, to a hundredth of a dB", .min = 1,
     .max = RF1Y_MAX_ANTENNAS, .item = &port_item},
    {0},
};

static const struct param hop_item = {.type = PARAM_INT,
                                      .unit = "kHz",
                                      .min = HOP_TABLE_MIN_KHZ,
                                      .max = HOP_TABLE_MAX_KHZ,
                                      .wire = {.size = 3}};

static const struct param hops[] = {
    {"frequencies_khz", PARAM_LIST, "The channels, which must lie within the region", .min = 1,
     .max = RF1Y_MAX_HOPS, .item = &hop_item},
    {0},
};

static const struct param region[] = {
    {"region", PARAM_CHOICE, "The band", .choices = rf1y_regions, .wire = {.size = 1}},
    {0},
};

static const struct choice q_modes[] = {{"dynamic", 0}, {"static", 1}, {0}};
static const struct choice targets[] = {{"a", 0}, {"b", 1}, {"ab", 2}, {"ba", 3}, {0}};
static const struct choice encodings[] = {
    {"fm0", 0}, {"miller_2", 1}, {"miller_4", 2}, {"miller_8", 3}, {0}};
static const struct choice link_rates[] = {{"250khz", 0}, {"320khz", 2}, {"640khz", 4}, {0}};
static const struct choice taris[] = {{"25us", 0}, {"12.5us", 1}, {"6.25us", 2}, {0}};

static const struct param gen2[] = {
    {"q_mode", PARAM_CHOICE, "Whether the reader adapts Q", .choices = q_modes,
     .wire = {.size = 1, .bits = 4, .shift = 4}},
    {"q", PARAM_INT, "The static Q", .max = 15, .fallback = "4",
     .wire = {.size = 1, .bits = 4, .shares = true}},
    {"session", PARAM_INT, "The Gen2 session", .max = 3,
     .wire = {.size = 1, .bits = 4, .shift = 4}},
    {"target", PARAM_CHOICE, "The inventoried flag to ask for, or both in turn", .choices = targets,
     .wire = {.size = 1, .bits = 4, .shares = true}},
    {"encoding", PARAM_CHOICE, "How tags encode their answers", .choices = encodings,
     .wire = {.size = 1, .bits = 4, .shift = 4}},
    {"link_frequency", PARAM_CHOICE, "The backscatter link frequency", .choices = link_rates,
     .wire = {.size = 1, .bits = 4, .shares = true}},
    {"tari", PARAM_CHOICE, "The length of a zero sent to tags", .choices = taris,
     .wire = {.size = 1, .bits = 4, .shift = 4}},
    {.type = PARAM_FILLER, .wire = {.size = 4}},
    {0},
};

static enum status run_get_gen2(const struct call *call) {
    uint8_t packed[RF1Y_GEN2_BYTES];
    if (rf1y_get_gen2(call->reader, packed, call->error))
        return call->error->code;
    return wire_decode(gen2, (struct bytes){packed, sizeof packed}, call->result, call->error);
}

/* Reads first, to learn the form. Firmware that lacks the getter is sent the packed one. */
static enum status run_set_gen2(const struct call *call) {
    uint8_t before[RF1Y_GEN2_BYTES];
    enum status status = rf1y_get_gen2(call->reader, before, call->error);
    if (status == STATUS_TIMEOUT)
        status = rf1y_get_gen2(call->reader, before, call->error);
    if (status == STATUS_OFFLINE)
        return status;
    struct buffer packed = {0};
    wire_encode(gen2, call->args, &packed);
    status = rf1y_set_gen2(call->reader, packed.data, call->error);
    buffer_free(&packed);
    return status;
}

static const struct param carrier[] = {
    {"duration_ms", PARAM_INT, "How long it stays on; 0 is until it is turned off", "ms", 0,
     UINT16_MAX, .fallback = "0", .wire = {.size = 2}},
    {"on", PARAM_BOOL, "Whether to transmit", .wire = {.size = 1}},
    {0},
};

/* A timed carrier is answered when it is over. */
static enum status run_carrier(const struct call *call) {
    struct operation timed = *call->operation;
    struct call longer = *call;
    timed.timeout_ms = (int)value_int(call->args, "duration_ms", 0) + DEFAULT_REPLY_MS;
    longer.operation = &timed;
    return operation_run_regular(&longer);
}

static unsigned carrier_guards(const struct value *args) {
    return value_bool(args, "on", true) ? GUARD_CARRIER : 0;
}

const struct operation rf1y_radio_operations[] = {
    {"rf1y.set_access_antenna", "Chooses the port for single-tag commands and the carrier", "41",
     .args = access_antenna},
    {"rf1y.get_access_antenna", "The port for single-tag commands and the carrier", "71",
     access_antenna_query, access_antenna, .flags = OP_SAFE_TO_RETRY},
    {"rf1y.set_antenna_sequence", "Sets the ports that inventory goes through", "41",
     .args = sequence},
    {"rf1y.get_antenna_sequence", "The ports that inventory goes through", "71", sequence_query,
     sequence, .flags = OP_SAFE_TO_RETRY},
    {"rf1y.set_power", "Sets read and write power, port by port", "42", .args = power},
    {"rf1y.get_power", "Read and write power, port by port", "72", .results = power,
     .flags = OP_SAFE_TO_RETRY},
    {"rf1y.set_hop_table", "Sets the channels to hop between", "43", .args = hops},
    {"rf1y.get_hop_table", "The channels that the reader hops between", "73", .results = hops,
     .flags = OP_SAFE_TO_RETRY},
    {"rf1y.set_region", "Sets the band, and resets the hop table to that band's", "44",
     .args = region},
    {"rf1y.get_region", "The band", "74", .results = region, .flags = OP_SAFE_TO_RETRY},
    {"rf1y.set_gen2", "Sets the Gen2 query and link parameters", "45 75", .args = gen2,
     .run = run_set_gen2},
    {"rf1y.get_gen2", "The Gen2 query and link parameters", "75", .results = gen2,
     .flags = OP_SAFE_TO_RETRY, .run = run_get_gen2},
    {"rf1y.set_carrier", "Turns an unmodulated carrier on or off; stop inventory first", "20",
     carrier, .run = run_carrier, .guards_of = carrier_guards},
    {0},
};
