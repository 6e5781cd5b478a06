/* Inventory that the host asks for, and the buffer. */
#include "base/clock.h"
#include "simulator/d840/state.h"

#include <string.h>

#define WITH_STATISTICS 0x80
#define WITH_FAST_ID 0x20
#define RECORD_ROOM (SIM_D840_MAX_DATA - 2)

enum {
    ENDED = 0x01,
    TIMED_OUT = 0x02,
    CONTINUES = 0x03,
    STATISTICS = 0x26,
    OFFSET_6B = 0x14
};

uint8_t sim_d840_antenna_byte(const struct sim_reader *reader, int antenna) {
    return (uint8_t)(sim_d840_has_option(reader, "antenna_index") ? antenna - 1
                                                                  : 1 << (antenna - 1));
}

uint8_t sim_d840_rssi_byte(const struct sim_read *read) {
    return (uint8_t)(read->rssi_dbm + 129);
}

bool sim_d840_id_of(const struct sim_d840_inventory *inventory, const struct sim_tag *tag,
                    struct bytes *id) {
    static const uint8_t hidden[SIM_MAX_EPC_BYTES] = {0};
    if (inventory->tid_words > 0 && tag->protocol == SIM_GEN2)
        return sim_tag_read(tag, 0, SIM_TID, inventory->tid_word, inventory->tid_words, id) ==
               SIM_ACCESS_OK;
    *id = sim_tag_epc(tag);
    if (tag->read_protected)
        id->data = hidden;
    return true;
}

bool sim_d840_take_mask(struct cursor *in, struct sim_mask *mask) {
    unsigned bank = cursor_u8(in);
    unsigned bit = cursor_u16(in);
    unsigned bits = cursor_u8(in);
    struct bytes data = cursor_take(in, (bits + 7) / 8);
    if (bank < SIM_EPC || bank > SIM_USER || bit > 16383 || in->overrun)
        return false;
    *mask = sim_mask_of((enum sim_bank)bank, bit, bits, data);
    return true;
}

static bool take_antenna(struct sim_d840_call *call, struct sim_d840_inventory *inventory) {
    struct cursor *in = &call->in;
    inventory->target = cursor_u8(in);
    int antenna = cursor_u8(in);
    inventory->time_ms = cursor_u8(in) * 100;
    inventory->query.antennas = 1U << (antenna & 7);
    return inventory->target <= 1 && antenna >= 0x80 &&
           antenna < 0x80 + sim_d840_ports(call->reader);
}

static struct sim_d840_inventory default_inventory(const struct sim_d840_call *call) {
    return (struct sim_d840_inventory){.code = call->code,
                                       .query = {.antennas = call->self->antennas, .q = 4},
                                       .time_ms = call->self->flash.scan_time * 100};
}

/* Nothing marks the optional parts: only the size of the command tells which are there. */
static bool starts_with_mask(const struct sim_d840_call *call) {
    size_t size = call->in.rest.size;
    if (call->code == 0x19)
        return size != 8 && size != 11;
    return call->code != 0x1B && size >= 4 &&
           (size != 5 || call->code == 0x75 || call->in.rest.data[3] < 0x80);
}

