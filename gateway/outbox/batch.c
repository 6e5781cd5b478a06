#include "gateway/outbox/batch.h"

void batch_free(struct batch *batch) {
    buffer_free(&batch->runs);
}

void batch_clear(struct batch *batch) {
    batch->count = 0;
    batch->runs.size = 0;
}

void batch_add(struct batch *batch, struct bytes records, size_t count, int64_t base_ms,
               int64_t correction_ms) {
    buffer_add_signed_varint(&batch->runs, base_ms);
    buffer_add_signed_varint(&batch->runs, correction_ms);
    buffer_add_varint(&batch->runs, records.size);
    buffer_add_bytes(&batch->runs, records);
    batch->count += count;
}

void batch_add_event(struct batch *batch, int64_t time_ms, const struct value *event) {
    struct buffer record = {0};
    record_write_event(&record, time_ms, time_ms, event);
    batch_add(batch, buffer_bytes(&record), 1, time_ms, 0);
    buffer_free(&record);
}

struct batch_walk batch_walk(const struct batch *batch) {
    return (struct batch_walk){.batch = batch, .runs = cursor_over(buffer_bytes(&batch->runs))};
}

const struct record *batch_next(struct batch_walk *walk) {
    if (walk->record.event)
        batch_walk_end(walk);
    if (walk->read == walk->batch->count)
        return NULL;
    if (walk->run.rest.size == 0) {
        walk->base_ms = cursor_signed_varint(&walk->runs);
        walk->correction_ms = cursor_signed_varint(&walk->runs);
        size_t size = (size_t)cursor_varint(&walk->runs);
        walk->run = cursor_over(cursor_take(&walk->runs, size));
    }
    if (!record_read(&walk->run, walk->batch->kind, walk->base_ms, walk->correction_ms,
                     &walk->record))
        return NULL;
    walk->record.seq = walk->batch->first_seq + walk->read++;
    return &walk->record;
}

void batch_walk_end(struct batch_walk *walk) {
    value_free(walk->record.event);
    walk->record.event = NULL;
}
