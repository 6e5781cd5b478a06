/* Runs ROSpecs, one at a time.
 *
 * An ROSpec runs its AISpecs in order, and ends after the last or at its own stop trigger. An
 * AISpec gives its antennas turns until its stop trigger. Each turn is a round of the radio, cut to
 * the time that is left, so the triggers' durations need no timers. Antennas that ask the tags the
 * same, once each, share one round. */
#include "base/clock.h"
#include "simulator/llrp/state.h"

#define HOP_US 200000
#define MAX_FIRST_Q 7

enum {
    ROSPEC_STARTED,
    ROSPEC_ENDED
};

enum {
    AISPEC_ENDED,
    BLUEBIRD_AISPEC_STARTED
};

enum {
    SEARCH_READERS_CHOICE,
    SEARCH_SINGLE_TARGET,
    SEARCH_DUAL_TARGET
};

static void begin_turn(struct sim_reader *reader);

static int milliseconds_until(int64_t at_us) {
    return (int)max_i64(1, min_i64((at_us - clock_mono_us()) / 1000 + 1, INT32_MAX));
}

static int64_t deadline_of(const struct sim_llrp_node *stop_trigger) {
    uint32_t type = sim_llrp_field(stop_trigger, "TriggerType");
    int child = type == LLRP_STOP_BY_OBSERVATION ? LLRP_OBSERVATION_TRIGGER : LLRP_GPI_TRIGGER;
    int64_t ms = type == LLRP_STOP_AFTER_DURATION
                     ? sim_llrp_field(stop_trigger, "Duration")
                     : sim_llrp_field(sim_llrp_child(stop_trigger, child), "Timeout");
    return ms ? clock_mono_us() + 1000 * ms : NEVER;
}

static void begin_aispec(struct sim_reader *reader, const struct sim_llrp_node *aispec) {
    struct sim_llrp *llrp = reader->state;
    struct sim_llrp_run *run = &llrp->run;
    const struct sim_llrp_node *inventory = sim_llrp_child(aispec, LLRP_INVENTORY_SPEC);
    run->aispec = aispec;
    run->spec_index++;
    run->inventory_spec_id = sim_llrp_field(inventory, "InventoryParameterSpecID");
    const struct sim_llrp_node *own_stop = sim_llrp_child(aispec, LLRP_AISPEC_STOP_TRIGGER);
    run->aispec_ends_at_us = deadline_of(own_stop);
    run->attempts =
        sim_llrp_field(sim_llrp_child(own_stop, LLRP_OBSERVATION_TRIGGER), "NumberOfAttempts");
    run->antenna_count = sim_llrp_list_antennas(reader, aispec, run->antennas);
    run->turn = 0;
    bool has_filter = false;
    for (size_t i = 0; i < run->antenna_count; i++) {
        int number = run->antennas[i];
        llrp->in_use[number - 1] = llrp->config.antennas[number - 1];
        sim_llrp_configure_antenna(&llrp->in_use[number - 1], number, inventory);
    }
    for (const struct sim_llrp_node *node = inventory->first_child; node; node = node->next)
        has_filter |= sim_llrp_count(sim_llrp_child(node, LLRP_INVENTORY_COMMAND), LLRP_FILTER) > 0;
    const struct sim_llrp_node *stop = sim_llrp_trigger(run->rospec, LLRP_ROSPEC_STOP_TRIGGER);
    run->is_search = has_filter && run->rospec->is_commanded &&
                     sim_llrp_field(stop, "TriggerType") == LLRP_STOP_AFTER_DURATION;
    if (llrp->options.make->id == LLRP_MAKE_BLUEBIRD)
        sim_llrp_notify(
            reader, LLRP_AISPEC_EVENT,
            LLRP_NUMBERS("142", BLUEBIRD_AISPEC_STARTED, run->rospec->id, run->spec_index));
    begin_turn(reader);
}

