/* The select, the query and the inventory rounds of the simulated M100. A round sends a notice for
 * each tag and nothing at its end, or error 15 if it found none. */
#include "simulator/m100/state.h"

#define ONE_ROUND 0x22
#define SET_SELECT 0x0C
#define TRUNCATE 0x80
#define MAX_MASK_BYTES 32
#define WORKING_MODULATION 1 /* the query word's top four bits: DR 0, M 0, TRext 1 */

void sim_m100_forget_select(struct sim_m100 *m100) {
    m100->select = (struct sim_select){.mask = {.bank = SIM_EPC, .bit = 32}};
    m100->truncate = 0;
    m100->select_mode = M100_SELECT_NEVER;
}

static int set_select(struct sim_m100_call *call) {
    uint8_t head = cursor_u8(&call->in);
    uint32_t bit = cursor_u32(&call->in);
    uint8_t bits = cursor_u8(&call->in);
    uint8_t truncate = cursor_u8(&call->in);
    /* The quick guide shows a mask that is shorter than it claims, so that is taken too. */
    struct bytes mask = cursor_take_rest(&call->in);
    if (call->in.overrun || head >> 5 > SIM_FLAG_SL || truncate & ~TRUNCATE ||
        mask.size > MAX_MASK_BYTES)
        return M100_BAD_COMMAND;
    call->m100->select = (struct sim_select){
        .flag = head >> 5, .action = head >> 2 & 7, .mask = sim_mask_of(head & 3, bit, bits, mask)};
    call->m100->truncate = truncate;
    return M100_OK;
}

static void add_select(const struct sim_m100 *m100, struct buffer *out) {
    const struct sim_select *select = &m100->select;
    buffer_add_u8(out, (unsigned)(select->flag << 5 | select->action << 2) | select->mask.bank);
    buffer_add_big(out, select->mask.bit, 4);
    buffer_add_u8(out, select->mask.bits);
    buffer_add_u8(out, m100->truncate);
    buffer_add(out, select->mask.data, (select->mask.bits + 7) / 8);
}

static int get_select(struct sim_m100_call *call) {
    add_select(call->m100, &call->out);
    return M100_DATA;
}

static int set_select_mode(struct sim_m100_call *call) {
    uint8_t mode = cursor_u8(&call->in);
    if (mode > M100_SELECT_FOR_ACCESS)
        return M100_BAD_COMMAND;
    call->m100->select_mode = mode;
    call->manual_reply_code = SET_SELECT;
    return M100_OK;
}

static int get_query(struct sim_m100_call *call) {
    buffer_add_big(&call->out, call->m100->query_word, 2);
    return M100_DATA;
}

static int set_query(struct sim_m100_call *call) {
    call->m100->query_word = cursor_u16(&call->in);
    return M100_OK;
}

static struct sim_query parse_query_word(uint16_t word) {
    static const enum sim_sel sels[] = {SIM_SEL_ANY, SIM_SEL_ANY, SIM_SEL_CLEAR, SIM_SEL_SET};
    return (struct sim_query){.sel = sels[word >> 10 & 3],
                              .session = word >> 8 & 3,
                              .target = word >> 7 & 1 ? SIM_TARGET_B : SIM_TARGET_A,
                              .q = word >> 3 & 15,
                              .q_is_fixed = true};
}

static bool is_understood(struct sim_reader *reader, const struct sim_tag *tag) {
    const struct sim_m100 *m100 = reader->state;
    return m100->query_word >> 12 == WORKING_MODULATION && !tag->read_protected;
}

struct sim_query sim_m100_query(struct sim_reader *reader, bool for_access) {
    const struct sim_m100 *m100 = reader->state;
    struct sim_query query = parse_query_word(m100->query_word);
    query.accepts = is_understood;
    bool selects = m100->select_mode == M100_SELECT_ALWAYS ||
                   (m100->select_mode == M100_SELECT_FOR_ACCESS && for_access);
    if (selects && sim_has_physics(reader))
        query.selects[query.select_count++] = m100->select;
    else if (selects)
        query.mask = m100->select.mask;
    return query;
}

