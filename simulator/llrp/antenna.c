/* AntennaConfiguration, which both the reader's configuration and an ROSpec hold. */
#include "simulator/llrp/state.h"

#include <string.h>

#define MAX_FILTER_BITS 255 /* of a Gen2 Select */
#define DO_NOT_TRUNCATE 1
#define ZEBRA_DWELL_MS 1000

struct sim_llrp_antenna sim_llrp_factory_antenna(const struct sim_llrp *llrp) {
    const struct sim_llrp_options *options = &llrp->options;
    bool is_impinj = options->make->id == LLRP_MAKE_IMPINJ;
    bool is_zebra = options->make->id == LLRP_MAKE_ZEBRA;
    return (struct sim_llrp_antenna){
        .sensitivity = 1,
        .hop_table = (uint32_t)options->hop_table,
        .channel = is_impinj && !options->is_etsi ? 0 : 1,
        .power = (uint32_t)(options->first_power_index + options->make->power_steps - 1),
        .mode = is_impinj ? 1000 : 0,
        .session = is_impinj ? 1 : 0,
        .population = 32,
        .dwell_rounds = is_zebra ? 0 : 1,
        .dwell_ms = is_zebra ? ZEBRA_DWELL_MS : 0,
    };
}

static bool check_range(struct sim_llrp_call *call, const struct sim_llrp_node *node,
                        const char *field, int64_t least, int64_t most) {
    int64_t number = sim_llrp_field(node, field);
    if (node && (number < least || number > most))
        return sim_llrp_refuse_field(call->refusal, node, field, LLRP_OUT_OF_RANGE, "out-of-range");
    return true;
}

static bool check_inventory_command(struct sim_llrp_call *call,
                                    const struct sim_llrp_node *command) {
    const struct sim_llrp_make *make = call->llrp->options.make;
    struct sim_llrp_refusal *refusal = call->refusal;
    bool is_aware = sim_llrp_field(command, "TagInventoryStateAware");
    if (is_aware && !make->is_state_aware)
        return sim_llrp_refuse_field(refusal, command, "TagInventoryStateAware", LLRP_INVALID,
                                     "not supported");
    if (sim_llrp_count(command, LLRP_FILTER) > make->max_filters)
        return sim_llrp_refuse(refusal, command, LLRP_TOO_MANY_PARAMETERS, "too many filters");
    for (const struct sim_llrp_node *filter = sim_llrp_child(command, LLRP_FILTER); filter;
         filter = sim_llrp_next(filter)) {
        const struct sim_llrp_node *mask = sim_llrp_child(filter, LLRP_FILTER_MASK);
        if (!check_range(call, filter, "T", 0,
                         make->id == LLRP_MAKE_IMPINJ ? 0 : DO_NOT_TRUNCATE) ||
            !check_range(call, mask, "MB", SIM_EPC, SIM_USER) ||
            !check_range(call, mask, "TagMask", 0, MAX_FILTER_BITS))
            return false;
        if (sim_llrp_child(filter,
                           is_aware ? LLRP_UNAWARE_FILTER_ACTION : LLRP_AWARE_FILTER_ACTION))
            return sim_llrp_refuse(refusal, filter, LLRP_UNEXPECTED_PARAMETER,
                                   "its action disagrees with TagInventoryStateAware");
    }
    const struct sim_llrp_node *rf = sim_llrp_child(command, LLRP_RF_CONTROL);
    if (rf && !sim_llrp_has_mode(call->llrp, sim_llrp_field(rf, "ModeIndex")))
        return sim_llrp_refuse_field(refusal, rf, "ModeIndex", LLRP_OUT_OF_RANGE, "out-of-range");
    const struct sim_llrp_node *singulation = sim_llrp_child(command, LLRP_SINGULATION_CONTROL);
    if (!is_aware && sim_llrp_child(singulation, LLRP_AWARE_SINGULATION))
        return sim_llrp_refuse(refusal, singulation, LLRP_UNEXPECTED_PARAMETER,
                               "its action needs TagInventoryStateAware");
    return true;
}

