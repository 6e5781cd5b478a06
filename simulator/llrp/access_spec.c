/* The list of AccessSpecs, and which of them applies to a tag. opspec.c runs their operations. */
#include "base/memory.h"
#include "simulator/llrp/state.h"

#include <stdlib.h>

#define STATE_AT 11 /* in an encoded AccessSpec */
#define IMPINJ_MAX_READ_WORDS 60
#define IMPINJ_MAX_WRITE_WORDS 32
#define IMPINJ_SAFE_BLOCK_WORDS 64

static const struct sim_llrp_node *first_target(const struct sim_llrp_node *spec) {
    const struct sim_llrp_node *command = sim_llrp_child(spec, LLRP_ACCESS_COMMAND);
    return sim_llrp_child(sim_llrp_child(command, LLRP_TAG_SPEC), LLRP_TARGET_TAG);
}

static bool check_opspec(struct sim_llrp_call *call, const struct sim_llrp_node *opspec) {
    const struct sim_llrp_make *make = call->llrp->options.make;
    bool is_impinj = make->id == LLRP_MAKE_IMPINJ;
    if (opspec->type == LLRP_BLOCK_ERASE && !make->can_block_erase)
        return sim_llrp_refuse(call->refusal, opspec, LLRP_UNSUPPORTED_PARAMETER, "not supported");
    if (opspec->type == LLRP_KILL || opspec->type == LLRP_LOCK)
        return true;
    bool reads = opspec->type == LLRP_READ;
    const char *field = reads || opspec->type == LLRP_BLOCK_ERASE ? "WordCount" : "WriteData";
    uint32_t words = sim_llrp_field(opspec, field);
    if ((!words && (is_impinj || !reads)) ||
        (is_impinj && words > (reads ? IMPINJ_MAX_READ_WORDS : IMPINJ_MAX_WRITE_WORDS)))
        return sim_llrp_refuse_field(call->refusal, opspec, field, LLRP_OUT_OF_RANGE,
                                     "out-of-range");
    return true;
}

static bool check_access_spec(struct sim_llrp_call *call, const struct sim_llrp_node *node) {
    const struct sim_llrp_node *command = sim_llrp_child(node, LLRP_ACCESS_COMMAND);
    if (!sim_llrp_check_port(call, node, "AntennaID", call->reader->antennas))
        return false;
    if (sim_llrp_field(node, "CurrentState"))
        return sim_llrp_refuse_field(call->refusal, node, "CurrentState", LLRP_INVALID,
                                     "must be Disabled");
    for (const struct sim_llrp_node *target = first_target(node); target; target = target->next)
        if (sim_llrp_field(target, "TagMask") != sim_llrp_field(target, "TagData"))
            return sim_llrp_refuse_field(call->refusal, target, "TagData", LLRP_INVALID,
                                         "its bit count differs from the mask's");
    if (sim_llrp_count(command, LLRP_ANY_OPSPEC) > LLRP_MAX_OPSPECS)
        return sim_llrp_refuse(call->refusal, command, LLRP_TOO_MANY_PARAMETERS,
                               "too many OpSpecs");
    for (const struct sim_llrp_node *opspec = sim_llrp_child(command, LLRP_ANY_OPSPEC); opspec;
         opspec = opspec->next)
        if (!check_opspec(call, opspec))
            return false;
    return true;
}

static bool crashes_reader(const struct sim_llrp *llrp, const struct sim_llrp_node *node) {
    const struct sim_llrp_node *command = sim_llrp_child(node, LLRP_ACCESS_COMMAND);
    uint32_t words = 0;
    for (const struct sim_llrp_node *write = sim_llrp_child(command, LLRP_BLOCK_WRITE); write;
         write = sim_llrp_next(write))
        words += sim_llrp_field(write, "WriteData");
    return llrp->options.make->id == LLRP_MAKE_IMPINJ && words > IMPINJ_SAFE_BLOCK_WORDS;
}

