/* The tag buffer. With the read filter on, a read joins the record that has its EPC, unless the
 * reader's keys keep antennas or embedded data apart, or that record's count is full. */
#include "simulator/mercury/state.h"

#include <string.h>

#define FETCH_HEADER 4
#define FETCH_AGAIN 1

size_t sim_mercury_record_count(const struct sim_reader *reader) {
    const struct sim_mercury *mercury = reader->state;
    return mercury->records.size / sizeof(struct sim_mercury_record);
}

struct sim_mercury_record *sim_mercury_records(const struct sim_reader *reader) {
    return (void *)((const struct sim_mercury *)reader->state)->records.data;
}

static bool can_merge(const uint8_t *keys, const struct sim_mercury_record *kept,
                      const struct sim_mercury_record *read) {
    return kept->count < UINT8_MAX && kept->read.despite_pause == read->read.despite_pause &&
           bytes_equal((struct bytes){kept->id, kept->id_size},
                       (struct bytes){read->id, read->id_size}) &&
           (keys[MERCURY_MERGES_ANTENNAS] || kept->read.antenna == read->read.antenna) &&
           (keys[MERCURY_MERGES_DATA] || bytes_equal((struct bytes){kept->data, kept->data_size},
                                                     (struct bytes){read->data, read->data_size}));
}

/* What only a tag command could see is no inventory read. */
static void log_record(struct sim_reader *reader, const struct sim_mercury_record *record) {
    if (!record->read.despite_pause)
        sim_log_read(reader, &record->read, record->count);
}

bool sim_mercury_store(struct sim_reader *reader, const struct sim_mercury_record *record) {
    struct sim_mercury *mercury = reader->state;
    const uint8_t *keys = mercury->settings.keys;
    size_t count = sim_mercury_record_count(reader);
    for (size_t i = 0; i < count && keys[MERCURY_READ_FILTER]; i++) {
        struct sim_mercury_record *kept = &sim_mercury_records(reader)[i];
        if (!can_merge(keys, kept, record))
            continue;
        kept->count++;
        if (keys[MERCURY_KEEPS_HIGHEST_RSSI] && record->read.rssi_dbm > kept->read.rssi_dbm)
            kept->read = record->read;
        if (record->data_size && !kept->data_size) {
            memcpy(kept->data, record->data, record->data_size);
            kept->data_size = record->data_size;
            kept->embedded_status = MERCURY_OK;
        }
        return true;
    }
    if ((int64_t)count >= value_int(reader->options, "buffer_records", 0)) {
        log_record(reader, record);
        sim_drop_reads(reader);
        return false;
    }
    buffer_add(&mercury->records, record, sizeof *record);
    return true;
}

void sim_mercury_clear_buffer(struct sim_reader *reader) {
    struct sim_mercury *mercury = reader->state;
    if (!mercury->records.size)
        return;
    for (size_t i = 0; i < sim_mercury_record_count(reader); i++)
        log_record(reader, &sim_mercury_records(reader)[i]);
    sim_drop_reads(reader);
    mercury->records.size = 0;
}

static int fetch(struct sim_reader *reader, uint8_t opcode, struct cursor *data,
                 struct buffer *reply) {
    (void)opcode;
    struct sim_mercury *mercury = reader->state;
    uint16_t metadata = cursor_u16(data);
    uint8_t option = cursor_u8(data);
    if (option > FETCH_AGAIN || !sim_mercury_knows_metadata(reader, metadata))
        return MERCURY_BAD_VALUE;
    if (option == FETCH_AGAIN) {
        if (!mercury->last_fetch.size)
            return MERCURY_TOO_FEW_TAGS;
        buffer_add_bytes(reply, buffer_bytes(&mercury->last_fetch));
        reply->data[2] = option;
        return MERCURY_OK;
    }
    buffer_add_big(reply, metadata, 2);
    buffer_add_bytes(reply, BYTES(option, 0));
    size_t count = 0;
    for (; count < sim_mercury_record_count(reader); count++) {
        const struct sim_mercury_record *record = &sim_mercury_records(reader)[count];
        size_t size = reply->size;
        sim_mercury_add_record(reader, reply, record, metadata);
        if (reply->size > MERCURY_MAX_REPLY_DATA) {
            reply->size = size;
            break;
        }
        log_record(reader, record);
    }
    reply->data[FETCH_HEADER - 1] = (uint8_t)count;
    if (count)
        buffer_drop_front(&mercury->records, count * sizeof(struct sim_mercury_record));
    mercury->last_fetch.size = 0;
    buffer_add_bytes(&mercury->last_fetch, buffer_bytes(reply));
    return MERCURY_OK;
}

static int clear(struct sim_reader *reader, uint8_t opcode, struct cursor *data,
                 struct buffer *reply) {
    (void)opcode, (void)data, (void)reply;
    struct sim_mercury *mercury = reader->state;
    if (sim_mercury_is(reader, MERCURY_THINGMAGIC)) {
        sim_mercury_clear_buffer(reader);
        mercury->last_fetch.size = 0;
    }
    return MERCURY_OK;
}

const struct sim_mercury_command sim_mercury_buffer_commands[] = {
    {0x29, MERCURY_ALL, 3, fetch},
    {0x2A, MERCURY_ALL, 0, clear},
    {0},
};