bool sim_llrp_check_antennas(struct sim_llrp_call *call, const struct sim_llrp_node *parent) {
    const struct sim_llrp_options *options = &call->llrp->options;
    int last_power = options->first_power_index + options->make->power_steps - 1;
    for (const struct sim_llrp_node *node = sim_llrp_child(parent, LLRP_ANTENNA_CONFIGURATION);
         node; node = sim_llrp_next(node)) {
        const struct sim_llrp_node *transmitter = sim_llrp_child(node, LLRP_RF_TRANSMITTER);
        if (!sim_llrp_check_port(call, node, "AntennaID", call->reader->antennas) ||
            !check_range(call, sim_llrp_child(node, LLRP_RF_RECEIVER), "ReceiverSensitivity", 1,
                         LLRP_SENSITIVITIES) ||
            (!options->takes_any_hop_table &&
             !check_range(call, transmitter, "HopTableID", options->hop_table,
                          options->hop_table)) ||
            !check_range(call, transmitter, "ChannelIndex", options->is_etsi ? 1 : 0,
                         sim_llrp_channel_count(call->llrp)) ||
            !check_range(call, transmitter, "TransmitPower", options->first_power_index,
                         last_power) ||
            !check_inventory_command(call, sim_llrp_child(node, LLRP_INVENTORY_COMMAND)))
            return false;
    }
    return true;
}

/* The filters are replaced. The other parts stay as they were where they are left out. */
static void apply_inventory_command(struct sim_llrp_antenna *antenna,
                                    const struct sim_llrp_node *command) {
    antenna->is_state_aware = sim_llrp_field(command, "TagInventoryStateAware");
    antenna->filter_count = 0;
    for (const struct sim_llrp_node *filter = sim_llrp_child(command, LLRP_FILTER); filter;
         filter = sim_llrp_next(filter)) {
        const struct sim_llrp_node *mask = sim_llrp_child(filter, LLRP_FILTER_MASK);
        const struct sim_llrp_node *aware = sim_llrp_child(filter, LLRP_AWARE_FILTER_ACTION);
        const struct sim_llrp_node *unaware = sim_llrp_child(filter, LLRP_UNAWARE_FILTER_ACTION);
        antenna->filters[antenna->filter_count++] = (struct sim_llrp_filter){
            .mask = sim_mask_of((enum sim_bank)sim_llrp_field(mask, "MB"),
                                sim_llrp_field(mask, "Pointer"), sim_llrp_field(mask, "TagMask"),
                                sim_llrp_vector(mask, "TagMask")),
            .target = (uint8_t)sim_llrp_field(aware, "Target"),
            .action = (uint8_t)sim_llrp_field(aware ? aware : unaware, "Action"),
        };
    }
    const struct sim_llrp_node *part = sim_llrp_child(command, LLRP_RF_CONTROL);
    if (part) {
        antenna->mode = sim_llrp_field(part, "ModeIndex");
        antenna->tari = sim_llrp_field(part, "Tari");
    }
    part = sim_llrp_child(command, LLRP_SINGULATION_CONTROL);
    if (part) {
        const struct sim_llrp_node *action = sim_llrp_child(part, LLRP_AWARE_SINGULATION);
        antenna->session = (uint8_t)sim_llrp_field(part, "Session");
        antenna->population = sim_llrp_field(part, "TagPopulation");
        antenna->transit_ms = sim_llrp_field(part, "TagTransitTime");
        antenna->has_aware_singulation = action != NULL;
        antenna->targets_b = sim_llrp_field(action, "I");
        antenna->targets_not_sl = sim_llrp_field(action, "S");
    }
    antenna->has_aware_singulation &= antenna->is_state_aware;
    part = sim_llrp_child(command, LLRP_IMPINJ_SEARCH_MODE);
    if (part)
        antenna->search_mode = sim_llrp_field(part, "InventorySearchMode");
    part = sim_llrp_child(sim_llrp_child(command, LLRP_ZEBRA_ANTENNA_CONFIG), LLRP_ZEBRA_DWELL);
    if (part) {
        bool in_rounds = sim_llrp_field(part, "InRounds");
        antenna->dwell_rounds = in_rounds ? sim_llrp_field(part, "Value") : 0;
        antenna->dwell_ms = in_rounds ? 0 : sim_llrp_field(part, "Value");
    }
}

