/* Tag events as an Impinj R700 publishes them:
 *
 *     {"timestamp":"2026-12-25T08:30:00.123000000Z","hostname":"door","eventType":"tagInventory",
 *      "tagInventoryEvent":{"epc":"MHQle_cZTkAAABqF","epcHex":"3074...","pc":"MAA=",
 *                           "antennaPort":1,"peakRssiCdbm":-5400,"frequency":927250,
 *                           "lastSeenTime":"2026-12-25T08:30:00.123000Z"}}
 */
#include "base/json_writer.h"
#include "gateway/output/tag_event.h"

#include <openssl/evp.h>

/* In the URL-safe alphabet, with padding. */
static void write_base64(const char *before, struct bytes bytes, struct buffer *out) {
    buffer_add_text(out, before);
    uint8_t *text = buffer_reserve(out, (bytes.size + 2) / 3 * 4 + 1);
    size_t length = (size_t)EVP_EncodeBlock(text, bytes.data, (int)bytes.size);
    for (size_t i = 0; i < length; i++)
        text[i] = text[i] == '+' ? '-' : text[i] == '/' ? '_' : text[i];
    out->size += length;
    buffer_add_u8(out, '"');
}

static void write_hex(const char *before, struct bytes bytes, struct buffer *out) {
    buffer_add_text(out, before);
    buffer_add_hex(out, bytes);
    buffer_add_u8(out, '"');
}

static void write_event(const struct output_batch *batch, const struct record *record,
                        void *context, struct buffer *out) {
    (void)context;
    const struct tag_report *tag = &record->tag;
    buffer_add_text(out, "{\"timestamp\":");
    tag_event_write_time(record->time_ms, "000000Z", out);
    buffer_add_text(out, ",\"hostname\":");
    json_write_text(out, tag_event_host_name(batch));
    write_base64(",\"eventType\":\"tagInventory\",\"tagInventoryEvent\":{\"epc\":\"", tag->epc,
                 out);
    write_hex(",\"epcHex\":\"", tag->epc, out);
    if (tag->tid.size > 0) {
        write_base64(",\"tid\":\"", tag->tid, out);
        write_hex(",\"tidHex\":\"", tag->tid, out);
    }
    if (tag->has & HAS_PC)
        write_base64(",\"pc\":\"", BYTES((uint8_t)(tag->pc >> 8), (uint8_t)tag->pc), out);
    if (tag->antenna)
        buffer_printf(out, ",\"antennaPort\":%u", tag->antenna);
    if (tag->has & HAS_RSSI_DBM)
        buffer_printf(out, ",\"peakRssiCdbm\":%d", tag->rssi_dbm * 100);
    if (tag->frequency_khz)
        buffer_printf(out, ",\"frequency\":%u", tag->frequency_khz);
    buffer_add_text(out, ",\"lastSeenTime\":");
    tag_event_write_time(record->has_last_seen ? record->last_seen_ms : record->time_ms, "000Z",
                         out);
    if (tag->data.size > 0) {
        struct tag_event_memory memory = tag_event_memory_of(batch, tag);
        buffer_add_text(out, ",\"tagMemoryData\":[{");
        if (memory.bank)
            buffer_printf(out, "\"memoryBank\":\"%s\",\"wordOffset\":%lld,", memory.bank,
                          (long long)memory.word);
        write_hex("\"tagDataHex\":\"", tag->data, out);
        buffer_add_text(out, "}]");
    }
    buffer_add_text(out, "}}");
}

static size_t write_impinj(const struct output_batch *batch, size_t max_bytes, struct buffer *out) {
    return envelope_write_records(batch, max_bytes, write_event, NULL, "", out);
}

const struct output output_impinj = {
    .name = "impinj",
    .write = write_impinj,
    .writes_only_tags = true,
    .has_one_record = true,
    .numbers_in_properties = true,
};
