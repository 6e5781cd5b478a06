/* Takes over what earlier runs left in the database. Usually that is done before anything is
 * added, but a disk that was read-only at the start can come back at any time. */
#include "gateway/outbox/disk.h"

#include "base/memory.h"
#include "base/text.h"

#define EARLIER_RUNS_ORDER (INT64_MIN / 2)

static void adopt_run(void *context, const char *stream, bool ended) {
    struct value *facts = ((struct disk *)context)->outbox->start_facts;
    value_put_text(facts, "previous_stream", stream);
    if (!ended)
        value_put_bool(facts, "unclean", true);
}

static struct stream *add_stream(struct outbox *outbox, const struct stream_row *row) {
    struct stream *stream = memory_new(sizeof *stream);
    stream->row = *row;
    stream->this_boot = text_equal(row->clock.boot_id, outbox->clock.boot_id);
    stream->next = outbox->streams->next;
    outbox->streams->next = stream;
    return stream;
}

static void adopt_stream(void *context, const struct stream_row *row) {
    add_stream(((struct disk *)context)->outbox, row);
}

static const struct stream *find_stream(struct outbox *outbox, const struct block_row *block) {
    struct stream_row row = {.clock.boot_ms = block->boot_ms};
    text_set(row.name, sizeof row.name, block->stream);
    for (const struct stream *stream = outbox->streams->next; stream; stream = stream->next)
        if (text_equal(stream->row.name, row.name))
            return stream;
    return add_stream(outbox, &row);
}

/* Behind the earlier runs' blocks and what the sender has touched, ahead of the rest. */
static struct block *place(const struct channel *channel) {
    struct block *before = NULL;
    for (struct block *block = channel->tail; block && block->order >= 0 && !block->wanted;
         block = block->previous)
        before = block;
    return before;
}

static void adopt_block(void *context, const struct block_row *row) {
    struct disk *disk = context;
    struct outbox *outbox = disk->outbox;
    disk->next_id = row->id + 1;
    if (row->released >= row->count || row->size == 0) {
        buffer_add(&outbox->deleted, &row->id, sizeof row->id);
        return;
    }
    struct block *block = memory_new(sizeof *block);
    *block = (struct block){
        .stream = find_stream(outbox, row),
        .id = row->id,
        .order = EARLIER_RUNS_ORDER + row->id,
        .first_seq = row->first_seq,
        .base_ms = row->base_ms,
        .boot_ms = row->boot_ms,
        .count = row->count,
        .released = row->released,
        .taken = row->released,
        .size = row->size,
        .saved_size = row->size,
        .saving_size = row->size,
        .has_row = true,
        .sealed = true,
        .kept = row->kept,
    };
    struct channel *channel = queue_channel(outbox, row->kind, row->reader);
    queue_insert(channel, block, place(channel));
    value_put_int(outbox->start_facts, "backlog",
                  value_int(outbox->start_facts, "backlog", 0) + (row->count - row->released));
}

static void adopt_gap(void *context, const struct gap *gap) {
    gap_list_add(&((struct disk *)context)->outbox->gaps, gap);
}

/* A block that an interrupted attempt has adopted must not come twice. */
static void adopt_new_block(void *context, const struct block_row *row) {
    if (row->id >= ((struct disk *)context)->next_id)
        adopt_block(context, row);
}

bool disk_adopt(struct disk *disk, struct store_fault *fault) {
    struct store_visitor visitor = {.context = disk,
                                    .run = adopt_run,
                                    .stream = adopt_stream,
                                    .block = adopt_new_block,
                                    .gap = adopt_gap};
    disk->adopted = store_visit(disk->store, &visitor, fault);
    queue_wake_sender(disk->outbox, 0);
    return disk->adopted;
}
