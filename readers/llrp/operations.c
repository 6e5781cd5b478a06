/* The operations that only an LLRP reader has. */
#include "readers/llrp/protocol.h"

#define ALL_CAPABILITIES 0
#define FACTORY_RESET 0x80

static enum status run_get_capabilities(const struct call *call) {
    const struct llrp_state *state = reader_state(call->reader);
    const struct llrp_capabilities *can = &state->can;
    struct value *result = call->result;
    if (llrp_request(call->reader, LLRP_GET_CAPABILITIES, BYTES(ALL_CAPABILITIES), call->error))
        return call->error->code;
    value_put_int(result, "vendor", can->vendor);
    value_put_int(result, "model", can->model);
    value_put_int(result, "antenna_ports", can->antennas);
    value_put_int(result, "inputs", can->inputs);
    value_put_int(result, "outputs", can->outputs);
    value_put_bool(result, "state_aware", can->is_state_aware);
    value_put_bool(result, "extensions", state->has_extensions && !state->refuses_extensions);
    value_put_bool(result, "hopping", can->hops);
    struct value *list = value_put(result, "powers_dbm", value_new_list());
    for (size_t i = 0; i < can->power_count; i++)
        value_append(list, llrp_new_dbm(can->powers[i].centi_dbm));
    list = value_put(result, "frequencies_khz", value_new_list());
    const struct llrp_frequency_table *table = llrp_frequency_table(state, &state->antennas[0]);
    for (unsigned channel = 1; table && channel <= table->count; channel++)
        if (llrp_frequency_khz(state, table, channel))
            value_append(list, value_new_int(llrp_frequency_khz(state, table, channel)));
    list = value_put(result, "link_profiles", value_new_list());
    for (size_t i = 0; i < can->mode_count; i++)
        value_append(list, value_new_int(can->modes[i]));
    return STATUS_OK;
}

static enum status run_get_antennas(const struct call *call) {
    const struct llrp_state *state = reader_state(call->reader);
    if (llrp_get_config(call->reader, LLRP_CONFIG_ANTENNA_PROPERTIES, NULL, call->error))
        return call->error->code;
    value_put(call->result, "connected", value_new_bit_list(state->connected, 1));
    value_put(call->result, "disconnected", value_new_bit_list(state->disconnected, 1));
    return STATUS_OK;
}

static enum status run_factory_reset(const struct call *call) {
    reader_forget_settings(call->reader);
    return llrp_request(call->reader, LLRP_SET_CONFIG, BYTES(FACTORY_RESET), call->error);
}

static const struct param number_item = {.type = PARAM_INT};
static const struct param dbm_item = {.type = PARAM_REAL};

static const struct param capabilities_results[] = {
    {"vendor", PARAM_INT, .help = "The maker's IANA number: 25882 is Impinj, and 161 Zebra"},
    {"model", PARAM_INT, .help = "The maker's number for the model"},
    {"antenna_ports", PARAM_INT, .help = "Its antenna ports"},
    {"inputs", PARAM_INT, .help = "Its input pins"},
    {"outputs", PARAM_INT, .help = "Its output pins"},
    {"state_aware", PARAM_BOOL, .help = "Whether it can be told the Gen2 target"},
    {"extensions", PARAM_BOOL, .help = "Whether its maker's extensions are in use"},
    {"hopping", PARAM_BOOL, .help = "Whether it hops between its frequencies"},
    {"powers_dbm", PARAM_LIST, "The values that power_dbm can have", "dBm", .item = &dbm_item},
    {"frequencies_khz", PARAM_LIST, "Its channels", "kHz", .item = &number_item},
    {"link_profiles", PARAM_LIST, "The values that link_profile can have", .item = &number_item},
    {0},
};

static const struct param antennas_results[] = {
    {"connected", PARAM_LIST, "The ports on which it finds an antenna", .item = &number_item},
    {"disconnected", PARAM_LIST, "The others", .item = &number_item},
    {0},
};

static const struct param temperature_results[] = {
    {"temperature_c", PARAM_INT, "The reader's temperature", .unit = "C"},
    {0},
};

const struct operation llrp_operations[] = {
    {"llrp.get_capabilities", "Tell what this reader can do", "01", .results = capabilities_results,
     .flags = OP_SAFE_TO_RETRY | OP_NO_PAUSE, .run = run_get_capabilities},
    {"llrp.get_antennas", "Measure which ports have an antenna, which can take 10 s", "02",
     .results = antennas_results, .flags = OP_SAFE_TO_RETRY | OP_KEEPS_READER,
     .run = run_get_antennas},
    {"llrp.get_temperature", "Read the temperature of an Impinj reader", "02",
     .results = temperature_results, .flags = OP_SAFE_TO_RETRY | OP_NO_PAUSE,
     .run = operation_run_temperature},
    {"llrp.factory_reset", "Return its LLRP configuration to the factory's, and set it up again",
     "03", .flags = OP_REBOOTS, .guards = GUARD_FACTORY_RESET, .run = run_factory_reset},
    {0},
};