int sim_d840_take_inventory_args(struct sim_d840_call *call, bool has_antenna,
                                 struct sim_d840_inventory *inventory) {
    struct cursor *in = &call->in;
    *inventory = default_inventory(call);
    inventory->q = cursor_u8(in);
    inventory->session = cursor_u8(in);
    bool is_listing = call->code != 0x19 && call->code != 0x1B;
    unsigned flags = call->code == 0x01 ? 0xE0 : is_listing ? 0x40 : 0x80;
    bool is_valid = (inventory->q & ~flags) <= 15 &&
                    (inventory->session <= 3 || (is_listing && inventory->session == 0xFF));
    if (starts_with_mask(call))
        is_valid &= sim_d840_take_mask(in, &inventory->query.mask);
    if (call->code == 0x19) {
        inventory->read_bank = (enum sim_bank)cursor_u8(in);
        inventory->read_word = cursor_u16(in);
        inventory->read_words = cursor_u8(in);
        inventory->password = cursor_u32(in);
        is_valid &= inventory->read_bank <= SIM_USER && inventory->read_words - 1 < 120;
    } else if (is_listing && (in->rest.size == 2 || in->rest.size == 5)) {
        inventory->tid_word = cursor_u8(in);
        inventory->tid_words = cursor_u8(in);
        is_valid &= inventory->tid_words <= 15;
    }
    if (has_antenna && in->rest.size > 0)
        is_valid &= take_antenna(call, inventory);
    /* With session FF the reader chooses, and is taken to choose well. */
    bool chooses = inventory->session == 0xFF;
    inventory->query.session = chooses ? 1 : inventory->session & 3;
    inventory->query.target = chooses ? SIM_TARGET_BOTH : (enum sim_target)(inventory->target & 1);
    inventory->query.q = inventory->q & 0x0F;
    if (!cursor_is_done(in))
        return SIM_D840_BAD_LENGTH;
    return is_valid ? SIM_D840_OK : SIM_D840_BAD_PARAMETER;
}

static void send_batch(struct sim_reader *reader, int status) {
    struct sim_d840 *self = reader->state;
    struct sim_d840_batch *batch = &self->batch;
    struct buffer data = {0};
    if (!self->is_old)
        buffer_add_u8(&data, sim_d840_antenna_byte(reader, batch->antenna));
    if (self->inventory.code != 0x50)
        buffer_add_u8(&data, batch->count);
    buffer_add_bytes(&data, buffer_bytes(&batch->records));
    if (status != CONTINUES && sim_d840_has_option(reader, "trailing_byte"))
        buffer_add_u8(&data, 0xC7);
    for (size_t i = 0; i < batch->read_count; i++)
        sim_log_read(reader, &batch->reads[i], 1);
    if (self->inventory.code == 0x50)
        status = SIM_D840_OK;
    sim_d840_reply(reader, self->inventory.code,
                   status + (self->inventory.code == 0x51 ? OFFSET_6B : 0), buffer_bytes(&data));
    buffer_free(&data);
    batch->records.size = batch->read_count = batch->count = 0;
}

/* Frees `record`. */
static void add_record(struct sim_reader *reader, int antenna, struct buffer *record) {
    struct sim_d840_batch *batch = &((struct sim_d840 *)reader->state)->batch;
    if (batch->count > 0 &&
        (antenna != batch->antenna || batch->records.size + record->size > RECORD_ROOM ||
         sim_d840_has_option(reader, "one_per_frame")))
        send_batch(reader, CONTINUES);
    batch->antenna = antenna;
    batch->count++;
    buffer_add_bytes(&batch->records, buffer_bytes(record));
    buffer_free(record);
}

static struct bytes fast_id_of(const struct sim_d840_inventory *inventory,
                               const struct sim_tag *tag) {
    struct bytes tid = sim_tag_bank(tag, SIM_TID);
    bool is_impinj =
        tid.size >= 12 && bytes_start_with(tid, BYTES(0xE2, 0x80)) && tid.data[2] >> 4 == 1;
    bool is_wanted = inventory->code == 0x01 && (inventory->q & WITH_FAST_ID);
    return is_impinj && is_wanted ? bytes_slice(tid, 0, 12) : NO_BYTES;
}

static void add_memory_packet(struct sim_reader *reader, const struct sim_read *read) {
    struct sim_d840 *self = reader->state;
    const struct sim_d840_inventory *inventory = &self->inventory;
    struct bytes memory;
    if (read->tag->read_protected ||
        sim_tag_read(read->tag, inventory->password, inventory->read_bank, inventory->read_word,
                     inventory->read_words, &memory) != SIM_ACCESS_OK)
        return;
    struct buffer packet = {0};
    buffer_add_u8(&packet, 0x80 | self->packets++ % 128);
    buffer_add_u8(&packet, (unsigned)memory.size);
    buffer_add_bytes(&packet, memory);
    buffer_add_u8(&packet, sim_d840_rssi_byte(read));
    add_record(reader, read->antenna, &packet);
}

