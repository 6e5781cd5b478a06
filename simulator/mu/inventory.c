/* The mu model's five inventory commands, its select mask and its tag buffer. */
#include "simulator/mu/state.h"

#include "base/memory.h"
#include "base/min_max.h"
#include "base/text.h"

#include <math.h>
#include <string.h>

struct sim_query sim_mu_query(struct sim_reader *reader, unsigned antennas) {
    const struct sim_mu *mu = reader->state;
    struct sim_query query = {.protocol = mu->now.profile >= 0xDA ? SIM_GB : SIM_GEN2,
                              .antennas = antennas,
                              .session = mu->now.session_target[0],
                              .target = (enum sim_target)mu->now.session_target[1],
                              .q = 4};
    struct cursor in = cursor_over((struct bytes){mu->select, mu->select_size});
    bool enabled = cursor_u8(&in);
    uint8_t parameter = cursor_u8(&in);
    uint32_t bit = cursor_u32(&in);
    uint8_t bits = cursor_u8(&in);
    cursor_u8(&in);
    if (!enabled || query.protocol == SIM_GB)
        return query;
    struct sim_select *select = &query.selects[query.select_count++];
    *select = (struct sim_select){(uint8_t)min_i64(parameter >> 5, SIM_FLAG_SL), parameter >> 2 & 7,
                                  sim_mask_of((enum sim_bank)(parameter & 3), bit, bits, in.rest)};
    /* Without physics every mask takes effect, whichever flag it names. */
    if (!sim_has_physics(reader))
        *select = (struct sim_select){query.session, select->action & 4, select->mask};
    return query;
}

/* Commands 87 and 8B bring their own session and target. */
static struct sim_query query_of_run(struct sim_reader *reader, unsigned antennas) {
    const struct sim_mu_run *run = &((const struct sim_mu *)reader->state)->run;
    struct sim_query query = sim_mu_query(reader, antennas);
    if (run->has_session && sim_has_physics(reader)) {
        query.session = run->session & 3;
        query.target = run->target ? SIM_TARGET_B : SIM_TARGET_A;
    }
    return query;
}

static void add_pc_and_epc(struct buffer *out, const struct sim_tag *tag) {
    buffer_add_big(out, sim_tag_pc(tag), 2);
    buffer_add_bytes(out, sim_tag_epc(tag));
}

void sim_mu_add_identity(struct buffer *out, const struct sim_tag *tag) {
    add_pc_and_epc(out, tag);
    if (tag->protocol == SIM_GEN2)
        buffer_add_big(out, sim_tag_crc(tag), 2);
}

/* RSSI and frequency. The level is summed over the EPC's bytes, in the gain step that holds it. */
static void add_signal(struct sim_reader *reader, struct buffer *out, const struct sim_read *read) {
    size_t bytes = sim_tag_epc(read->tag).size;
    double level = pow(10, (read->rssi_dbm - 0.5 + 283) / 53);
    uint32_t sum = (uint32_t)level * (uint32_t)(bytes ? bytes : 1);
    buffer_add_big(out, 3u << 25 | sum, 4);
    buffer_add_big(out, sim_mu_hop_khz(reader), 3);
}

static void acknowledge(struct sim_reader *reader) {
    struct sim_mu *mu = reader->state;
    if (mu->run.pending_acknowledgement)
        sim_a0_send(reader, mu->run.pending_acknowledgement, BYTES(SIM_MU_DONE));
    mu->run.pending_acknowledgement = 0;
}

/* Adds what a custom inventory reads along. False if the tag does not have it. */
static bool add_memory(const struct sim_mu_run *run, struct buffer *out,
                       const struct sim_tag *tag) {
    if (run->code == 0x52) {
        buffer_add(out, tag->custom, 4);
        return true;
    }
    enum sim_bank bank = run->code == 0x53 ? SIM_TID : run->code == 0x54 ? SIM_EPC : SIM_USER;
    struct bytes memory;
    if (sim_tag_read(tag, 0, bank, bank == SIM_EPC ? 2 : 0, run->words, &memory) != SIM_ACCESS_OK)
        return false;
    buffer_add_u8(out, (unsigned)memory.size);
    buffer_add_bytes(out, memory);
    return true;
}

static void send_read(struct sim_reader *reader, const struct sim_read *read) {
    const struct sim_mu_run *run = &((struct sim_mu *)reader->state)->run;
    bool reads_along = run->code < 0x80;
    struct buffer out = {0};
    buffer_add_u8(&out, (unsigned)read->antenna);
    if (reads_along || (run->code == 0x8A && sim_mu_option(reader, "always_crc")))
        sim_mu_add_identity(&out, read->tag);
    else
        add_pc_and_epc(&out, read->tag);
    if (reads_along && !add_memory(run, &out, read->tag)) {
        sim_a0_send(reader, 0x8A, BYTES(0x32));
    } else {
        add_signal(reader, &out, read);
        sim_log_read(reader, read, 1);
        sim_a0_send(reader, run->code, buffer_bytes(&out));
    }
    buffer_free(&out);
    acknowledge(reader);
}

