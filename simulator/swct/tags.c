/* Inventory, pushed tags and tag commands of the simulated SW/CT reader. A record is
 *
 *     u8 length of the rest, type, antenna, EPC, RSSI */
#include "base/clock.h"
#include "simulator/swct/state.h"

#include <string.h>

#define INVENTORY 0x01
#define PUSHED_TAGS 0x45
#define GEN2_RECORD 0x01
#define RSSI_OFFSET 130 /* the real unit is unknown; this gives values like those captured */
#define GATHER_MS 5
#define TRIGGER_PIN 1
#define MAX_RECORD_BYTES (4 + SIM_MAX_EPC_BYTES)
/* What address, command, status, serial number, count and sum leave of a frame. */
#define RECORDS_ROOM (SWCT_MAX_LENGTH - 12)

static struct sim_query query_of(const struct sim_swct *swct) {
    const uint8_t *flash = swct->flash;
    return (struct sim_query){.antennas =
                                  flash[SWCT_ANTENNAS_HIGH] * 256U + flash[SWCT_ANTENNAS_LOW],
                              .session = flash[SWCT_SESSION],
                              .q = flash[SWCT_Q]};
}

void sim_swct_send_reads(struct sim_reader *reader) {
    struct sim_swct *swct = reader->state;
    if (!swct->read_count && !swct->in_inventory)
        return;
    struct buffer data = {0};
    if (!swct->in_inventory)
        sim_swct_add_serial(reader, &data);
    if (swct->read_count)
        buffer_add_big(&data, swct->read_count, swct->in_inventory ? 2 : 1);
    buffer_add_bytes(&data, buffer_bytes(&swct->records));
    for (unsigned i = 0; i < swct->read_count; i++)
        sim_log_read(reader, &swct->reads[i], 1);
    sim_swct_send(reader, swct->in_inventory ? INVENTORY : PUSHED_TAGS,
                  swct->read_count ? SWCT_DONE : SWCT_FAILED, buffer_bytes(&data));
    buffer_free(&data);

    if (swct->in_inventory)
        sim_round_stop(reader);
    sim_cancel(reader, sim_swct_send_reads);
    swct->in_inventory = false;
    swct->records.size = swct->read_count = 0;
}

/* Sends the frame once another record might not fit. */
static void add_record(struct sim_reader *reader, const struct sim_read *read) {
    struct sim_swct *swct = reader->state;
    struct bytes epc = sim_tag_epc(read->tag);
    buffer_add_bytes(&swct->records,
                     BYTES((uint8_t)(epc.size + 3), GEN2_RECORD, (uint8_t)read->antenna));
    buffer_add_bytes(&swct->records, epc);
    buffer_add_u8(&swct->records, (uint8_t)(read->rssi_dbm + RSSI_OFFSET));
    swct->reads[swct->read_count++] = *read;
    if (swct->records.size + MAX_RECORD_BYTES > RECORDS_ROOM)
        sim_swct_send_reads(reader);
}

static void end_inventory(struct sim_reader *reader, unsigned reads) {
    (void)reads;
    sim_swct_send_reads(reader);
}

enum sim_swct_status sim_swct_start_inventory(struct sim_reader *reader) {
    struct sim_swct *swct = reader->state;
    if (swct->flash[SWCT_MODE] != SWCT_ANSWER ||
        value_bool(reader->options, "no_answer_mode", false))
        return SWCT_FAILED;
    swct->in_inventory = true;
    sim_round_start(reader, &(struct sim_round){.query = query_of(swct),
                                                .passes = 1,
                                                .read = add_record,
                                                .end = end_inventory});
    return SWCT_NO_REPLY;
}

static bool passes_filter(struct sim_reader *reader, const struct sim_tag *tag) {
    const struct sim_swct *swct = reader->state;
    int64_t pushed_ms = 0;
    if (tag->index < swct->pushed_ms.size / sizeof pushed_ms)
        memcpy(&pushed_ms, swct->pushed_ms.data + tag->index * sizeof pushed_ms, sizeof pushed_ms);
    return !pushed_ms || clock_mono_ms() - pushed_ms >= 1000 * (int64_t)swct->flash[SWCT_FILTER];
}

static void push_read(struct sim_reader *reader, const struct sim_read *read) {
    struct sim_swct *swct = reader->state;
    int64_t now_ms = clock_mono_ms();
    size_t at = read->tag->index * sizeof now_ms;
    while (swct->pushed_ms.size <= at)
        buffer_add_big(&swct->pushed_ms, 0, sizeof now_ms);
    memcpy(swct->pushed_ms.data + at, &now_ms, sizeof now_ms);
    if (!swct->read_count)
        sim_after(reader, GATHER_MS, sim_swct_send_reads);
    add_record(reader, read);
}

bool sim_swct_is_pushing(const struct sim_reader *reader) {
    const struct sim_swct *swct = reader->state;
    if (swct->flash[SWCT_MODE] == SWCT_TRIGGER)
        return reader->inputs >> TRIGGER_PIN & 1;
    return swct->flash[SWCT_MODE] == SWCT_ACTIVE && !swct->is_stopped;
}

void sim_swct_update_pushing(struct sim_reader *reader) {
    const struct sim_swct *swct = reader->state;
    if (swct->in_inventory)
        return;
    struct sim_round round = {.query = query_of(swct), .read = push_read};
    round.query.accepts = passes_filter;
    /* Tags that go to another interface are seen by nobody, so they need not be read. */
    if (sim_swct_is_pushing(reader) &&
        swct->flash[SWCT_INTERFACE] == sim_swct_host_interface(reader))
        sim_round_start(reader, &round);
    else
        sim_round_stop(reader);
}

enum sim_swct_status sim_swct_access_tag(struct sim_reader *reader, bool writes, struct bytes data,
                                         struct buffer *reply) {
    struct cursor cursor = cursor_over(data);
    uint8_t bank = cursor_u8(&cursor);
    uint8_t word = cursor_u8(&cursor);
    uint8_t words = cursor_u8(&cursor);
    uint32_t password = cursor_u32(&cursor);
    struct bytes content = cursor_take(&cursor, writes ? 2 * (size_t)words : 0);
    struct sim_query query = query_of(reader->state);
    struct sim_read read = {0};
    if (!cursor_is_done(&cursor) || bank >= SIM_BANKS || !words ||
        !sim_first_tag(reader, &query, &read))
        return SWCT_FAILED;
    if (writes)
        return sim_tag_write(read.tag, password, bank, word, content) ? SWCT_FAILED : SWCT_DONE;
    if (sim_tag_read(read.tag, password, bank, word, words, &content))
        return SWCT_FAILED;
    buffer_add_bytes(reply, content);
    return SWCT_DONE;
}
