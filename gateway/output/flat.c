/* One report or event in each message, for consumers that cannot loop over a list. */
#include "gateway/output/envelope.h"
#include "gateway/output/native.h"

static size_t write_flat(const struct output_batch *batch, size_t max_bytes, struct buffer *out) {
    buffer_add_u8(out, '{');
    envelope_write_source(batch, "", out);
    size_t record_at = out->size;
    size_t count = native_write_records(batch, max_bytes, "", out);
    /* The record's fields join the same object, so a comma takes the place of its brace. */
    if (count > 0)
        out->data[record_at] = ',';
    return count;
}

const struct output output_flat = {.name = "flat", .write = write_flat, .has_one_record = true};