static void send_notice(struct sim_reader *reader, const struct sim_read *read) {
    struct buffer notice = {0};
    buffer_add_u8(&notice, (uint8_t)read->rssi_dbm);
    buffer_add_big(&notice, sim_tag_pc(read->tag), 2);
    buffer_add_bytes(&notice, sim_tag_epc(read->tag));
    buffer_add_big(&notice, sim_tag_crc(read->tag), 2);
    sim_log_read(reader, read, 1);
    sim_m100_send(reader, M100_NOTICE, ONE_ROUND, buffer_bytes(&notice));
    buffer_free(&notice);
}

static void end_round(struct sim_reader *reader, unsigned reads);

static void start_round(struct sim_reader *reader) {
    struct sim_m100 *m100 = reader->state;
    if (value_bool(reader->options, "no_free_channel", false)) {
        sim_m100_stop_rounds(reader);
        sim_m100_send_error(reader, M100_NO_FREE_CHANNEL, NO_BYTES);
        return;
    }
    m100->radio_idle = false;
    sim_m100_hop(reader);
    sim_round_start(reader, &(struct sim_round){.query = sim_m100_query(reader, false),
                                                .passes = 1,
                                                .read = send_notice,
                                                .end = end_round});
}

static void end_round(struct sim_reader *reader, unsigned reads) {
    struct sim_m100 *m100 = reader->state;
    if (!reads)
        sim_m100_send_error(reader, M100_NO_TAG, NO_BYTES);
    if (m100->rounds_left && --m100->rounds_left)
        start_round(reader);
}

void sim_m100_stop_rounds(struct sim_reader *reader) {
    ((struct sim_m100 *)reader->state)->rounds_left = 0;
    sim_round_stop(reader);
}

void sim_m100_start_rounds(struct sim_reader *reader, unsigned rounds) {
    sim_round_stop(reader);
    ((struct sim_m100 *)reader->state)->rounds_left = rounds;
    if (rounds)
        start_round(reader);
}

static int run_one_round(struct sim_m100_call *call) {
    sim_m100_stop_rounds(call->reader);
    start_round(call->reader);
    return M100_NO_REPLY;
}

static int run_rounds(struct sim_m100_call *call) {
    if (cursor_u8(&call->in) != ONE_ROUND)
        return M100_BAD_COMMAND;
    sim_m100_start_rounds(call->reader, cursor_u16(&call->in));
    return M100_NO_REPLY;
}

static int stop(struct sim_m100_call *call) {
    sim_m100_stop_rounds(call->reader);
    return M100_OK;
}

const struct sim_m100_command sim_m100_inventory_commands[] = {
    {0x0B, 0, get_select, 0x020301},
    {0x0C, M100_ANY_SIZE, set_select, 0},
    {0x0D, 0, get_query, 0},
    {0x0E, 2, set_query, 0},
    {0x12, 1, set_select_mode, 0},
    {0x22, 0, run_one_round, 0},
    {0x27, 3, run_rounds, 0},
    {0x28, 0, stop, 0},
    {0},
};

void sim_m100_describe_inventory(struct sim_reader *reader, struct value *settings) {
    const struct sim_m100 *m100 = reader->state;
    struct sim_query query = parse_query_word(m100->query_word);
    value_put_bytes(settings, "query",
                    BYTES((uint8_t)(m100->query_word >> 8), (uint8_t)m100->query_word));
    value_put_int(settings, "session", query.session);
    value_put_text(settings, "target", query.target == SIM_TARGET_B ? "b" : "a");
    value_put_int(settings, "q", query.q);
    struct buffer select = {0};
    add_select(m100, &select);
    value_put_bytes(settings, "select", buffer_bytes(&select));
    buffer_free(&select);
    value_put_int(settings, "select_mode", m100->select_mode);
    value_put_bool(settings, "streaming", m100->rounds_left > 0);
    value_put_int(settings, "rounds_left", m100->rounds_left);
}
