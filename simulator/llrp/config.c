/* GET_READER_CONFIG and SET_READER_CONFIG. A request that is refused changes nothing. */
#include "simulator/llrp/state.h"

#include <string.h>

#define ZEBRA_PHASE_BIT 0x10000000
#define IMPINJ_REGION_FCC 0
#define IMPINJ_REGION_ETSI 7

enum requested_data {
    ALL,
    IDENTIFICATION,
    ANTENNA_PROPERTIES,
    ANTENNA_CONFIGURATION,
    RO_REPORT_SPEC,
    EVENT_SPEC,
    ACCESS_REPORT_SPEC,
    STATE_VALUE,
    KEEPALIVE_SPEC,
    INPUTS,
    OUTPUTS,
    HOLDING,
    IMPINJ_ALL = 2000,
    IMPINJ_REGION = 2001,
    IMPINJ_TEMPERATURE = 2004,
};

void sim_llrp_factory_config(const struct sim_llrp *llrp, struct sim_llrp_config *config) {
    *config = (struct sim_llrp_config){
        .report = {LLRP_REPORT_AT_ROSPEC_END, 1,
                   LLRP_WITH_ANTENNA | LLRP_WITH_RSSI | LLRP_WITH_FIRST_SEEN},
        .reports_at_access_end = true,
        .events = 1U << LLRP_ON_EXCEPTION | 1U << LLRP_ON_ANTENNA,
    };
    for (int i = 0; i < SIM_MAX_ANTENNAS; i++)
        config->antennas[i] = sim_llrp_factory_antenna(llrp);
}

struct sim_llrp_report_spec sim_llrp_read_report_spec(const struct sim_llrp_node *node) {
    const struct sim_llrp_node *selector = sim_llrp_child(node, LLRP_CONTENT_SELECTOR);
    const struct sim_llrp_node *memory = sim_llrp_child(selector, LLRP_EPC_MEMORY_SELECTOR);
    const struct sim_llrp_node *impinj = sim_llrp_child(node, LLRP_IMPINJ_REPORT_CONTENT);
    uint32_t content = sim_llrp_field(selector, "Enable") << 6;
    if (sim_llrp_field(memory, "EnableCRC"))
        content |= LLRP_WITH_CRC;
    if (sim_llrp_field(memory, "EnablePCBits"))
        content |= LLRP_WITH_PC;
    if (sim_llrp_field(sim_llrp_child(impinj, LLRP_IMPINJ_ENABLE_TID), "Mode"))
        content |= LLRP_WITH_IMPINJ_TID;
    if (sim_llrp_field(sim_llrp_child(impinj, LLRP_IMPINJ_ENABLE_PHASE), "Mode"))
        content |= LLRP_WITH_IMPINJ_PHASE;
    if (sim_llrp_field(sim_llrp_child(impinj, LLRP_IMPINJ_ENABLE_FINE_RSSI), "Mode"))
        content |= LLRP_WITH_IMPINJ_RSSI;
    if (sim_llrp_field(sim_llrp_child(node, LLRP_ZEBRA_REPORT_CONTENT), "Enable") & ZEBRA_PHASE_BIT)
        content |= LLRP_WITH_ZEBRA_PHASE;
    return (struct sim_llrp_report_spec){
        (enum sim_llrp_report_trigger)sim_llrp_field(node, "ROReportTrigger"),
        sim_llrp_field(node, "N"), content};
}

bool sim_llrp_check_port(struct sim_llrp_call *call, const struct sim_llrp_node *node,
                         const char *field, int count) {
    if (sim_llrp_field(node, field) > (uint32_t)count)
        return sim_llrp_refuse_field(call->refusal, node, field, LLRP_OUT_OF_RANGE, "out-of-range");
    return true;
}

