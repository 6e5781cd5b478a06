/* Inventory: in real time (89, 8B), switching antennas (8A), into the buffer (80, 90 to 93), and of
 * ISO 18000-6B tags (B0). */
#include "simulator/r600/state.h"

#include "base/clock.h"

#include <string.h>

/* A pass over very many tags is cut short after this time. */
#define LONGEST_PASS_MS 500
#define SHORTEST_ROUND 0xFF
#define FAST_TID_BYTES 12
#define FIRST_Q 4

static bool has_fast_tid(const struct sim_tag *tag) {
    struct bytes tid = sim_tag_bank(tag, SIM_TID);
    return bytes_start_with(tid, BYTES(0xE2, 0x80, 0x11)) && tid.size >= FAST_TID_BYTES &&
           sim_tag_epc(tag).size + 2 + FAST_TID_BYTES <= SIM_MAX_EPC_BYTES;
}

static struct sim_r600_answer answer_of(const struct sim_r600 *r600, const struct sim_tag *tag) {
    const uint8_t *bank = sim_tag_bank(tag, SIM_EPC).data;
    struct sim_r600_answer answer = {.size = 2 + sim_tag_epc(tag).size};
    memcpy(answer.data, bank + 2, answer.size);
    if (r600->fast_tid && has_fast_tid(tag)) {
        memcpy(answer.data + answer.size, bank, 2);
        memcpy(answer.data + answer.size + 2, sim_tag_bank(tag, SIM_TID).data, FAST_TID_BYTES);
        answer.size += 2 + FAST_TID_BYTES;
        answer.data[0] += (2 + FAST_TID_BYTES) / 2 << 3;
    }
    return answer;
}

uint8_t sim_r600_upper_antenna_bit(int antenna) {
    return antenna > 4 ? 0x80 : 0;
}

/* The manual's table skips -40 dBm. */
static uint8_t rssi_byte(const struct sim_read *read) {
    int value = read->rssi_dbm + (read->rssi_dbm > -41 ? 129 : 130);
    return (uint8_t)(value | sim_r600_upper_antenna_bit(read->antenna));
}

static void send_tag(struct sim_reader *reader, const struct sim_read *read) {
    struct sim_r600 *r600 = reader->state;
    struct sim_r600_answer answer = answer_of(r600, read->tag);
    uint8_t data[sizeof answer.data + 4] = {sim_r600_freq_ant_byte(reader, read->antenna)};
    size_t size = 1 + answer.size;
    memcpy(data + 1, answer.data, answer.size);
    data[size++] = rssi_byte(read);
    if (value_bool(reader->options, "phase", false)) {
        data[size++] = (uint8_t)sim_random(reader, 16);
        data[size++] = (uint8_t)sim_random(reader, 256);
    }
    sim_log_read(reader, read, 1);
    sim_r600_reply(reader, r600->round.code, (struct bytes){data, size});
}

static void send_6b_tag(struct sim_reader *reader, const struct sim_read *read) {
    uint8_t data[1 + SIM_UID_BYTES] = {(uint8_t)(read->antenna - 1)};
    memcpy(data + 1, sim_tag_epc(read->tag).data, SIM_UID_BYTES);
    sim_log_read(reader, read, 1);
    sim_r600_reply(reader, 0xB0, (struct bytes){data, sizeof data});
}

/* Tags with the same PC and EPC share one record of the buffer. */
static void buffer_tag(struct sim_reader *reader, const struct sim_read *read) {
    struct sim_r600 *r600 = reader->state;
    struct sim_r600_answer answer = answer_of(r600, read->tag);
    for (size_t i = 0; i < r600->buffered; i++) {
        struct sim_r600_buffered *entry = &r600->buffer[i];
        if (!memcmp(entry->answer.data, answer.data, answer.size)) {
            if (entry->count < 0xFF)
                entry->count++;
            return;
        }
    }
    if (r600->buffered < R600_BUFFER_TAGS)
        r600->buffer[r600->buffered++] = (struct sim_r600_buffered){
            answer, *read, sim_r600_freq_ant_byte(reader, read->antenna), 1};
}

