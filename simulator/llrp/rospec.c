/* The list of ROSpecs, and the requests that check and change it. inventory.c runs them. */
#include "base/clock.h"
#include "base/memory.h"
#include "simulator/llrp/state.h"

#include <stdlib.h>

#define STATE_AT 9 /* in an encoded ROSpec */
#define AFTER_ATTEMPTS 2

const struct sim_llrp_node *sim_llrp_trigger(const struct sim_llrp_rospec *rospec, int type) {
    return sim_llrp_child(sim_llrp_child(rospec->node, LLRP_RO_BOUNDARY_SPEC), type);
}

size_t sim_llrp_list_antennas(const struct sim_reader *reader, const struct sim_llrp_node *aispec,
                              int antennas[SIM_MAX_ANTENNAS]) {
    struct cursor ids = cursor_over(sim_llrp_vector(aispec, "AntennaIDs"));
    bool means_all = bytes_equal(ids.rest, BYTES(0, 0));
    size_t count = means_all ? (size_t)reader->antennas : ids.rest.size / 2;
    if (count > SIM_MAX_ANTENNAS)
        return 0;
    for (size_t i = 0; i < count; i++)
        antennas[i] = means_all ? (int)i + 1 : cursor_u16(&ids);
    return count;
}

/* A trigger has the child if, and only if, its type uses it. */
static bool check_trigger_child(struct sim_llrp_call *call, const struct sim_llrp_node *trigger,
                                int child_type, uint32_t used_by) {
    const struct sim_llrp_node *child = sim_llrp_child(trigger, child_type);
    bool is_used = sim_llrp_field(trigger, "TriggerType") == used_by;
    if (is_used && !child)
        return sim_llrp_refuse(call->refusal, trigger, LLRP_MISSING_PARAMETER,
                               "its type needs a trigger value");
    if (!is_used && child)
        return sim_llrp_refuse(call->refusal, trigger, LLRP_UNEXPECTED_PARAMETER,
                               "its type does not use that trigger value");
    return child_type != LLRP_GPI_TRIGGER ||
           sim_llrp_check_port(call, child, "GPIPortNum", LLRP_PINS);
}

static bool check_stop_trigger(struct sim_llrp_call *call, const struct sim_llrp_node *trigger) {
    if (sim_llrp_field(trigger, "TriggerType") == LLRP_STOP_AFTER_DURATION &&
        !sim_llrp_field(trigger, "Duration"))
        return sim_llrp_refuse_field(call->refusal, trigger, "Duration", LLRP_OUT_OF_RANGE,
                                     "must not be 0");
    return check_trigger_child(call, trigger, LLRP_GPI_TRIGGER, LLRP_STOP_BY_GPI);
}

/* Of the observations, only a number of attempts is simulated. */
static bool check_observation(struct sim_llrp_call *call, const struct sim_llrp_node *trigger) {
    const struct sim_llrp_node *observation = sim_llrp_child(trigger, LLRP_OBSERVATION_TRIGGER);
    if (sim_llrp_field(trigger, "TriggerType") == LLRP_STOP_BY_OBSERVATION &&
        call->llrp->options.make->id == LLRP_MAKE_PLAIN)
        return sim_llrp_refuse_field(call->refusal, trigger, "TriggerType", LLRP_OUT_OF_RANGE,
                                     "out-of-range");
    if (observation && sim_llrp_field(observation, "TriggerType") != AFTER_ATTEMPTS)
        return sim_llrp_refuse_field(call->refusal, observation, "TriggerType", LLRP_OUT_OF_RANGE,
                                     "out-of-range");
    return check_trigger_child(call, trigger, LLRP_OBSERVATION_TRIGGER, LLRP_STOP_BY_OBSERVATION);
}