static void report_at_end(struct sim_reader *reader) {
    struct sim_llrp *llrp = reader->state;
    if (llrp->gathered.count)
        sim_llrp_report(reader, &llrp->gathered);
    else if (llrp->options.empty_reports || llrp->options.make->id == LLRP_MAKE_BLUEBIRD)
        sim_llrp_send_empty_report(reader);
}

static void end_aispec(struct sim_reader *reader) {
    struct sim_llrp *llrp = reader->state;
    const struct sim_llrp_run *run = &llrp->run;
    if (run->report.trigger == LLRP_REPORT_AT_AISPEC_END)
        report_at_end(reader);
    sim_llrp_notify(reader, LLRP_AISPEC_EVENT,
                    LLRP_NUMBERS("142", AISPEC_ENDED, run->rospec->id, run->spec_index));
}

void sim_llrp_stop_rospec(struct sim_reader *reader) {
    struct sim_llrp *llrp = reader->state;
    struct sim_llrp_rospec *rospec = llrp->run.rospec;
    sim_round_stop(reader);
    end_aispec(reader);
    if (llrp->run.report.trigger == LLRP_REPORT_AT_ROSPEC_END)
        report_at_end(reader);
    sim_llrp_notify(reader, LLRP_ROSPEC_EVENT, LLRP_NUMBERS("144", ROSPEC_ENDED, rospec->id, 0));
    rospec->state = LLRP_INACTIVE;
    rospec->is_commanded = false;
    llrp->run.rospec = NULL;
}

/* An ROSpec that ends by itself, and starts as soon as it is enabled, starts again. */
static void finish_rospec(struct sim_reader *reader) {
    struct sim_llrp_rospec *rospec = ((struct sim_llrp *)reader->state)->run.rospec;
    const struct sim_llrp_node *start = sim_llrp_trigger(rospec, LLRP_ROSPEC_START_TRIGGER);
    sim_llrp_stop_rospec(reader);
    rospec->is_triggered = sim_llrp_field(start, "TriggerType") == LLRP_START_AT_ONCE;
    sim_llrp_start_triggered(reader);
}

static void finish_aispec(struct sim_reader *reader) {
    const struct sim_llrp_node *next =
        sim_llrp_next(((struct sim_llrp *)reader->state)->run.aispec);
    if (!next) {
        finish_rospec(reader);
        return;
    }
    end_aispec(reader);
    begin_aispec(reader, next);
}

static void end_turn(struct sim_reader *reader, unsigned reads) {
    (void)reads;
    const struct sim_llrp_run *run = &((struct sim_llrp *)reader->state)->run;
    int64_t now_us = clock_mono_us();
    if (now_us >= run->ends_at_us)
        finish_rospec(reader);
    else if (now_us >= run->aispec_ends_at_us || (run->attempts && run->turn >= run->antenna_count))
        finish_aispec(reader);
    else
        begin_turn(reader);
}

static void take_read(struct sim_reader *reader, const struct sim_read *read) {
    struct sim_llrp *llrp = reader->state;
    const struct sim_llrp_run *run = &llrp->run;
    int64_t now_us = clock_mono_us();
    struct sim_llrp_record record = {
        .read = *read,
        .pc = sim_tag_pc(read->tag),
        .crc = sim_tag_crc(read->tag),
        .content = run->report.content,
        .rospec_id = run->rospec->id,
        .spec_index = run->spec_index,
        .inventory_spec_id = run->inventory_spec_id,
        .channel = llrp->options.is_etsi
                       ? llrp->in_use[read->antenna - 1].channel
                       : 1 + (uint32_t)(now_us / HOP_US % sim_llrp_channel_count(llrp)),
        .first_seen_us = now_us,
        .last_seen_us = now_us,
        .count = 1,
    };
    record.epc_size = bytes_copy(record.epc, sizeof record.epc, sim_tag_epc(read->tag));

    struct sim_llrp_access_spec *access = sim_llrp_find_access_spec(llrp, read);
    if (access)
        sim_llrp_run_opspecs(reader, access, &record);
    sim_llrp_gather(reader, access && access->reports_at_end ? &access->records : &llrp->gathered,
                    &record);
    if (access)
        sim_llrp_count_access(reader, access);
    if (run->report.trigger != LLRP_REPORT_ON_REQUEST && run->report.n &&
        llrp->gathered.count >= run->report.n)
        sim_llrp_report(reader, &llrp->gathered);
}

