/* Loads what earlier runs left in the database. Usually that is done before anything is added, but
 * a disk that was read-only at the start can come back at any time. So the database is read without
 * the outbox's lock, which each of the visitor's calls takes for its own row. */
#include "gateway/outbox/disk.h"

#include "base/memory.h"
#include "base/text.h"

#include <stdlib.h>

/* Puts their segments before all of this run's. */
#define EARLIER_RUNS_ORDER (INT64_MIN / 2)

static void load_run(void *context, const char *stream, bool ended, const struct value *last_seq) {
    struct disk *disk = context;
    struct value *facts = disk->outbox->start_facts;
    disk_lock(disk);
    value_put_text(facts, "previous_stream", stream);
    if (!ended)
        value_put_bool(facts, "unclean", true);
    if (last_seq)
        value_put(facts, "previous_last_seq", value_copy(last_seq));
    disk_unlock(disk);
}

static struct stream *add_stream(struct outbox *outbox, const struct stream_row *row) {
    struct stream *stream = memory_new(sizeof *stream);
    stream->row = *row;
    stream->this_boot = text_equal(row->clock.boot_id, outbox->clock.boot_id);
    stream->next = outbox->streams->next;
    outbox->streams->next = stream;
    return stream;
}

static void load_stream(void *context, const struct stream_row *row) {
    struct disk *disk = context;
    disk_lock(disk);
    add_stream(disk->outbox, row);
    disk_unlock(disk);
}

/* The segment's stream, which is made if its row is lost. */
static const struct stream *use_stream(struct outbox *outbox, const struct segment_row *segment) {
    struct stream_row row = {.clock.boot_ms = segment->boot_ms};
    text_set(row.name, sizeof row.name, segment->stream);
    struct stream *stream = outbox->streams->next;
    while (stream && !text_equal(stream->row.name, row.name))
        stream = stream->next;
    if (!stream)
        stream = add_stream(outbox, &row);
    stream->is_used = true;
    return stream;
}

static void forget_unused_streams(struct outbox *outbox) {
    for (struct stream **slot = &outbox->streams->next, *stream; (stream = *slot);) {
        if (stream->is_used) {
            slot = &stream->next;
        } else {
            *slot = stream->next;
            free(stream);
        }
    }
}

/* Behind the earlier runs' segments and what the sender has touched, ahead of the rest. */
static struct segment *insertion_point(const struct channel *channel) {
    struct segment *before = NULL;
    for (struct segment *segment = channel->tail;
         segment && segment->order >= 0 && !segment->wanted; segment = segment->previous)
        before = segment;
    return before;
}

static void add_segment(struct outbox *outbox, const struct segment_row *row) {
    struct segment *segment = memory_new(sizeof *segment);
    *segment = (struct segment){
        .stream = use_stream(outbox, row),
        .id = row->id,
        .order = EARLIER_RUNS_ORDER + row->id,
        .first_seq = row->first_seq,
        .base_ms = row->base_ms,
        .boot_ms = row->boot_ms,
        .count = row->count,
        .acknowledged = row->acknowledged,
        .taken = row->acknowledged,
        .size = row->size,
        .saved_size = row->size,
        .saving_size = row->size,
        .has_row = true,
        .is_closed = true,
        .holds_gaps = row->holds_gaps,
    };
    struct channel *channel = channels_find_or_add(outbox, row->kind, row->reader);
    queue_insert(channel, segment, insertion_point(channel));
    value_put_int(outbox->start_facts, "backlog",
                  value_int(outbox->start_facts, "backlog", 0) + (row->count - row->acknowledged));
}

static void load_segment(void *context, const struct segment_row *row) {
    struct disk *disk = context;
    struct outbox *outbox = disk->outbox;
    if (row->id < disk->next_id) /* an interrupted attempt has loaded it */
        return;
    disk->next_id = row->id + 1;
    disk_lock(disk);
    if (row->acknowledged >= row->count || row->size == 0)
        queue_delete_row(outbox, row->id, row->size);
    else
        add_segment(outbox, row);
    disk_unlock(disk);
}

/* A reader that is running has set a newer note, which stays. */
static void load_reader_note(void *context, const char *reader, const struct value *note) {
    struct disk *disk = context;
    struct outbox *outbox = disk->outbox;
    disk_lock(disk);
    if (!value_get(outbox->reader_notes, reader))
        value_put(outbox->reader_notes, reader, value_copy(note));
    disk_unlock(disk);
}

static void forget_unused_notes(struct outbox *outbox) {
    struct value *notes = outbox->reader_notes;
    for (size_t i = notes->count; i-- > 0;)
        if (!channels_have_reader(outbox, notes->items[i]->key))
            value_free(value_take(notes, notes->items[i]->key));
}

bool disk_load_backlog(struct disk *disk, struct store_fault *fault) {
    struct outbox *outbox = disk->outbox;
    struct store_visitor visitor = {.context = disk,
                                    .run = load_run,
                                    .stream = load_stream,
                                    .segment = load_segment,
                                    .reader_note = load_reader_note};
    struct gap_list gaps = {0};
    disk_unlock(disk);
    disk->is_backlog_loaded = store_visit(disk->store, &visitor, &gaps, fault);
    disk_lock(disk);
    bool is_last_attempt = disk->is_backlog_loaded || fault->kind == STORE_DAMAGED;
    if (is_last_attempt)
        gap_list_join(&outbox->gaps, &gaps);
    gap_list_clear(&gaps);
    forget_unused_streams(outbox);
    forget_unused_notes(outbox);
    queue_wake_sender(outbox, 0);
    return disk->is_backlog_loaded;
}