static bool check_aispec(struct sim_llrp_call *call, const struct sim_llrp_node *aispec) {
    const struct sim_llrp_node *inventory = sim_llrp_child(aispec, LLRP_INVENTORY_SPEC);
    int antennas[SIM_MAX_ANTENNAS];
    size_t count = sim_llrp_list_antennas(call->reader, aispec, antennas);
    bool exist = count > 0;
    for (size_t i = 0; i < count; i++)
        exist &= antennas[i] >= 1 && antennas[i] <= call->reader->antennas;
    if (!exist)
        return sim_llrp_refuse_field(call->refusal, aispec, "AntennaIDs", LLRP_OUT_OF_RANGE,
                                     "out-of-range");
    if (sim_llrp_next(inventory))
        return sim_llrp_refuse(call->refusal, aispec, LLRP_TOO_MANY_PARAMETERS,
                               "too many InventoryParameterSpecs");
    const struct sim_llrp_node *stop = sim_llrp_child(aispec, LLRP_AISPEC_STOP_TRIGGER);
    if (!check_stop_trigger(call, stop) || !check_observation(call, stop) ||
        !sim_llrp_check_antennas(call, inventory))
        return false;

    struct sim_llrp_antenna first = {0};
    for (size_t i = 0; i < count && call->llrp->options.make->id == LLRP_MAKE_IMPINJ; i++) {
        struct sim_llrp_antenna antenna = call->llrp->config.antennas[antennas[i] - 1];
        sim_llrp_configure_antenna(&antenna, antennas[i], inventory);
        if (i == 0)
            first = antenna;
        if (antenna.mode != first.mode || antenna.hop_table != first.hop_table ||
            antenna.channel != first.channel || !sim_llrp_have_same_filters(&antenna, &first))
            return sim_llrp_refuse(
                call->refusal, inventory, LLRP_BAD_PARAMETER,
                "mode, hop table, channel and filters must be equal on all antennas");
    }
    return true;
}

static bool check_rospec(struct sim_llrp_call *call, const struct sim_llrp_node *node) {
    const struct sim_llrp_node *boundary = sim_llrp_child(node, LLRP_RO_BOUNDARY_SPEC);
    const struct sim_llrp_node *start = sim_llrp_child(boundary, LLRP_ROSPEC_START_TRIGGER);
    if (sim_llrp_field(node, "Priority"))
        return sim_llrp_refuse_field(call->refusal, node, "Priority", LLRP_OUT_OF_RANGE,
                                     "out-of-range");
    if (sim_llrp_field(node, "CurrentState") != LLRP_DISABLED)
        return sim_llrp_refuse_field(call->refusal, node, "CurrentState", LLRP_INVALID,
                                     "must be Disabled");
    if (sim_llrp_count(node, LLRP_AISPEC) > LLRP_MAX_AISPECS)
        return sim_llrp_refuse(call->refusal, node, LLRP_TOO_MANY_PARAMETERS, "too many AISpecs");
    if (!check_trigger_child(call, start, LLRP_PERIODIC_TRIGGER, LLRP_START_PERIODIC) ||
        !check_trigger_child(call, start, LLRP_GPI_TRIGGER, LLRP_START_BY_GPI) ||
        !check_stop_trigger(call, sim_llrp_child(boundary, LLRP_ROSPEC_STOP_TRIGGER)))
        return false;
    const struct sim_llrp_node *periodic = sim_llrp_child(start, LLRP_PERIODIC_TRIGGER);
    if (call->llrp->options.uptime && sim_llrp_child(periodic, LLRP_UTC_TIMESTAMP))
        return sim_llrp_refuse(call->refusal, periodic, LLRP_UNEXPECTED_PARAMETER,
                               "the reader has no UTC clock");
    for (const struct sim_llrp_node *aispec = sim_llrp_child(node, LLRP_AISPEC); aispec;
         aispec = sim_llrp_next(aispec))
        if (!check_aispec(call, aispec))
            return false;
    return true;
}

bool sim_llrp_add_rospec(struct sim_llrp_call *call) {
    const struct sim_llrp_node *node = sim_llrp_child(call->message, LLRP_ROSPEC);
    uint32_t id = sim_llrp_field(node, "ROSpecID");
    if (!check_rospec(call, node))
        return false;
    struct sim_llrp_rospec **tail = &call->llrp->rospecs;
    unsigned count = 0;
    for (; *tail; tail = &(*tail)->next, count++)
        if ((*tail)->id == id)
            return sim_llrp_refuse_field(call->refusal, node, "ROSpecID", LLRP_INVALID,
                                         "already in use");
    if (count >= call->llrp->options.make->max_rospecs)
        return sim_llrp_refuse(call->refusal, call->message, LLRP_TOO_MANY_PARAMETERS,
                               "no room for another ROSpec");
    *tail = memory_new(sizeof **tail);
    **tail = (struct sim_llrp_rospec){call->message, node, id, .period_at_us = NEVER};
    call->message = NULL;
    call->llrp->config_changes++;
    return true;
}

