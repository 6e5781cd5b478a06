#include "gateway/output/tag_event.h"

const char *tag_event_host_name(const struct output_batch *batch) {
    return batch->records.reader ? batch->records.reader : batch->gateway;
}

void tag_event_write_time(int64_t wall_ms, const char *ending, struct buffer *out) {
    char text[TIME_TEXT_SIZE];
    clock_format(wall_ms, text);
    buffer_add_u8(out, '"');
    buffer_add(out, text, TIME_TEXT_SIZE - sizeof "Z");
    buffer_add_text(out, ending);
    buffer_add_u8(out, '"');
}

struct tag_event_memory tag_event_memory_of(const struct output_batch *batch,
                                            const struct tag_report *tag) {
    if (tag->data.size == 0 || !batch->records.reader)
        return (struct tag_event_memory){0};
    const struct value *reader =
        value_get(value_get(batch->document, "readers"), batch->records.reader);
    const struct value *read = value_get(value_get(reader, "inventory"), "read");
    if (value_int(read, "words", 0) * 2 != (int64_t)tag->data.size)
        return (struct tag_event_memory){0};
    return (struct tag_event_memory){value_text(read, "bank", "user"), value_int(read, "word", 0)};
}