/* In LLRP a tag command is an inventory too. These signs tell it from one that a pause silences. */
static bool serves_tag_command(struct sim_reader *reader) {
    const struct sim_llrp *llrp = reader->state;
    for (const struct sim_llrp_access_spec *spec = llrp->access_specs; spec; spec = spec->next)
        if (spec->is_enabled && spec->runs_left && spec->rospec_id == llrp->run.rospec->id)
            return true;
    return llrp->run.is_search;
}

static struct sim_query query_of(const struct sim_llrp *llrp,
                                 const struct sim_llrp_antenna *antenna) {
    /* A state-unaware filter's action, as that of a Select on SL. */
    static const uint8_t select_actions[] = {0, 1, 2, 5, 4, 6};
    struct sim_query query = {.session = antenna->session, .select_count = antenna->filter_count};
    for (size_t i = 0; i < antenna->filter_count; i++) {
        const struct sim_llrp_filter *filter = &antenna->filters[i];
        query.selects[i] = (struct sim_select){
            .flag = filter->target ? (uint8_t)(filter->target - 1) : SIM_FLAG_SL,
            .action = antenna->is_state_aware ? filter->action : select_actions[filter->action],
            .mask = filter->mask,
        };
    }
    if (antenna->has_aware_singulation) {
        query.target = antenna->targets_b ? SIM_TARGET_B : SIM_TARGET_A;
        query.sel = antenna->targets_not_sl ? SIM_SEL_CLEAR : SIM_SEL_SET;
    } else if (antenna->filter_count && !antenna->is_state_aware) {
        query.sel = SIM_SEL_SET;
    }
    if (llrp->options.make->id == LLRP_MAKE_IMPINJ &&
        (antenna->search_mode == SEARCH_READERS_CHOICE ||
         antenna->search_mode == SEARCH_DUAL_TARGET))
        query.target = SIM_TARGET_BOTH;
    while (query.q < MAX_FIRST_Q && 1U << query.q < antenna->population)
        query.q++;
    return query;
}

static bool can_share_round(const struct sim_llrp *llrp, const struct sim_llrp_antenna *a,
                            const struct sim_llrp_antenna *b) {
    struct sim_query one = query_of(llrp, a), other = query_of(llrp, b);
    return a->dwell_rounds == 1 && b->dwell_rounds == 1 && sim_llrp_have_same_filters(a, b) &&
           one.session == other.session && one.target == other.target && one.sel == other.sel &&
           one.q == other.q;
}

static void begin_turn(struct sim_reader *reader) {
    struct sim_llrp *llrp = reader->state;
    struct sim_llrp_run *run = &llrp->run;
    int number = run->antennas[run->turn++ % run->antenna_count];
    const struct sim_llrp_antenna *antenna = &llrp->in_use[number - 1];
    struct sim_round round = {query_of(llrp, antenna), .read = take_read, .end = end_turn,
                              .ignores_pause = serves_tag_command};
    bool is_shared = !run->attempts;
    for (size_t i = 0; i < run->antenna_count && is_shared; i++) {
        round.query.antennas |= 1U << (run->antennas[i] - 1);
        is_shared = run->antennas[i] == number ||
                    can_share_round(llrp, antenna, &llrp->in_use[run->antennas[i] - 1]);
    }
    int64_t ends_at_us = min_i64(run->ends_at_us, run->aispec_ends_at_us);
    if (!is_shared) {
        round.query.antennas = 1U << (number - 1);
        round.passes = run->attempts ? run->attempts : antenna->dwell_rounds;
        if (antenna->dwell_ms)
            ends_at_us = min_i64(ends_at_us, clock_mono_us() + 1000 * (int64_t)antenna->dwell_ms);
    }
    round.duration_ms = ends_at_us == NEVER ? 0 : milliseconds_until(ends_at_us);
    sim_round_start(reader, &round);
}