static void store_read(struct sim_reader *reader, const struct sim_read *read) {
    struct sim_mu *mu = reader->state;
    struct buffer id = {0};
    sim_mu_add_identity(&id, read->tag);
    size_t at = 0;
    while (
        at < mu->buffered &&
        !bytes_equal(buffer_bytes(&id), (struct bytes){mu->buffer[at].id, mu->buffer[at].id_size}))
        at++;
    if (at == mu->buffered && at < SIM_MU_BUFFER_TAGS) {
        mu->buffer[mu->buffered++] = (struct sim_mu_record){.id_size = id.size, .first = *read};
        memcpy(mu->buffer[at].id, id.data, id.size);
    }
    if (at < mu->buffered)
        mu->buffer[at].count++;
    buffer_free(&id);
    sim_a0_send(reader, 0x80, BYTES((uint8_t)(mu->buffered >> 8), (uint8_t)mu->buffered));
    acknowledge(reader);
}

static void end_custom(struct sim_reader *reader, unsigned reads) {
    (void)reads;
    const struct sim_mu *mu = reader->state;
    acknowledge(reader);
    if (!mu->run.omits_end_frame)
        sim_a0_send(reader, mu->run.code, BYTES(0x12));
}

static void begin_run(struct sim_reader *reader, uint8_t code, struct sim_mu_run run) {
    struct sim_mu *mu = reader->state;
    const char *when = value_text(reader->options, "acknowledges_start", "");
    mu->run = run;
    mu->run.pending_acknowledgement = text_equal(when, "never") ? 0 : code;
    if (text_equal(when, "first"))
        acknowledge(reader);
}

/* Starts on one antenna, or with 0 on those that 0x74 enabled. 0 `passes` runs until stopped. */
static void start_round(struct sim_reader *reader, uint8_t code, int antenna, unsigned passes,
                        struct sim_mu_run run) {
    const struct sim_mu *mu = reader->state;
    if (antenna > reader->antennas) {
        sim_a0_send(reader, code, BYTES(SIM_MU_BAD_PARAMETER));
        return;
    }
    unsigned antennas = antenna ? 1u << (antenna - 1) : mu->now.enabled;
    if (antennas & reader->unconnected)
        sim_a0_send(reader, code, BYTES(SIM_MU_NO_ANTENNA));
    if (!(antennas & ~reader->unconnected))
        return;
    run.antennas = antennas;
    begin_run(reader, code, run);
    sim_round_start(reader, &(struct sim_round){.query = query_of_run(reader, antennas),
                                                .passes = passes,
                                                .read = code == 0x80 ? store_read : send_read,
                                                .end = end_custom});
}

static void start_endless(struct sim_reader *reader, uint8_t code, struct bytes data) {
    uint8_t reply_code = code == 0x8B ? 0x89 : code;
    struct sim_mu_run run = {.code = reply_code, .has_session = code == 0x8B};
    if (run.has_session) {
        run.session = data.data[0];
        run.target = data.data[1];
    }
    start_round(reader, reply_code, data.data[data.size - 1], 0, run);
}

void sim_mu_start_streaming(struct sim_reader *reader) {
    start_endless(reader, 0x89, BYTES(1));
}

static void start_custom(struct sim_reader *reader, uint8_t code, struct bytes data) {
    static const uint8_t reply_codes[] = {0x8A, 0x53, 0x54, 0x55, 0x52, 0x53, 0x54, 0, 0, 0, 0x8A};
    uint8_t rounds = data.data[1], what = data.data[2], words = data.data[3];
    const char *plain_round = what == 0 ? value_text(reader->options, "plain_round", "") : "ends";
    if (text_equal(plain_round, "ignored"))
        return;
    if (what >= COUNT_OF(reply_codes) || !reply_codes[what] || rounds == 0 || words > 64 ||
        text_equal(plain_round, "refused")) {
        sim_a0_send(reader, code, BYTES(SIM_MU_BAD_PARAMETER));
        return;
    }
    bool is_endless = rounds == 0xFF || text_equal(plain_round, "endless");
    start_round(reader, code, data.data[0], is_endless ? 0 : rounds,
                (struct sim_mu_run){.code = reply_codes[what],
                                    .words = words,
                                    .omits_end_frame = text_equal(plain_round, "no_end_frame")});
}