static void list_read(struct sim_reader *reader, const struct sim_read *read) {
    struct sim_d840 *self = reader->state;
    uint8_t code = self->inventory.code;
    struct bytes id;
    if (!sim_d840_id_of(&self->inventory, read->tag, &id))
        return;
    struct bytes tid = fast_id_of(&self->inventory, read->tag);
    bool has_phase = code == 0x01 && sim_d840_has_option(reader, "phase");
    struct buffer record = {0};
    if (code == 0x19)
        buffer_add_u8(&record, self->packets++ % 128);
    buffer_add_u8(&record,
                  (unsigned)(id.size + tid.size) | (tid.size ? 0x80 : 0) | (has_phase ? 0x40 : 0));
    buffer_add_bytes(&record, id);
    buffer_add_bytes(&record, tid);
    if (!self->is_old || self->is_188)
        buffer_add_u8(&record, sim_d840_rssi_byte(read));
    if (has_phase) {
        buffer_add_big(&record, sim_random(reader, 0x10000), 4);
        buffer_add_big(&record, 902750 + 500 * sim_random(reader, 50), 3);
    }
    add_record(reader, read->antenna, &record);
    self->batch.reads[self->batch.read_count++] = *read;
    if (code == 0x19)
        add_memory_packet(reader, read);
    if (code == 0x0F || code == 0x50) {
        sim_round_stop(reader);
        send_batch(reader, ENDED);
    }
}

static void send_statistics(struct sim_reader *reader, unsigned reads, int64_t elapsed_ms) {
    const struct sim_d840 *self = reader->state;
    int64_t rate = (int64_t)reads * 1000 / (elapsed_ms + 1);
    struct buffer data = {0};
    buffer_add_u8(&data, self->inventory.query.antennas);
    buffer_add_big(&data, rate < 0xFFFF ? (uint64_t)rate : 0xFFFF, 2);
    buffer_add_big(&data, reads, 4);
    sim_d840_reply(reader, self->inventory.code, STATISTICS, buffer_bytes(&data));
    buffer_free(&data);
}

static void end_list(struct sim_reader *reader, unsigned reads) {
    struct sim_d840 *self = reader->state;
    const struct sim_d840_inventory *inventory = &self->inventory;
    if (reads == 0 && (self->is_old || inventory->code == 0x0F || inventory->code == 0x50)) {
        sim_d840_reply(reader, inventory->code, SIM_D840_NO_TAG, NO_BYTES);
        return;
    }
    int64_t elapsed_ms = clock_mono_ms() - self->started_ms;
    bool has_statistics = inventory->q & WITH_STATISTICS;
    bool statistics_first = sim_d840_has_option(reader, "statistics_first");
    if (self->batch.count > 0 && sim_d840_has_option(reader, "one_per_frame"))
        send_batch(reader, CONTINUES);
    if (has_statistics && statistics_first)
        send_statistics(reader, reads, elapsed_ms);
    send_batch(reader,
               inventory->time_ms > 0 && elapsed_ms >= inventory->time_ms ? TIMED_OUT : ENDED);
    if (has_statistics && !statistics_first)
        send_statistics(reader, reads, elapsed_ms);
}

static void buffer_read(struct sim_reader *reader, const struct sim_read *read) {
    struct sim_d840 *self = reader->state;
    bool is_long = self->flash.long_buffer;
    struct bytes id;
    if (!sim_d840_id_of(&self->inventory, read->tag, &id) || (!is_long && id.size > 16))
        return;
    struct sim_d840_record *record = self->buffer;
    while (record < self->buffer + self->buffered &&
           !bytes_equal(id, (struct bytes){record->id, record->size}))
        record++;
    if (record == self->buffer + self->buffered) {
        if (self->buffered == (is_long ? 160 : SIM_D840_BUFFER_TAGS))
            return;
        self->buffered++;
        *record = (struct sim_d840_record){.first = *read, .size = (uint8_t)id.size};
        memcpy(record->id, id.data, id.size);
    }
    record->antennas |= sim_d840_antenna_byte(reader, read->antenna);
    record->count += record->count < 0xFF;
}