/* Fires the periodic triggers that are due, and returns when the next one is. A period that begins
 * while its ROSpec is still active is skipped. */
static int64_t fire_periodic_triggers(struct sim_llrp *llrp) {
    int64_t now_us = clock_mono_us(), next_us = NEVER;
    for (struct sim_llrp_rospec *rospec = llrp->rospecs; rospec; rospec = rospec->next) {
        if (rospec->period_at_us <= now_us) {
            const struct sim_llrp_node *start = sim_llrp_trigger(rospec, LLRP_ROSPEC_START_TRIGGER);
            int64_t period_us = 1000 * (int64_t)sim_llrp_field(
                                           sim_llrp_child(start, LLRP_PERIODIC_TRIGGER), "Period");
            rospec->is_triggered = rospec->state == LLRP_INACTIVE;
            rospec->period_at_us =
                period_us ? now_us + period_us - (now_us - rospec->period_at_us) % period_us
                          : NEVER;
        }
        next_us = min_i64(next_us, rospec->period_at_us);
    }
    return next_us;
}

void sim_llrp_start_triggered(struct sim_reader *reader) {
    struct sim_llrp *llrp = reader->state;
    int64_t next_us = fire_periodic_triggers(llrp);
    if (next_us != NEVER)
        sim_after(reader, milliseconds_until(next_us), sim_llrp_start_triggered);
    struct sim_llrp_rospec *rospec = llrp->rospecs;
    while (rospec && !rospec->is_triggered)
        rospec = rospec->next;
    if (!rospec || llrp->run.rospec)
        return;

    const struct sim_llrp_node *report = sim_llrp_child(rospec->node, LLRP_RO_REPORT_SPEC);
    rospec->state = LLRP_ACTIVE;
    rospec->is_triggered = false;
    llrp->run = (struct sim_llrp_run){
        .rospec = rospec,
        .report = report ? sim_llrp_read_report_spec(report) : llrp->config.report,
        .ends_at_us = deadline_of(sim_llrp_trigger(rospec, LLRP_ROSPEC_STOP_TRIGGER)),
    };
    sim_llrp_notify(reader, LLRP_ROSPEC_EVENT, LLRP_NUMBERS("144", ROSPEC_STARTED, rospec->id, 0));
    begin_aispec(reader, sim_llrp_child(rospec->node, LLRP_AISPEC));
}

static bool fires(const struct sim_llrp_node *trigger, int pin, bool high) {
    const struct sim_llrp_node *gpi = sim_llrp_child(trigger, LLRP_GPI_TRIGGER);
    return (int)sim_llrp_field(gpi, "GPIPortNum") == pin && sim_llrp_field(gpi, "GPIEvent") == high;
}

void sim_llrp_input_changed(struct sim_reader *reader, int pin) {
    struct sim_llrp *llrp = reader->state;
    const struct sim_llrp_run *run = &llrp->run;
    bool high = reader->inputs >> pin & 1;
    if (!(llrp->config.enabled_inputs >> pin & 1))
        return;
    sim_llrp_notify(reader, LLRP_GPI_EVENT, LLRP_NUMBERS("21", pin, high << 7));
    for (struct sim_llrp_rospec *rospec = llrp->rospecs; rospec; rospec = rospec->next)
        if (rospec->state == LLRP_INACTIVE &&
            fires(sim_llrp_trigger(rospec, LLRP_ROSPEC_START_TRIGGER), pin, high))
            rospec->is_triggered = true;
    if (run->rospec && fires(sim_llrp_trigger(run->rospec, LLRP_ROSPEC_STOP_TRIGGER), pin, high))
        finish_rospec(reader);
    else if (run->rospec && fires(sim_llrp_child(run->aispec, LLRP_AISPEC_STOP_TRIGGER), pin, high))
        finish_aispec(reader);
    else
        sim_llrp_start_triggered(reader);
}