static void add_report_spec(const struct sim_llrp *llrp, struct buffer *out) {
    const struct sim_llrp_report_spec *spec = &llrp->config.report;
    uint32_t content = spec->content;
    size_t start =
        sim_llrp_begin(out, LLRP_RO_REPORT_SPEC, LLRP_NUMBERS("12", spec->trigger, spec->n));
    size_t part = sim_llrp_begin(out, LLRP_CONTENT_SELECTOR, LLRP_NUMBERS("2", content & 0xFFFF));
    sim_llrp_add(out, LLRP_EPC_MEMORY_SELECTOR,
                 LLRP_NUMBERS("1", (content & LLRP_WITH_CRC ? 0x80 : 0) |
                                       (content & LLRP_WITH_PC ? 0x40 : 0)));
    sim_llrp_end(out, part);
    if (llrp->has_extensions) {
        part = sim_llrp_begin(out, LLRP_IMPINJ_REPORT_CONTENT, LLRP_NO_NUMBERS);
        sim_llrp_add(out, LLRP_IMPINJ_ENABLE_TID,
                     LLRP_NUMBERS("2", !!(content & LLRP_WITH_IMPINJ_TID)));
        sim_llrp_add(out, LLRP_IMPINJ_ENABLE_PHASE,
                     LLRP_NUMBERS("2", !!(content & LLRP_WITH_IMPINJ_PHASE)));
        sim_llrp_add(out, LLRP_IMPINJ_ENABLE_FINE_RSSI,
                     LLRP_NUMBERS("2", !!(content & LLRP_WITH_IMPINJ_RSSI)));
        sim_llrp_end(out, part);
    }
    if (llrp->options.make->id == LLRP_MAKE_ZEBRA)
        sim_llrp_add(out, LLRP_ZEBRA_REPORT_CONTENT,
                     LLRP_NUMBERS("4", content & LLRP_WITH_ZEBRA_PHASE ? ZEBRA_PHASE_BIT : 0));
    sim_llrp_end(out, start);
}

static bool asks_for(const struct sim_llrp_call *call, enum requested_data what) {
    uint32_t asked = sim_llrp_field(call->message, "RequestedData");
    return asked == ALL || asked == what;
}

static bool asks_for_port(const struct sim_llrp_call *call, enum requested_data what,
                          const char *field, int port) {
    int asked = (int)sim_llrp_field(call->message, field);
    return asks_for(call, what) && (!asked || asked == port);
}

static bool add_custom_config(struct sim_llrp_call *call) {
    const struct sim_llrp *llrp = call->llrp;
    struct buffer *out = &call->reply;
    bool wants_region = llrp->has_extensions && asks_for(call, ALL);
    bool wants_temperature = wants_region;
    for (const struct sim_llrp_node *asked =
             sim_llrp_child(call->message, LLRP_IMPINJ_REQUESTED_DATA);
         asked; asked = sim_llrp_next(asked)) {
        uint32_t what = sim_llrp_field(asked, "RequestedData");
        if (what != IMPINJ_ALL && what != IMPINJ_REGION && what != IMPINJ_TEMPERATURE)
            return sim_llrp_refuse_field(call->refusal, asked, "RequestedData", LLRP_OUT_OF_RANGE,
                                         "out-of-range");
        wants_region |= what != IMPINJ_TEMPERATURE;
        wants_temperature |= what != IMPINJ_REGION;
    }
    if (wants_region)
        sim_llrp_add(
            out, LLRP_IMPINJ_REGION,
            LLRP_NUMBERS("2", llrp->options.is_etsi ? IMPINJ_REGION_ETSI : IMPINJ_REGION_FCC));
    if (wants_temperature)
        sim_llrp_add(out, LLRP_IMPINJ_TEMPERATURE, LLRP_NUMBERS("2", call->reader->temperature_c));
    if (llrp->options.make->id == LLRP_MAKE_ZEBRA)
        sim_llrp_add(out, LLRP_ZEBRA_AUTONOMOUS_STATE, LLRP_NUMBERS("1", 0));
    sim_llrp_add_unknown_custom(llrp, out);
    return true;
}

