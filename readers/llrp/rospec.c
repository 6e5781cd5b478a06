/* Writing an ROSpec. It starts only on command, and reports each read at once. */
#include "readers/llrp/protocol.h"

#define ON_COMMAND 0
#define NO_STOP 0
#define STOP_BY_DURATION 1
#define STOP_BY_OBSERVATION 3
#define AFTER_ATTEMPTS 2
#define GEN2 1
#define USUAL_POPULATION 32

#define STATE_AWARE 0x80
#define FLAG_SL 0
#define FLAG_OF_SESSION_0 1
/* A tag that matches gets SL or A, and any other the opposite. */
#define KEEP_MATCHING 0
#define ASK_FOR_B 0x80

#define AT_N_TAGS_OR_END 2
/* The ROSpec's id, antenna, channel, RSSI, first seen and count; and the PC. */
#define REPORT_FIELDS 0x9E80
#define REPORT_PC 0x40

#define IMPINJ_SINGLE_TARGET 1
#define IMPINJ_DUAL_TARGET 2
#define ZEBRA_BY_ROUNDS 1
#define ZEBRA_REPORT_PHASE 0x10000000

antenna_set llrp_ports(const struct llrp_state *state) {
    return state->can.antennas ? ALL_ANTENNAS >> (MAX_ANTENNAS - state->can.antennas)
                               : antenna_set_of(1);
}

const struct llrp_antenna *llrp_first_antenna(const struct llrp_state *state,
                                              antenna_set antennas) {
    return &state->antennas[antennas ? __builtin_ctz(antennas) : 0];
}

/* Readers check the hop table and the channel even where the region uses only one of them, so both
 * go back as they came. */
void llrp_add_transmitter(const struct llrp_antenna *antenna, uint16_t power_index,
                          struct buffer *out) {
    llrp_add(out, LLRP_TRANSMITTER,
             BYTES(U16(antenna->hop_table), U16(antenna->channel), U16(power_index)));
}

size_t llrp_begin_singulation(const struct llrp_antenna *antenna, int session, int population,
                              struct buffer *out) {
    if (!population)
        population = antenna->population ? antenna->population : USUAL_POPULATION;
    size_t at = llrp_begin(out, LLRP_SINGULATION);
    buffer_add_bytes(out,
                     BYTES((uint8_t)(session << 6), U16(population), U32(antenna->transit_ms)));
    return at;
}

static void add_filter(struct tag_mask mask, unsigned action_type, struct bytes action,
                       struct buffer *out) {
    size_t filter = llrp_begin(out, LLRP_FILTER);
    buffer_add_u8(out, 0); /* replies are not truncated */
    size_t at = llrp_begin(out, LLRP_FILTER_MASK);
    buffer_add_bytes(out, BYTES((uint8_t)((mask.bits ? mask.bank : BANK_EPC) << 6), U16(mask.bit),
                                U16(mask.bits)));
    buffer_add_bytes(out, mask.data);
    llrp_end(out, at);
    llrp_add(out, action_type, action);
    llrp_end(out, filter);
}

/* Standard LLRP cannot alternate its target. A state-aware reader sets every tag back to A before
 * each round instead, and Impinj's have a search mode. */
static void add_inventory_command(const struct llrp_state *state, const struct llrp_rospec *rospec,
                                  bool uses_extensions, struct buffer *out) {
    const struct llrp_antenna *antenna = llrp_first_antenna(state, rospec->antennas);
    bool is_state_aware =
        state->can.is_state_aware && (rospec->target == TARGET_B || rospec->target == TARGET_AB);
    size_t command = llrp_begin(out, LLRP_INVENTORY_COMMAND);
    buffer_add_u8(out, is_state_aware ? STATE_AWARE : 0);
    if (is_state_aware)
        add_filter(rospec->mask, LLRP_STATE_AWARE_FILTER_ACTION, BYTES(FLAG_SL, KEEP_MATCHING),
                   out);
    else if (rospec->mask.bits)
        add_filter(rospec->mask, LLRP_FILTER_ACTION, BYTES(KEEP_MATCHING), out);
    if (is_state_aware && rospec->target == TARGET_AB)
        add_filter((struct tag_mask){0}, LLRP_STATE_AWARE_FILTER_ACTION,
                   BYTES((uint8_t)(FLAG_OF_SESSION_0 + rospec->session), KEEP_MATCHING), out);
    if (antenna->has_mode)
        llrp_add(out, LLRP_RF_CONTROL, BYTES(U16(antenna->mode), U16(antenna->tari)));
    size_t singulation = llrp_begin_singulation(antenna, rospec->session, rospec->population, out);
    if (is_state_aware)
        llrp_add(out, LLRP_STATE_AWARE_SINGULATION,
                 BYTES(rospec->target == TARGET_B ? ASK_FOR_B : 0));
    llrp_end(out, singulation);

    uint32_t vendor = uses_extensions ? state->can.vendor : 0;
    if (vendor == VENDOR_IMPINJ && !is_state_aware &&
        (rospec->target == TARGET_A || rospec->target == TARGET_AB))
        llrp_add_custom(
            out, vendor, IMPINJ_SEARCH_MODE,
            BYTES(U16(rospec->target == TARGET_A ? IMPINJ_SINGLE_TARGET : IMPINJ_DUAL_TARGET)));
    /* Otherwise it stays a whole second on each antenna. */
    if (vendor == VENDOR_ZEBRA) {
        size_t config = llrp_begin_custom(out, vendor, ZEBRA_ANTENNA_CONFIG);
        llrp_add_custom(out, vendor, ZEBRA_ANTENNA_STOP, BYTES(ZEBRA_BY_ROUNDS, U16(1)));
        llrp_end(out, config);
    }
    llrp_end(out, command);
}

