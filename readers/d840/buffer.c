/* Buffered inventory. The buffer is drained after each antenna, so that every record names one and
 * the buffer seldom fills. Reading does not empty it, so a read-out that lost a frame is repeated.
 */
#include "base/memory.h"
#include "readers/d840/inventory.h"
#include "readers/d840/undo.h"

#include <stdlib.h>

#define ATTEMPTS 3

/* The reader's buffer keeps either many short EPCs or fewer of any length. */
enum buffer_format {
    BUFFER_SHORT,
    BUFFER_LONG
};
#define SHORT_BUFFER_TAGS 528
#define LONG_BUFFER_TAGS 160

static enum buffer_format wanted_buffer_format(struct reader *reader) {
    bool is_short = value_bool(reader_config(reader)->options, "short_buffer", false);
    return is_short ? BUFFER_SHORT : BUFFER_LONG;
}

static enum status clear_buffer(struct reader *reader, struct error *error) {
    return d840_request(reader, D840_CLEAR_BUFFER, NO_BYTES, DEFAULT_REPLY_MS, NULL, error);
}

enum status d840_prepare_buffer(struct reader *reader, struct error *error) {
    const struct d840_state *state = reader_state(reader);
    /* An operation may have left TIDs in the buffer, which would be reported as EPCs. */
    if (state->buffers_tids && clear_buffer(reader, error))
        return error->code;
    uint8_t format = 0;
    if (d840_get(reader, D840_GET_BUFFER_FORMAT, NO_BYTES, &format, 1, error))
        return error->code;
    if (format == wanted_buffer_format(reader))
        return STATUS_OK;
    d840_note_undo(reader, D840_SET_BUFFER_FORMAT, BYTES(format));
    return d840_set_byte(reader, D840_SET_BUFFER_FORMAT, wanted_buffer_format(reader), error);
}

enum status d840_plan_as_stored(struct reader *reader, struct inventory_plan *plan,
                                struct value *options, struct error *error) {
    if (plan->mode != MODE_BUFFER)
        return STATUS_OK;
    uint8_t format = 0;
    if (d840_get(reader, D840_GET_BUFFER_FORMAT, NO_BYTES, &format, 1, error))
        return error->code;
    if (format != BUFFER_SHORT && format != BUFFER_LONG)
        return error_set(error, STATUS_CONFLICT,
                         "the buffer's format is not known, and setting it would write the "
                         "reader's flash");
    value_put_bool(options, "short_buffer", format == BUFFER_SHORT);
    return STATUS_OK;
}

/* The records of one read-out. They are reported only after the last attempt, so that a repeated
 * read-out reports no tag twice. */
struct d840_read_out {
    struct d840_kept_tag *records;
    size_t count;
    size_t expected;
};

static void keep_record(void *context, struct tag_report *report) {
    struct d840_read_out *read_out = context;
    if (read_out->count < read_out->expected)
        d840_keep_tag(&read_out->records[read_out->count++], report);
}

static void warn(struct reader *reader, int code, const char *message) {
    sink_event(reader_sink(reader),
               (struct reader_event){.type = EVENT_ERROR, .number = code, .message = message});
}

static enum status drain(struct reader *reader, size_t tags, struct error *error) {
    struct d840_read_out read_out = {memory_resize(NULL, tags, sizeof(struct d840_kept_tag)),
                                     .expected = tags};
    const struct sink sink = {.context = &read_out, .tag = keep_record};
    enum status status = STATUS_OK;
    reader_redirect_tags(reader, &sink);
    for (int i = 0; i < ATTEMPTS && status == STATUS_OK && read_out.count < tags; i++) {
        read_out.count = 0;
        status = d840_list_tags(reader, D840_READ_BUFFER, NO_BYTES, error);
    }
    reader_redirect_tags(reader, NULL);
    for (size_t i = 0; i < read_out.count; i++) {
        struct tag_report report = d840_kept_report(&read_out.records[i]);
        sink_tag(reader_sink(reader), &report);
    }
    free(read_out.records);
    if (status != STATUS_OK)
        return status;
    if (read_out.count < tags)
        warn(reader, D840_LIST_CONTINUES, "buffered tags were lost on the line: check the wiring");
    return clear_buffer(reader, error);
}

enum status d840_buffer_antenna(struct reader *reader, const struct d840_query *query,
                                void *context, struct error *error) {
    (void)context;
    struct value *counts = value_new_record();
    enum status status = d840_run_query(reader, query, counts, error);
    size_t tags = (size_t)value_int(counts, "buffered_tags", 0);
    value_free(counts);
    if (status != STATUS_OK || tags == 0)
        return status;
    bool is_long = wanted_buffer_format(reader) == BUFFER_LONG;
    if (tags >= (is_long ? LONG_BUFFER_TAGS : SHORT_BUFFER_TAGS))
        warn(reader, D840_LIST_OVERFLOWED,
             "the reader's buffer is full, so tags may be missed: use poll mode, or short_buffer");
    return drain(reader, tags, error);
}