bool sim_llrp_add_access_spec(struct sim_llrp_call *call) {
    struct sim_llrp *llrp = call->llrp;
    const struct sim_llrp_node *node = sim_llrp_child(call->message, LLRP_ACCESS_SPEC);
    uint32_t id = sim_llrp_field(node, "AccessSpecID");
    if (!check_access_spec(call, node))
        return false;
    struct sim_llrp_access_spec **tail = &llrp->access_specs;
    unsigned count = 0;
    for (; *tail; tail = &(*tail)->next, count++)
        if ((*tail)->id == id)
            return sim_llrp_refuse_field(call->refusal, node, "AccessSpecID", LLRP_INVALID,
                                         "already in use");
    if (count >= LLRP_MAX_ACCESS_SPECS)
        return sim_llrp_refuse(call->refusal, call->message, LLRP_TOO_MANY_PARAMETERS,
                               "no room for another AccessSpec");
    if (crashes_reader(llrp, node)) {
        sim_reboot(call->reader);
        return true;
    }

    const struct sim_llrp_node *stop = sim_llrp_child(node, LLRP_ACCESS_STOP_TRIGGER);
    const struct sim_llrp_node *report = sim_llrp_child(node, LLRP_ACCESS_REPORT_SPEC);
    *tail = memory_new(sizeof **tail);
    **tail = (struct sim_llrp_access_spec){
        .message = call->message,
        .node = node,
        .id = id,
        .antenna = sim_llrp_field(node, "AntennaID"),
        .rospec_id = sim_llrp_field(node, "ROSpecID"),
        .runs_left =
            sim_llrp_field(stop, "TriggerType") ? sim_llrp_field(stop, "OperationCountValue") : 0,
        .reports_at_end = report ? sim_llrp_field(report, "AccessReportTrigger") > 0
                                 : llrp->config.reports_at_access_end,
    };
    call->message = NULL;
    llrp->config_changes++;
    return true;
}

static void delete_access_spec(struct sim_reader *reader, struct sim_llrp_access_spec *spec) {
    struct sim_llrp *llrp = reader->state;
    struct sim_llrp_access_spec **link = &llrp->access_specs;
    while (*link != spec)
        link = &(*link)->next;
    *link = spec->next;
    sim_llrp_report(reader, &spec->records);
    sim_llrp_free_message(spec->message);
    free(spec);
    llrp->config_changes++;
}

bool sim_llrp_change_access_specs(struct sim_llrp_call *call) {
    int type = call->message->type;
    uint32_t id = sim_llrp_field(call->message, "AccessSpecID");
    bool is_found = false;
    for (struct sim_llrp_access_spec *spec = call->llrp->access_specs, *next; spec; spec = next) {
        next = spec->next;
        if (id && spec->id != id)
            continue;
        is_found = true;
        spec->is_enabled = type == LLRP_ENABLE_ACCESSSPEC;
        if (type == LLRP_DELETE_ACCESSSPEC)
            delete_access_spec(call->reader, spec);
    }
    if (id && !is_found)
        return sim_llrp_refuse_field(call->refusal, call->message, "AccessSpecID", LLRP_INVALID,
                                     "no such AccessSpec");
    return true;
}

bool sim_llrp_get_access_specs(struct sim_llrp_call *call) {
    for (const struct sim_llrp_access_spec *spec = call->llrp->access_specs; spec;
         spec = spec->next) {
        size_t start = call->reply.size;
        buffer_add_bytes(&call->reply, spec->node->bytes);
        call->reply.data[start + STATE_AT] = spec->is_enabled ? 0x80 : 0;
    }
    return true;
}

void sim_llrp_free_access_specs(struct sim_reader *reader) {
    struct sim_llrp *llrp = reader->state;
    for (struct sim_llrp_access_spec *spec = llrp->access_specs, *next; spec; spec = next) {
        next = spec->next;
        sim_llrp_drop_records(reader, &spec->records);
        delete_access_spec(reader, spec);
    }
}

static bool bit_at(struct bytes bytes, size_t bit) {
    return bytes.data[bit / 8] & 0x80 >> bit % 8;
}

static bool is_target(const struct sim_llrp_node *target, const struct sim_tag *tag) {
    struct bytes memory = sim_tag_bank(tag, (enum sim_bank)sim_llrp_field(target, "MB"));
    struct bytes mask = sim_llrp_vector(target, "TagMask");
    struct bytes data = sim_llrp_vector(target, "TagData");
    size_t first = sim_llrp_field(target, "Pointer"), bits = sim_llrp_field(target, "TagMask");
    if (!bits)
        return true;
    bool is_equal = first + bits <= 8 * memory.size;
    for (size_t i = 0; i < bits && is_equal; i++)
        is_equal = !bit_at(mask, i) || bit_at(memory, first + i) == bit_at(data, i);
    return is_equal == sim_llrp_field(target, "Match");
}

struct sim_llrp_access_spec *sim_llrp_find_access_spec(const struct sim_llrp *llrp,
                                                       const struct sim_read *read) {
    for (struct sim_llrp_access_spec *spec = llrp->access_specs; spec; spec = spec->next) {
        bool applies = spec->is_enabled &&
                       (!spec->antenna || (int)spec->antenna == read->antenna) &&
                       (!spec->rospec_id || spec->rospec_id == llrp->run.rospec->id);
        for (const struct sim_llrp_node *target = first_target(spec->node); target && applies;
             target = target->next)
            applies = is_target(target, read->tag);
        if (applies)
            return spec;
    }
    return NULL;
}

void sim_llrp_count_access(struct sim_reader *reader, struct sim_llrp_access_spec *spec) {
    if (spec->runs_left && --spec->runs_left == 0)
        delete_access_spec(reader, spec);
}