static void enable(const struct sim_llrp *llrp, struct sim_llrp_rospec *rospec) {
    const struct sim_llrp_node *start = sim_llrp_trigger(rospec, LLRP_ROSPEC_START_TRIGGER);
    const struct sim_llrp_node *periodic = sim_llrp_child(start, LLRP_PERIODIC_TRIGGER);
    const struct sim_llrp_node *utc = sim_llrp_child(periodic, LLRP_UTC_TIMESTAMP);
    int64_t now_us = clock_mono_us();
    rospec->state = LLRP_INACTIVE;
    rospec->is_triggered = sim_llrp_field(start, "TriggerType") == LLRP_START_AT_ONCE;
    if (periodic)
        rospec->period_at_us = now_us + 1000 * (int64_t)sim_llrp_field(periodic, "Offset");
    /* Two bits are dropped, so that the sum cannot overflow. */
    if (utc)
        rospec->period_at_us +=
            (int64_t)(utc->numbers[0] & UINT64_MAX >> 2) - sim_llrp_timestamp_us(llrp, now_us);
}

static void disable(struct sim_reader *reader, struct sim_llrp_rospec *rospec) {
    if (rospec->state == LLRP_ACTIVE)
        sim_llrp_stop_rospec(reader);
    rospec->state = LLRP_DISABLED;
    rospec->is_triggered = rospec->is_commanded = false;
    rospec->period_at_us = NEVER;
}

static void delete_rospec(struct sim_llrp_rospec **link) {
    struct sim_llrp_rospec *rospec = *link;
    *link = rospec->next;
    sim_llrp_free_message(rospec->message);
    free(rospec);
}

static bool refuse_id(struct sim_llrp_call *call, const char *why) {
    return sim_llrp_refuse_field(call->refusal, call->message, "ROSpecID", LLRP_INVALID, why);
}

bool sim_llrp_change_rospecs(struct sim_llrp_call *call) {
    struct sim_llrp *llrp = call->llrp;
    const struct sim_llrp_rospec *active = llrp->run.rospec;
    int type = call->message->type;
    uint32_t id = sim_llrp_field(call->message, "ROSpecID");
    struct sim_llrp_rospec *named = llrp->rospecs;
    while (named && named->id != id)
        named = named->next;
    if (id && !named)
        return refuse_id(call, "no such ROSpec");

    if (named && type == LLRP_START_ROSPEC) {
        if (named->state == LLRP_DISABLED || active)
            return refuse_id(call,
                             active ? "an ROSpec is already active" : "the ROSpec is disabled");
        named->is_triggered = named->is_commanded = true;
        return true;
    }
    if (type == LLRP_STOP_ROSPEC) {
        if (named != active)
            return refuse_id(call, "the ROSpec is not active");
        sim_llrp_stop_rospec(call->reader);
        return true;
    }
    if (type == LLRP_DELETE_ROSPEC && llrp->options.strict_delete && active &&
        (!id || named == active))
        return refuse_id(call, "the ROSpec is active");

    for (struct sim_llrp_rospec **link = &llrp->rospecs; *link;) {
        bool is_meant = !id || (*link)->id == id;
        if (is_meant && type != LLRP_ENABLE_ROSPEC)
            disable(call->reader, *link);
        else if (is_meant && (*link)->state == LLRP_DISABLED)
            enable(llrp, *link);
        if (is_meant && type == LLRP_DELETE_ROSPEC) {
            delete_rospec(link);
            llrp->config_changes++;
        } else {
            link = &(*link)->next;
        }
    }
    return true;
}

bool sim_llrp_get_rospecs(struct sim_llrp_call *call) {
    for (const struct sim_llrp_rospec *rospec = call->llrp->rospecs; rospec;
         rospec = rospec->next) {
        size_t start = call->reply.size;
        buffer_add_bytes(&call->reply, rospec->node->bytes);
        call->reply.data[start + STATE_AT] = (uint8_t)rospec->state;
    }
    return true;
}

void sim_llrp_free_rospecs(struct sim_llrp *llrp) {
    llrp->run = (struct sim_llrp_run){0};
    while (llrp->rospecs)
        delete_rospec(&llrp->rospecs);
}