static void end_buffering(struct sim_reader *reader, unsigned reads) {
    const struct sim_d840 *self = reader->state;
    sim_d840_reply(reader, 0x18, SIM_D840_OK,
                   BYTES((uint8_t)(self->buffered >> 8), (uint8_t)self->buffered,
                         (uint8_t)(reads >> 8), (uint8_t)reads));
}

static int start_round(struct sim_d840_call *call, const struct sim_d840_inventory *inventory) {
    struct sim_d840 *self = call->self;
    if (sim_d840_antennas_missing(call->reader, inventory->query.antennas))
        return SIM_D840_NO_ANTENNA;
    bool buffers = call->code == 0x18;
    if (call->code == 0x01)
        self->buffered = 0;
    self->inventory = *inventory;
    self->started_ms = clock_mono_ms();
    self->packets = 0;
    self->batch.antenna = __builtin_ffs((int)inventory->query.antennas);
    sim_round_start(call->reader, &(struct sim_round){
                                      .query = inventory->query,
                                      .passes = buffers && inventory->time_ms > 0 ? 0 : 1,
                                      .duration_ms = inventory->time_ms,
                                      .read = buffers ? buffer_read : list_read,
                                      .end = buffers ? end_buffering : end_list,
                                  });
    return SIM_D840_LATER;
}

static bool shows_public_memory(struct sim_reader *reader, const struct sim_tag *tag) {
    (void)reader;
    return tag->qt_control & 1;
}

static int start_inventory(struct sim_d840_call *call) {
    if (call->code == 0x19 && sim_d840_has_option(call->reader, "no_mixed_inventory"))
        return SIM_D840_BAD_COMMAND;
    struct sim_d840_inventory inventory;
    int status = sim_d840_take_inventory_args(call, true, &inventory);
    if (call->code == 0x1B)
        inventory.query.accepts = shows_public_memory;
    return status == SIM_D840_OK ? start_round(call, &inventory) : status;
}

static int start_default_inventory(struct sim_d840_call *call) {
    struct sim_d840_inventory inventory = default_inventory(call);
    inventory.query.protocol = call->code == 0x50 ? SIM_6B : SIM_GEN2;
    return start_round(call, &inventory);
}

/* uhfreader18 takes no data, and uhfreader188 takes Q and session. */
static int start_old_inventory(struct sim_d840_call *call) {
    struct sim_d840_inventory inventory = default_inventory(call);
    if (call->self->is_188) {
        inventory.q = inventory.query.q = cursor_u8(&call->in);
        inventory.session = inventory.query.session = cursor_u8(&call->in);
    }
    if (!cursor_is_done(&call->in))
        return SIM_D840_BAD_LENGTH;
    if (inventory.q > 15 || inventory.session > 3)
        return SIM_D840_BAD_PARAMETER;
    return start_round(call, &inventory);
}

static bool meets_epc_condition(struct sim_reader *reader, const struct sim_tag *tag) {
    const struct sim_d840 *self = reader->state;
    return sim_tag_matches(tag, &self->inventory.compared) != self->inventory.condition;
}

static int inventory_by_epc(struct sim_d840_call *call) {
    struct sim_d840_inventory inventory = default_inventory(call);
    inventory.condition = cursor_u8(&call->in);
    unsigned bits = cursor_u16(&call->in);
    unsigned bit = cursor_u16(&call->in);
    struct bytes data = cursor_take(&call->in, (bits + 7) / 8);
    if (!cursor_is_done(&call->in))
        return SIM_D840_BAD_LENGTH;
    if (inventory.condition > 1 || bits == 0 || bit + bits > 496)
        return SIM_D840_BAD_PARAMETER;
    inventory.compared = sim_mask_of(SIM_EPC, 32 + bit, bits, data);
    inventory.query.accepts = meets_epc_condition;
    return start_round(call, &inventory);
}

