#include "gateway/output/envelope.h"

#include "base/json_writer.h"

#include <string.h>

static void write_key(const char *prefix, const char *key, struct buffer *out) {
    buffer_add_u8(out, '"');
    buffer_add_text(out, prefix);
    buffer_add_text(out, key);
    buffer_add_text(out, "\":");
}

static void write_next(const char *prefix, const char *key, const char *text, struct buffer *out) {
    buffer_add_u8(out, ',');
    write_key(prefix, key, out);
    json_write_text(out, text);
}

void envelope_write_origin(const struct output_batch *batch, const char *prefix,
                           struct buffer *out) {
    write_key(prefix, "kind", out);
    json_write_text(out, record_kind_name(batch->records.kind));
    buffer_add_u8(out, ',');
    envelope_write_source(batch, prefix, out);
}

void envelope_write_source(const struct output_batch *batch, const char *prefix,
                           struct buffer *out) {
    write_key(prefix, "gateway", out);
    json_write_text(out, batch->gateway);
    if (batch->records.reader)
        write_next(prefix, "reader", batch->records.reader, out);
    write_next(prefix, "stream", batch->records.stream, out);
    if (batch->records.clock_synced)
        return;
    buffer_add_u8(out, ',');
    write_key(prefix, "clock_synced", out);
    buffer_add_text(out, "false");
}

size_t envelope_write_records(const struct output_batch *batch, size_t max_bytes,
                              record_writer *write, void *context, const char *closing,
                              struct buffer *out) {
    size_t closing_size = strlen(closing);
    struct batch_walk walk = batch_walk(&batch->records);
    size_t count = 0;
    for (const struct record *record; (record = batch_next(&walk)); count++) {
        size_t size_before = out->size;
        if (count > 0)
            buffer_add_u8(out, ',');
        write(batch, record, context, out);
        if (out->size + closing_size > max_bytes) {
            out->size = size_before;
            break;
        }
    }
    batch_walk_end(&walk);
    buffer_add_text(out, closing);
    return count;
}