bool sim_llrp_get_config(struct sim_llrp_call *call) {
    const struct sim_reader *reader = call->reader;
    const struct sim_llrp_config *config = &call->llrp->config;
    struct buffer *out = &call->reply;
    if (!sim_llrp_check_port(call, call->message, "AntennaID", reader->antennas) ||
        !sim_llrp_check_port(call, call->message, "GPIPortNum", LLRP_PINS) ||
        !sim_llrp_check_port(call, call->message, "GPOPortNum", LLRP_PINS))
        return false;

    if (asks_for(call, IDENTIFICATION))
        sim_llrp_add(out, LLRP_IDENTIFICATION,
                     LLRP_NUMBERS("128", 0, 8, (int64_t)sim_llrp_identification(reader)));
    for (int port = 1; port <= reader->antennas; port++)
        if (asks_for_port(call, ANTENNA_PROPERTIES, "AntennaID", port))
            sim_llrp_add(out, LLRP_ANTENNA_PROPERTIES,
                         LLRP_NUMBERS("122", sim_antenna_is_connected(reader, port) << 7, port, 0));
    for (int port = 1; port <= reader->antennas; port++)
        if (asks_for_port(call, ANTENNA_CONFIGURATION, "AntennaID", port))
            sim_llrp_add_antenna(call->llrp, out, port);
    if (asks_for(call, EVENT_SPEC)) {
        size_t start = sim_llrp_begin(out, LLRP_EVENT_SPEC, LLRP_NO_NUMBERS);
        for (int event = 0; event < LLRP_EVENT_TYPES; event++)
            sim_llrp_add(out, LLRP_EVENT_STATE,
                         LLRP_NUMBERS("21", event, (config->events >> event & 1) << 7));
        sim_llrp_end(out, start);
    }
    if (asks_for(call, RO_REPORT_SPEC))
        add_report_spec(call->llrp, out);
    if (asks_for(call, ACCESS_REPORT_SPEC))
        sim_llrp_add(out, LLRP_ACCESS_REPORT_SPEC,
                     LLRP_NUMBERS("1", config->reports_at_access_end));
    if (asks_for(call, STATE_VALUE))
        sim_llrp_add(out, LLRP_CONFIGURATION_STATE, LLRP_NUMBERS("4", call->llrp->config_changes));
    if (asks_for(call, KEEPALIVE_SPEC))
        sim_llrp_add(out, LLRP_KEEPALIVE_SPEC,
                     LLRP_NUMBERS("14", config->has_keepalive, config->keepalive_ms));
    for (int port = 1; port <= LLRP_PINS; port++) {
        /* A disabled input reads low, as on the R420 of the captures. */
        unsigned enabled = config->enabled_inputs >> port & 1;
        if (asks_for_port(call, INPUTS, "GPIPortNum", port))
            sim_llrp_add(out, LLRP_GPI_STATE,
                         LLRP_NUMBERS("211", port, enabled << 7, reader->inputs >> port & enabled));
    }
    for (int port = 1; port <= LLRP_PINS; port++)
        if (asks_for_port(call, OUTPUTS, "GPOPortNum", port))
            sim_llrp_add(out, LLRP_GPO_WRITE_DATA,
                         LLRP_NUMBERS("21", port, (reader->outputs >> port & 1) << 7));
    if (asks_for(call, HOLDING))
        sim_llrp_add(out, LLRP_EVENTS_AND_REPORTS, LLRP_NUMBERS("1", config->holds << 7));
    return add_custom_config(call);
}

static bool check_setting(struct sim_llrp_call *call, const struct sim_llrp_node *node) {
    switch (node->type) {
    case LLRP_ANTENNA_PROPERTIES:
        return sim_llrp_refuse(call->refusal, node, LLRP_UNSUPPORTED_PARAMETER, "cannot be set");
    case LLRP_KEEPALIVE_SPEC:
        if (sim_llrp_field(node, "KeepaliveTriggerType") &&
            !sim_llrp_field(node, "PeriodicTriggerValue"))
            return sim_llrp_refuse_field(call->refusal, node, "PeriodicTriggerValue",
                                         LLRP_OUT_OF_RANGE, "must not be 0");
        return true;
    case LLRP_GPO_WRITE_DATA:
        return sim_llrp_check_port(call, node, "GPOPortNumber", LLRP_PINS);
    case LLRP_GPI_STATE:
    case LLRP_IMPINJ_DEBOUNCE:
        return sim_llrp_check_port(call, node, "GPIPortNum", LLRP_PINS);
    case LLRP_IMPINJ_REGION:
        if (!sim_llrp_field(call->message, "ResetToFactoryDefault"))
            return sim_llrp_refuse(call->refusal, node, LLRP_UNEXPECTED_PARAMETER,
                                   "needs ResetToFactoryDefault");
        if (sim_llrp_field(node, "RegulatoryRegion") !=
            (call->llrp->options.is_etsi ? IMPINJ_REGION_ETSI : IMPINJ_REGION_FCC))
            return sim_llrp_refuse_field(call->refusal, node, "RegulatoryRegion", LLRP_OUT_OF_RANGE,
                                         "not a region of this hardware");
        return true;
    default:
        return true;
    }
}