static void add_aispec(const struct llrp_state *state, const struct llrp_rospec *rospec,
                       antenna_set antennas, bool uses_extensions, struct buffer *out) {
    size_t aispec = llrp_begin(out, LLRP_AISPEC);
    int count = __builtin_popcount(antennas);
    buffer_add_big(out, count ? (unsigned)count : 1, 2);
    if (!count)
        buffer_add_big(out, 0, 2);
    for (antenna_set left = antennas; left; left &= left - 1)
        buffer_add_big(out, (unsigned)__builtin_ctz(left) + 1, 2);

    int duration_ms = count * rospec->dwell_ms;
    size_t stop = llrp_begin(out, LLRP_AISPEC_STOP_TRIGGER);
    if (rospec->is_one_attempt) {
        buffer_add_bytes(out, BYTES(STOP_BY_OBSERVATION, U32(0)));
        llrp_add(out, LLRP_TAG_OBSERVATION_TRIGGER,
                 BYTES(AFTER_ATTEMPTS, 0, U16(0), U16(1), U16(0), U32(duration_ms)));
    } else {
        buffer_add_bytes(out, BYTES(duration_ms ? STOP_BY_DURATION : NO_STOP, U32(duration_ms)));
    }
    llrp_end(out, stop);

    size_t inventory = llrp_begin(out, LLRP_INVENTORY_SPEC);
    buffer_add_bytes(out, BYTES(U16(1), GEN2));
    size_t configuration = llrp_begin(out, LLRP_ANTENNA_CONFIGURATION);
    buffer_add_big(out, 0, 2); /* of each antenna here */
    const struct llrp_antenna *first = llrp_first_antenna(state, antennas);
    if (rospec->power && first->has_transmitter)
        llrp_add_transmitter(first, rospec->power->index, out);
    add_inventory_command(state, rospec, uses_extensions, out);
    llrp_end(out, configuration);
    llrp_end(out, inventory);
    llrp_end(out, aispec);
}

static void add_report_spec(uint32_t vendor, struct buffer *out) {
    size_t spec = llrp_begin(out, LLRP_RO_REPORT_SPEC);
    buffer_add_bytes(out, BYTES(AT_N_TAGS_OR_END, U16(1)));
    size_t content = llrp_begin(out, LLRP_REPORT_CONTENT);
    buffer_add_big(out, REPORT_FIELDS, 2);
    llrp_add(out, LLRP_EPC_MEMORY_SELECTOR, BYTES(REPORT_PC));
    llrp_end(out, content);
    if (vendor == VENDOR_IMPINJ) {
        content = llrp_begin_custom(out, vendor, IMPINJ_REPORT_CONTENT);
        llrp_add_custom(out, vendor, IMPINJ_ENABLE_PHASE, BYTES(U16(1)));
        llrp_add_custom(out, vendor, IMPINJ_ENABLE_RSSI, BYTES(U16(1)));
        llrp_end(out, content);
    } else if (vendor == VENDOR_ZEBRA) {
        llrp_add_custom(out, vendor, ZEBRA_REPORT_CONTENT, BYTES(U32(ZEBRA_REPORT_PHASE)));
    }
    llrp_end(out, spec);
}

int llrp_add_rospec(const struct llrp_state *state, const struct llrp_rospec *rospec, uint32_t id,
                    bool uses_extensions, struct buffer *out) {
    /* The AISpecs end it. Its own duration is a second bound, with time for going between them. */
    int count = __builtin_popcount(rospec->antennas);
    int longest_ms = count * rospec->dwell_ms * 3 / 2;
    size_t whole = llrp_begin(out, LLRP_ROSPEC);
    buffer_add_bytes(out, BYTES(U32(id), 0, LLRP_DISABLED));
    size_t boundary = llrp_begin(out, LLRP_RO_BOUNDARY);
    llrp_add(out, LLRP_ROSPEC_START_TRIGGER, BYTES(ON_COMMAND));
    llrp_add(out, LLRP_ROSPEC_STOP_TRIGGER,
             BYTES(longest_ms ? STOP_BY_DURATION : NO_STOP, U32(longest_ms)));
    llrp_end(out, boundary);

    /* In one AISpec, a reader may spend all of a short time on the first antenna. */
    uint32_t most = state->can.max_aispecs;
    if (rospec->dwell_ms && (!most || (uint32_t)count <= most))
        for (antenna_set left = rospec->antennas; left; left &= left - 1)
            add_aispec(state, rospec, left & -left, uses_extensions, out);
    else
        add_aispec(state, rospec, rospec->antennas, uses_extensions, out);
    add_report_spec(uses_extensions && rospec->is_inventory ? state->can.vendor : 0, out);
    llrp_end(out, whole);
    return longest_ms;
}