static void add_summary(const struct sim_reader *reader, struct buffer *out) {
    const struct sim_r600 *r600 = reader->state;
    const struct sim_r600_round *round = &r600->round;
    bool old = value_bool(reader->options, "old_end_frames", false);
    uint64_t elapsed_ms = (uint64_t)(clock_mono_ms() - round->started_ms) + 1;
    if (round->code == 0x8A) {
        buffer_add_big(out, round->reads, old ? 4 : 3);
        buffer_add_big(out, elapsed_ms, 4);
        return;
    }
    buffer_add_u8(out, (unsigned)r600->antenna - 1);
    if (round->code == 0xB0) {
        buffer_add_u8(out, round->reads & 0xFF);
        return;
    }
    if (round->code == 0x80)
        buffer_add_big(out, r600->buffered, 2);
    if (round->code != 0x89 || !old)
        buffer_add_big(out, 1000 * (uint64_t)round->reads / elapsed_ms, 2);
    buffer_add_big(out, round->reads, 4);
}

static void end_round(struct sim_reader *reader, unsigned reads) {
    struct sim_r600_round *round = &((struct sim_r600 *)reader->state)->round;
    struct buffer summary = {0};
    round->reads += reads;
    add_summary(reader, &summary);
    sim_r600_reply(reader, round->code, buffer_bytes(&summary));
    buffer_free(&summary);
    round->code = 0;
}

static struct sim_round passes_on(int antenna, uint8_t repeat) {
    unsigned passes = repeat && repeat != SHORTEST_ROUND ? repeat : 1;
    return (struct sim_round){
        .query = {.antennas = 1U << (antenna - 1), .q = FIRST_Q},
        .passes = passes,
        .duration_ms = (int)passes * LONGEST_PASS_MS,
        .read = send_tag,
        .end = end_round,
    };
}

void sim_r600_stop_round(struct sim_reader *reader) {
    ((struct sim_r600 *)reader->state)->round = (struct sim_r600_round){0};
    sim_round_stop(reader);
}

static void begin_round(struct sim_reader *reader, uint8_t code) {
    struct sim_r600 *r600 = reader->state;
    sim_r600_stop_round(reader);
    r600->round = (struct sim_r600_round){.code = code, .started_ms = clock_mono_ms()};
    if (code != 0x80 && code != 0xB0)
        r600->buffered = 0;
}

/* Only command 8B names a session. The others are taken to use session 0. */
static struct sim_query session_query(const struct sim_r600 *r600) {
    return (struct sim_query){.antennas = 1U << (r600->antenna - 1),
                              .session = r600->session,
                              .target = (enum sim_target)r600->target,
                              .q = FIRST_Q};
}

void sim_r600_start_endless_round(struct sim_reader *reader) {
    struct sim_r600 *r600 = reader->state;
    begin_round(reader, 0x8B);
    r600->round.endless = true;
    sim_round_start(reader, &(struct sim_round){.query = session_query(r600), .read = send_tag});
}

static int take_inventory(struct sim_reader *reader, uint8_t code, struct cursor *data) {
    struct sim_r600 *r600 = reader->state;
    uint8_t repeat = cursor_u8(data);
    struct sim_round round = passes_on(r600->antenna, repeat);
    if (sim_r600_antenna_missing(reader, r600->antenna))
        return R600_ANTENNA_MISSING;
    if (code == 0x8B && repeat == SHORTEST_ROUND) {
        sim_r600_start_endless_round(reader);
        return 0;
    }
    if (code == 0x8B)
        round.query = session_query(r600);
    if (code == 0x80)
        round.read = buffer_tag;
    if (code == 0xB0) {
        round.query.protocol = SIM_6B;
        round.read = send_6b_tag;
    }
    begin_round(reader, code);
    sim_round_start(reader, &round);
    return 0;
}

static int take_session_inventory(struct sim_reader *reader, uint8_t code, struct cursor *data) {
    struct sim_r600 *r600 = reader->state;
    uint8_t session = cursor_u8(data);
    uint8_t target = cursor_u8(data);
    if (session > 3 || target > 1)
        return R600_BAD_PARAMETER;
    r600->session = session;
    r600->target = target;
    return take_inventory(reader, code, data);
}

static void switch_antenna(struct sim_reader *reader);

