/* Tag records, and the metadata fields that a host can ask for. */
#include "base/clock.h"
#include "simulator/mercury/state.h"

#define HOP_MS 200
#define PC_HAS_XPC 0x0200
#define PC_ONE_WORD 0x0800
#define EMBEDDED_FAILED 0x8000

enum sim_mercury_metadata {
    WITH_COUNT = 0x0001,
    WITH_RSSI = 0x0002,
    WITH_ANTENNA = 0x0004,
    WITH_FREQUENCY = 0x0008,
    WITH_TIME = 0x0010,
    WITH_PHASE = 0x0020,
    WITH_PROTOCOL = 0x0040,
    WITH_DATA = 0x0080,
    WITH_PINS = 0x0100,
    WITH_Q = 0x0200,
    WITH_LINK_FREQUENCY = 0x0400,
    WITH_TARGET = 0x0800,
};

bool sim_mercury_knows_metadata(const struct sim_reader *reader, uint16_t metadata) {
    return metadata < (sim_mercury_is(reader, MERCURY_SILION) ? WITH_Q : 2 * WITH_TARGET);
}

struct sim_mercury_record sim_mercury_record_of(struct sim_reader *reader,
                                                const struct sim_read *read) {
    const struct sim_mercury *mercury = reader->state;
    const struct sim_mercury_settings *settings = &mercury->settings;
    int64_t now_ms = clock_mono_ms();
    struct sim_mercury_record record = {
        .read = *read,
        .count = 1,
        .frequency_khz = settings->hops_khz[(uint64_t)now_ms / HOP_MS % settings->hop_count],
        .time_ms = (uint32_t)(now_ms - mercury->began_ms),
        .phase = (uint16_t)sim_random(reader, 181),
    };
    /* A tag that sends an XPC word counts it in the length of the PC that it sends. */
    struct bytes epc = sim_tag_epc(read->tag);
    unsigned pc = sim_tag_pc(read->tag);
    bool has_xpc = pc & PC_HAS_XPC && epc.size < SIM_MAX_EPC_BYTES;
    pc = has_xpc ? pc + PC_ONE_WORD : pc & ~(unsigned)PC_HAS_XPC;
    record.id[0] = (uint8_t)(pc >> 8);
    record.id[1] = (uint8_t)pc;
    size_t size = has_xpc ? 4 : 2;
    size += bytes_copy(record.id + size, SIM_MAX_EPC_BYTES, epc);
    unsigned crc = sim_crc_ccitt(0xFFFF, (struct bytes){record.id, size}) ^ 0xFFFFU;
    record.id[size++] = (uint8_t)(crc >> 8);
    record.id[size++] = (uint8_t)crc;
    record.id_size = size;
    return record;
}

void sim_mercury_add_metadata(const struct sim_reader *reader, struct buffer *out,
                              const struct sim_mercury_record *record, uint16_t metadata) {
    const struct sim_mercury *mercury = reader->state;
    unsigned antenna = (unsigned)record->read.antenna;
    if (metadata & WITH_COUNT)
        buffer_add_u8(out, record->count);
    if (metadata & WITH_RSSI)
        buffer_add_u8(out, (uint8_t)record->read.rssi_dbm);
    if (metadata & WITH_ANTENNA) /* the M6e gives the sending and the receiving port */
        buffer_add_u8(out, sim_mercury_is(reader, MERCURY_M6E) ? antenna % 16 * 0x11 : antenna);
    if (metadata & WITH_FREQUENCY)
        buffer_add_big(out, record->frequency_khz, 3);
    if (metadata & WITH_TIME)
        buffer_add_big(out, record->time_ms, 4);
    if (metadata & WITH_PHASE)
        buffer_add_big(out, record->phase, 2);
    if (metadata & WITH_PROTOCOL)
        buffer_add_u8(out, MERCURY_GEN2);
    if (metadata & WITH_DATA) {
        if (record->embedded_status && sim_mercury_is(reader, MERCURY_THINGMAGIC)) {
            buffer_add_big(out, EMBEDDED_FAILED, 2);
            buffer_add_big(out, record->embedded_status, 2);
        } else {
            buffer_add_big(out, 8 * record->data_size, 2);
            buffer_add_bytes(out, (struct bytes){record->data, record->data_size});
        }
    }
    if (metadata & WITH_PINS)
        buffer_add_u8(out, sim_mercury_pin_levels(reader) >> 1);
    if (metadata & WITH_Q)
        buffer_add_u8(out, mercury->settings.q);
    if (metadata & WITH_LINK_FREQUENCY)
        buffer_add_u8(out, mercury->settings.link_frequency);
    if (metadata & WITH_TARGET)
        buffer_add_u8(out, mercury->settings.target_is_b);
}

void sim_mercury_add_id(const struct sim_reader *reader, struct buffer *out,
                        const struct sim_mercury_record *record, uint16_t metadata) {
    /* Silion puts a second phase in the place of the tag's CRC. */
    bool has_phase = metadata & WITH_PHASE && sim_mercury_is(reader, MERCURY_SILION);
    buffer_add(out, record->id, record->id_size - (has_phase ? 2 : 0));
    if (has_phase)
        buffer_add_big(out, record->phase, 2);
}

void sim_mercury_add_record(const struct sim_reader *reader, struct buffer *out,
                            const struct sim_mercury_record *record, uint16_t metadata) {
    sim_mercury_add_metadata(reader, out, record, metadata);
    buffer_add_big(out, 8 * record->id_size, 2);
    sim_mercury_add_id(reader, out, record, metadata);
}