static bool meets_6b_condition(struct sim_reader *reader, const struct sim_tag *tag) {
    const struct sim_d840_inventory *inventory =
        &((const struct sim_d840 *)reader->state)->inventory;
    struct bytes memory = bytes_slice(sim_tag_bank(tag, SIM_USER), inventory->compared.bit / 8, 8);
    int order = 0;
    for (size_t i = 0; i < memory.size && order == 0; i++) {
        if (inventory->compared_bytes & 0x80 >> i)
            order = memory.data[i] - inventory->compared.data[i];
    }
    const bool outcomes[] = {order == 0, order != 0, order > 0, order < 0};
    return outcomes[inventory->condition];
}

static int inventory_6b(struct sim_d840_call *call) {
    struct sim_d840_inventory inventory = default_inventory(call);
    inventory.condition = cursor_u8(&call->in);
    unsigned address = cursor_u8(&call->in);
    inventory.compared_bytes = cursor_u8(&call->in);
    inventory.compared = sim_mask_of(SIM_USER, address * 8, 64, cursor_take_rest(&call->in));
    inventory.query.protocol = SIM_6B;
    inventory.query.accepts = meets_6b_condition;
    return inventory.condition <= 3 ? start_round(call, &inventory) : SIM_D840_BAD_PARAMETER;
}

static int read_buffer(struct sim_d840_call *call) {
    struct buffer *out = &call->out;
    buffer_add_u8(out, 0);
    for (size_t i = 0; i < call->self->buffered; i++) {
        struct sim_d840_record *record = &call->self->buffer[i];
        if (out->size + record->size + 4 > SIM_D840_MAX_DATA) {
            sim_d840_reply(call->reader, call->code, CONTINUES, buffer_bytes(out));
            out->size = 0;
            buffer_add_u8(out, 0);
        }
        out->data[0]++;
        buffer_add_bytes(out, BYTES(record->antennas, record->size));
        buffer_add(out, record->id, record->size);
        buffer_add_bytes(out, BYTES(sim_d840_rssi_byte(&record->first), (uint8_t)record->count));
        if (record->count > record->logged)
            sim_log_read(call->reader, &record->first, record->count - record->logged);
        record->logged = record->count;
    }
    return ENDED;
}

static int clear_buffer(struct sim_d840_call *call) {
    call->self->buffered = 0;
    return SIM_D840_OK;
}

static int count_buffer(struct sim_d840_call *call) {
    buffer_add_big(&call->out, call->self->buffered, 2);
    return SIM_D840_OK;
}

const struct sim_d840_command sim_d840_inventory_commands[] = {
    {0x01, SIM_D840_ANY_SIZE, start_inventory, SIM_D840_NEW},
    {0x01, SIM_D840_ANY_SIZE, start_old_inventory, SIM_D840_OLD},
    {0x0F, 0, start_default_inventory, SIM_D840_BOTH},
    {0x18, SIM_D840_ANY_SIZE, start_inventory, SIM_D840_NEW},
    {0x19, SIM_D840_ANY_SIZE, start_inventory, SIM_D840_NEW},
    {0x1A, SIM_D840_ANY_SIZE, inventory_by_epc, SIM_D840_NEW},
    {0x1B, SIM_D840_ANY_SIZE, start_inventory, SIM_D840_NEW},
    {0x50, 0, start_default_inventory, SIM_D840_NEW},
    {0x51, 11, inventory_6b, SIM_D840_NEW},
    {0x72, 0, read_buffer, SIM_D840_NEW},
    {0x73, 0, clear_buffer, SIM_D840_NEW},
    {0x74, 0, count_buffer, SIM_D840_NEW},
    {0},
};