static void set_bit(unsigned *bits, uint32_t bit, bool is_set) {
    *bits = is_set ? *bits | 1U << bit : *bits & ~(1U << bit);
}

static void apply_setting(struct sim_llrp_call *call, const struct sim_llrp_node *node) {
    struct sim_llrp_config *config = &call->llrp->config;
    switch (node->type) {
    case LLRP_EVENT_SPEC:
        for (const struct sim_llrp_node *state = node->first_child; state; state = state->next)
            set_bit(&config->events, sim_llrp_field(state, "EventType"),
                    sim_llrp_field(state, "NotificationState"));
        break;
    case LLRP_RO_REPORT_SPEC:
        config->report = sim_llrp_read_report_spec(node);
        break;
    case LLRP_ACCESS_REPORT_SPEC:
        config->reports_at_access_end = sim_llrp_field(node, "AccessReportTrigger");
        break;
    case LLRP_KEEPALIVE_SPEC:
        config->has_keepalive = sim_llrp_field(node, "KeepaliveTriggerType");
        config->keepalive_ms = sim_llrp_field(node, "PeriodicTriggerValue");
        sim_llrp_restart_keepalive(call->reader);
        break;
    case LLRP_GPO_WRITE_DATA:
        sim_set_output(call->reader, (int)sim_llrp_field(node, "GPOPortNumber"),
                       sim_llrp_field(node, "GPOData"));
        break;
    case LLRP_GPI_STATE:
        set_bit(&config->enabled_inputs, sim_llrp_field(node, "GPIPortNum"),
                sim_llrp_field(node, "Config"));
        break;
    case LLRP_EVENTS_AND_REPORTS:
        config->holds = sim_llrp_field(node, "HoldEventsAndReportsUponReconnect");
        break;
    case LLRP_IMPINJ_LINK_MONITOR:
        config->link_down_threshold =
            sim_llrp_field(node, "LinkMonitorMode") ? sim_llrp_field(node, "LinkDownThreshold") : 0;
        break;
    default:
        break;
    }
}

bool sim_llrp_set_config(struct sim_llrp_call *call) {
    struct sim_reader *reader = call->reader;
    struct sim_llrp *llrp = call->llrp;
    const struct sim_llrp_node *message = call->message;
    if (!sim_llrp_check_antennas(call, message))
        return false;
    for (const struct sim_llrp_node *node = message->first_child; node; node = node->next)
        if (!check_setting(call, node))
            return false;

    bool resets = sim_llrp_field(message, "ResetToFactoryDefault");
    if (resets) {
        sim_llrp_factory_config(llrp, &llrp->config);
        sim_llrp_restart_keepalive(reader);
        for (int pin = 1; pin <= LLRP_PINS; pin++)
            if (reader->outputs >> pin & 1)
                sim_set_output(reader, pin, false);
    }
    for (const struct sim_llrp_node *node = message->first_child; node; node = node->next)
        apply_setting(call, node);
    for (int number = 1; number <= reader->antennas; number++)
        sim_llrp_configure_antenna(&llrp->config.antennas[number - 1], number, message);
    if (!llrp->run.rospec && (resets || sim_llrp_child(message, LLRP_ANTENNA_CONFIGURATION)))
        memcpy(llrp->in_use, llrp->config.antennas, sizeof llrp->in_use);
    llrp->config_changes++;
    return true;
}

bool sim_llrp_save_config(struct sim_llrp_call *call) {
    if (sim_llrp_field(call->message, "SaveConfiguration"))
        call->llrp->saved = call->llrp->config;
    else
        sim_llrp_factory_config(call->llrp, &call->llrp->saved);
    sim_log_flash_write(call->reader, "configuration");
    return true;
}