static void switch_antenna(struct sim_reader *reader, unsigned reads) {
    (void)reads;
    struct sim_mu_run *run = &((struct sim_mu *)reader->state)->run;
    while (run->steps_done < run->steps) {
        const uint8_t *slot = run->slots[run->steps_done++ % run->slot_count];
        if (slot[0] == 0 || slot[1] == 0)
            continue;
        if (slot[0] > reader->antennas || !sim_antenna_is_connected(reader, slot[0])) {
            sim_a0_send(reader, 0x87, BYTES(SIM_MU_NO_ANTENNA));
            continue;
        }
        struct sim_query query = query_of_run(reader, 1u << (slot[0] - 1));
        sim_round_start(reader, &(struct sim_round){.query = query,
                                                    .passes = slot[1],
                                                    .read = send_read,
                                                    .end = switch_antenna});
        return;
    }
    acknowledge(reader);
    sim_a0_send(reader, 0x87, BYTES(0x13));
}

static void start_switching(struct sim_reader *reader, uint8_t code, struct bytes data) {
    struct cursor in = cursor_over(data);
    struct sim_mu_run run = {.code = code, .slot_count = cursor_u8(&in)};
    struct bytes slots = cursor_take(&in, run.slot_count * 2);
    cursor_u8(&in); /* the rest between antennas */
    run.has_session = true;
    run.session = cursor_u8(&in);
    run.target = cursor_u8(&in);
    run.steps = cursor_u8(&in) * run.slot_count;
    if (!cursor_is_done(&in) || run.slot_count == 0 || run.slot_count > SIM_MU_PORTS) {
        sim_a0_send(reader, code, BYTES(SIM_MU_FAILED));
        return;
    }
    memcpy(run.slots, slots.data, slots.size);
    begin_run(reader, code, run);
    switch_antenna(reader, 0);
}

static void stop(struct sim_reader *reader, uint8_t code, struct bytes data) {
    (void)data;
    struct sim_mu *mu = reader->state;
    if (sim_round_is_running(reader) &&
        mu->run.stops++ < value_int(reader->options, "ignored_stops", 0))
        return;
    sim_round_stop(reader);
    if (sim_mu_option(reader, "acknowledges_stop"))
        sim_a0_send(reader, code, BYTES(SIM_MU_DONE));
}

static void set_select(struct sim_reader *reader, uint8_t code, struct bytes data) {
    struct sim_mu *mu = reader->state;
    bool good = data.size >= 8 && data.size == 8 + (data.data[6] + 7u) / 8;
    if (good) {
        memcpy(mu->select, data.data, data.size);
        mu->select_size = data.size;
    }
    sim_a0_send(reader, code, BYTES(good ? SIM_MU_DONE : SIM_MU_BAD_PARAMETER));
}

static void get_select(struct sim_reader *reader, uint8_t code, struct bytes data) {
    (void)data;
    const struct sim_mu *mu = reader->state;
    sim_a0_send(reader, code, (struct bytes){mu->select, mu->select_size});
}

static void send_buffer(struct sim_reader *reader, uint8_t code, struct bytes data) {
    (void)data;
    struct sim_mu *mu = reader->state;
    if (mu->buffered == 0)
        sim_a0_send(reader, code, BYTES(0x38));
    for (const struct sim_mu_record *record = mu->buffer; record < mu->buffer + mu->buffered;
         record++) {
        unsigned count = record->count < 255 ? record->count : 255;
        struct buffer out = {0};
        buffer_add_u8(&out, (unsigned)record->id_size);
        buffer_add(&out, record->id, record->id_size);
        add_signal(reader, &out, &record->first);
        buffer_add_bytes(&out, BYTES((uint8_t)record->first.antenna, (uint8_t)count));
        sim_log_read(reader, &record->first, count);
        sim_mu_send_and_free(reader, code, &out);
    }
    if (code == 0x91)
        mu->buffered = 0;
}

static void count_buffer(struct sim_reader *reader, uint8_t code, struct bytes data) {
    (void)data;
    size_t count = ((const struct sim_mu *)reader->state)->buffered;
    sim_a0_send(reader, code, BYTES((uint8_t)(count >> 8), (uint8_t)count));
}

static void clear_buffer(struct sim_reader *reader, uint8_t code, struct bytes data) {
    (void)data;
    ((struct sim_mu *)reader->state)->buffered = 0;
    sim_a0_send(reader, code, BYTES(SIM_MU_DONE));
}

const struct sim_mu_command sim_mu_inventory_commands[] = {
    {0x80, 1, start_endless},
    {0x87, -1, start_switching},
    {0x89, 1, start_endless},
    {0x8A, 4, start_custom},
    {0x8B, 3, start_endless},
    {0x8C, 0, stop},
    {0x8D, -1, set_select},
    {0x8E, 0, get_select},
    {0x90, 0, send_buffer},
    {0x91, 0, send_buffer},
    {0x92, 0, count_buffer},
    {0x93, 0, clear_buffer},
    {0},
};
