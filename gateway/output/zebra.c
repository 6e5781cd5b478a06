/* Tag events as Zebra's IoT Connector publishes them:
 *
 *     {"data":{"PC":"3000","antenna":1,"channel":927.25,"eventNum":7,"format":"epc",
 *              "hostName":"door","idHex":"3074...","peakRssi":-54,"reads":1},
 *      "timestamp":"2026-12-25T08:30:00.123+0000","type":"SIMPLE"}
 *
 * Keys stand in the reader's own order. Hex is lower case. */
#include "base/json_writer.h"
#include "base/text.h"
#include "gateway/output/tag_event.h"

#define PC_IS_ISO 0x0100

static void write_hex(const char *before, struct bytes bytes, const char *after,
                      struct buffer *out) {
    static const char digits[] = "0123456789abcdef";
    buffer_add_text(out, before);
    for (size_t i = 0; i < bytes.size; i++) {
        buffer_add_u8(out, (unsigned)digits[bytes.data[i] >> 4]);
        buffer_add_u8(out, (unsigned)digits[bytes.data[i] & 0x0F]);
    }
    buffer_add_text(out, after);
}

/* With at least one decimal, since a consumer may take a whole number for another type. */
static void write_channel(uint32_t khz, struct buffer *out) {
    buffer_printf(out, "\"channel\":%u.%03u", khz / 1000, khz % 1000);
    for (int i = 0; i < 2 && out->data[out->size - 1] == '0'; i++)
        out->size--;
    buffer_add_u8(out, ',');
}

static void write_event(const struct output_batch *batch, const struct record *record,
                        void *context, struct buffer *out) {
    (void)context;
    const struct tag_report *tag = &record->tag;
    buffer_add_text(out, "{\"data\":{");
    if (tag->has & HAS_PC)
        buffer_printf(out, "\"PC\":\"%04x\",", tag->pc);
    if (tag->tid.size > 0)
        write_hex("\"TID\":\"", tag->tid, "\",", out);
    struct tag_event_memory memory = tag_event_memory_of(batch, tag);
    if (text_equal(memory.bank, "user") && memory.word == 0)
        write_hex("\"USER\":\"", tag->data, "\",", out);
    else if (tag->data.size > 0)
        write_hex("\"accessResults\":[\"", tag->data, "\"],", out);
    if (tag->antenna)
        buffer_printf(out, "\"antenna\":%u,", tag->antenna);
    if (tag->frequency_khz)
        write_channel(tag->frequency_khz, out);
    bool is_iso = tag->protocol == PROTOCOL_GEN2 && (tag->has & HAS_PC) && (tag->pc & PC_IS_ISO);
    buffer_printf(out, "\"eventNum\":%llu,\"format\":\"%s\",\"hostName\":",
                  (unsigned long long)record->seq, is_iso ? "uii" : "epc");
    json_write_text(out, tag_event_host_name(batch));
    write_hex(",\"idHex\":\"", tag->epc, "\"", out);
    if (tag->has & HAS_RSSI_DBM)
        buffer_printf(out, ",\"peakRssi\":%d", tag->rssi_dbm);
    buffer_printf(out, ",\"reads\":%u},\"timestamp\":", tag->count);
    tag_event_write_time(record->time_ms, "+0000", out);
    buffer_printf(out, ",\"type\":\"%s\"}", record->has_last_seen ? "INVENTORY" : "SIMPLE");
}

static size_t write_zebra(const struct output_batch *batch, size_t max_bytes, struct buffer *out) {
    return envelope_write_records(batch, max_bytes, write_event, NULL, "", out);
}

const struct output output_zebra = {
    .name = "zebra",
    .write = write_zebra,
    .writes_only_tags = true,
    .has_one_record = true,
    .numbers_in_properties = true,
};