static void leave_antenna(struct sim_reader *reader, unsigned reads) {
    struct sim_r600_round *round = &((struct sim_r600 *)reader->state)->round;
    round->reads += reads;
    sim_after(reader, round->rest_ms, switch_antenna);
}

static void switch_antenna(struct sim_reader *reader) {
    struct sim_r600_round *round = &((struct sim_r600 *)reader->state)->round;
    while (round->slots_left) {
        const uint8_t *slot = &round->slots[2 * (round->next_slot++ % round->slot_count)];
        round->slots_left--;
        if (slot[0] >= reader->antennas)
            continue;
        if (sim_r600_antenna_missing(reader, slot[0] + 1)) {
            sim_r600_reply(reader, 0x8A, BYTES(slot[0], R600_ANTENNA_MISSING));
            continue;
        }
        struct sim_round passes = passes_on(slot[0] + 1, slot[1]);
        passes.end = leave_antenna;
        sim_round_start(reader, &passes);
        return;
    }
    end_round(reader, 0);
}

static int take_switching_inventory(struct sim_reader *reader, uint8_t code, struct cursor *data) {
    struct sim_r600_round *round = &((struct sim_r600 *)reader->state)->round;
    struct bytes slots = cursor_take(data, data->rest.size - 2);
    if (slots.size != 2 * 4 && (slots.size != 2 * 8 || reader->antennas <= 4))
        return R600_BAD_PARAMETER;
    begin_round(reader, code);
    memcpy(round->slots, slots.data, slots.size);
    round->slot_count = slots.size / 2;
    round->rest_ms = cursor_u8(data);
    round->slots_left = round->slot_count * cursor_u8(data);
    switch_antenna(reader);
    return 0;
}

static void send_buffered(struct sim_reader *reader, uint8_t code,
                          const struct sim_r600_buffered *entry) {
    const struct sim_r600 *r600 = reader->state;
    struct bytes answer = {entry->answer.data, entry->answer.size};
    struct buffer record = {0};
    buffer_add_big(&record, r600->buffered, 2);
    buffer_add_u8(&record, (unsigned)answer.size + 2);
    buffer_add_bytes(&record, answer);
    buffer_add_big(&record, sim_crc_ccitt(0xFFFF, answer) ^ 0xFFFFU, 2);
    buffer_add_bytes(
        &record, BYTES(rssi_byte(&entry->first_read), entry->channel_and_antenna, entry->count));
    sim_log_read(reader, &entry->first_read, entry->count);
    sim_r600_reply(reader, code, buffer_bytes(&record));
    buffer_free(&record);
}

static int get_buffer(struct sim_reader *reader, uint8_t code, struct cursor *data) {
    (void)data;
    struct sim_r600 *r600 = reader->state;
    if (!r600->buffered)
        return R600_BUFFER_EMPTY;
    for (size_t i = 0; i < r600->buffered; i++)
        send_buffered(reader, code, &r600->buffer[i]);
    if (code == 0x91)
        r600->buffered = 0;
    return value_bool(reader->options, "buffer_status", false) ? R600_SUCCESS : 0;
}

static int count_buffer(struct sim_reader *reader, uint8_t code, struct cursor *data) {
    (void)data;
    size_t count = ((const struct sim_r600 *)reader->state)->buffered;
    return sim_r600_reply(reader, code, BYTES((uint8_t)(count >> 8), (uint8_t)count));
}

static int clear_buffer(struct sim_reader *reader, uint8_t code, struct cursor *data) {
    (void)code, (void)data;
    ((struct sim_r600 *)reader->state)->buffered = 0;
    return R600_SUCCESS;
}

const struct sim_r600_command sim_r600_inventory_commands[] = {
    {0x80, 1, 1, take_inventory},
    {0x89, 1, 1, take_inventory},
    {0x8A, 10, 18, take_switching_inventory},
    {0x8B, 3, 3, take_session_inventory},
    {0x90, 0, 0, get_buffer},
    {0x91, 0, 0, get_buffer},
    {0x92, 0, 0, count_buffer},
    {0x93, 0, 0, clear_buffer},
    {0xB0, 0, 0, take_inventory},
    {0},
};