void sim_llrp_configure_antenna(struct sim_llrp_antenna *antenna, int number,
                                const struct sim_llrp_node *parent) {
    for (const struct sim_llrp_node *node = sim_llrp_child(parent, LLRP_ANTENNA_CONFIGURATION);
         node; node = sim_llrp_next(node)) {
        int id = (int)sim_llrp_field(node, "AntennaID");
        if (id && id != number)
            continue;
        const struct sim_llrp_node *part = sim_llrp_child(node, LLRP_RF_RECEIVER);
        if (part)
            antenna->sensitivity = sim_llrp_field(part, "ReceiverSensitivity");
        part = sim_llrp_child(node, LLRP_RF_TRANSMITTER);
        if (part) {
            antenna->hop_table = sim_llrp_field(part, "HopTableID");
            antenna->channel = sim_llrp_field(part, "ChannelIndex");
            antenna->power = sim_llrp_field(part, "TransmitPower");
        }
        part = sim_llrp_child(node, LLRP_INVENTORY_COMMAND);
        if (part)
            apply_inventory_command(antenna, part);
    }
}

static void add_filter(struct buffer *out, const struct sim_llrp_filter *filter, bool is_aware) {
    const struct sim_mask *mask = &filter->mask;
    size_t start = sim_llrp_begin(out, LLRP_FILTER, LLRP_NUMBERS("1", 0));
    size_t mask_start = sim_llrp_begin(out, LLRP_FILTER_MASK,
                                       LLRP_NUMBERS("122", mask->bank << 6, mask->bit, mask->bits));
    buffer_add(out, mask->data, (mask->bits + 7) / 8);
    sim_llrp_end(out, mask_start);
    if (is_aware)
        sim_llrp_add(out, LLRP_AWARE_FILTER_ACTION,
                     LLRP_NUMBERS("11", filter->target, filter->action));
    else
        sim_llrp_add(out, LLRP_UNAWARE_FILTER_ACTION, LLRP_NUMBERS("1", filter->action));
    sim_llrp_end(out, start);
}

void sim_llrp_add_antenna(const struct sim_llrp *llrp, struct buffer *out, int number) {
    const struct sim_llrp_antenna *antenna = &llrp->config.antennas[number - 1];
    size_t start = sim_llrp_begin(out, LLRP_ANTENNA_CONFIGURATION, LLRP_NUMBERS("2", number));
    sim_llrp_add(out, LLRP_RF_RECEIVER, LLRP_NUMBERS("2", antenna->sensitivity));
    sim_llrp_add(out, LLRP_RF_TRANSMITTER,
                 LLRP_NUMBERS("222", antenna->hop_table, antenna->channel, antenna->power));

    size_t command = sim_llrp_begin(out, LLRP_INVENTORY_COMMAND,
                                    LLRP_NUMBERS("1", antenna->is_state_aware << 7));
    for (size_t i = 0; i < antenna->filter_count; i++)
        add_filter(out, &antenna->filters[i], antenna->is_state_aware);
    sim_llrp_add(out, LLRP_RF_CONTROL, LLRP_NUMBERS("22", antenna->mode, antenna->tari));
    size_t singulation = sim_llrp_begin(
        out, LLRP_SINGULATION_CONTROL,
        LLRP_NUMBERS("124", antenna->session << 6, antenna->population, antenna->transit_ms));
    if (antenna->has_aware_singulation)
        sim_llrp_add(out, LLRP_AWARE_SINGULATION,
                     LLRP_NUMBERS("1", antenna->targets_b << 7 | antenna->targets_not_sl << 6));
    sim_llrp_end(out, singulation);
    if (llrp->has_extensions)
        sim_llrp_add(out, LLRP_IMPINJ_SEARCH_MODE, LLRP_NUMBERS("2", antenna->search_mode));
    if (llrp->options.make->id == LLRP_MAKE_ZEBRA) {
        size_t custom = sim_llrp_begin(out, LLRP_ZEBRA_ANTENNA_CONFIG, LLRP_NO_NUMBERS);
        sim_llrp_add(out, LLRP_ZEBRA_DWELL,
                     LLRP_NUMBERS("12", antenna->dwell_rounds > 0,
                                  antenna->dwell_rounds + antenna->dwell_ms));
        sim_llrp_end(out, custom);
    }
    sim_llrp_end(out, command);
    sim_llrp_end(out, start);
}

bool sim_llrp_have_same_filters(const struct sim_llrp_antenna *a,
                                const struct sim_llrp_antenna *b) {
    if (a->filter_count != b->filter_count || a->is_state_aware != b->is_state_aware)
        return false;
    for (size_t i = 0; i < a->filter_count; i++) {
        const struct sim_llrp_filter *one = &a->filters[i], *other = &b->filters[i];
        if (one->target != other->target || one->action != other->action ||
            memcmp(&one->mask, &other->mask, sizeof one->mask) != 0)
            return false;
    }
    return true;
}
