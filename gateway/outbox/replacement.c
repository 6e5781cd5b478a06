/* Going on in a new database when the old one is damaged, removed, emptied or replaced.
 *
 * The old one is abandoned but stays open, since a removed file can still be read and a damaged one
 * mostly can. The new one first gets every segment's row, so that any loss from then on is an exact
 * gap. Then the bytes are copied, a few segments between other commits. */
#include "gateway/outbox/disk.h"

#include "base/file.h"
#include "base/text.h"
#include "gateway/state/database.h"

#include <stdlib.h>
#include <unistd.h>

#define COPY_AT_ONCE_BYTES (INT64_C(480) * 1024)

/* For a segment whose bytes are in memory: all of them are to be written, at once. */
static void mark_unsaved(struct outbox *outbox, struct segment *segment) {
    outbox->unsaved_bytes += segment->saved_size;
    segment->saved_size = segment->saving_size = 0;
    segment->unsaved_since_ms = LONG_AGO_MS;
    segment->needs_copy = false;
}

static void save_all_again(struct disk *disk) {
    struct outbox *outbox = disk->outbox;
    for (size_t i = 0; i < outbox->channel_count; i++) {
        struct channel *channel = outbox->channels[i];
        channel->unsaved = channel->to_copy = channel->head;
        for (struct segment *segment = channel->head; segment; segment = segment->next) {
            segment->has_row = false;
            segment->unsaved_since_ms = LONG_AGO_MS;
            segment->needs_copy = segment->data.size == 0;
            if (!segment->needs_copy)
                mark_unsaved(outbox, segment);
        }
    }
    outbox->deleted.size = 0;
    outbox->gaps_changed = outbox->streams_changed = outbox->notes_changed = true;
    outbox->commit_by_ms = 0;
    disk->has_run_row = false;
    disk->is_backlog_loaded = true;
}

static void abandon(struct disk *disk, enum state_loss loss, bool is_readable, const char *cause) {
    disk_unlock(disk);
    if (loss)
        state_dir_note_loss(disk->dir, STATE_OUTBOX, loss);
    if (disk->store)
        database_abandon(store_database(disk->store));
    if (disk->store && is_readable)
        buffer_add(&disk->abandoned, &disk->store, sizeof disk->store);
    else
        store_close(disk->store);
    disk->store = NULL;
    disk_lock(disk);
    free(disk->set_aside_cause);
    disk->set_aside_cause = text_copy(cause);
    disk->is_replacement = true;
    save_all_again(disk);
}

void replacement_check(struct disk *disk) {
    if (!disk->store)
        return;
    bool is_readable;
    disk_unlock(disk);
    enum state_loss loss = database_check(store_database(disk->store), &is_readable);
    disk_lock(disk);
    if (loss)
        abandon(disk, loss, is_readable, state_loss_name(loss));
}

/* Once the backlog is loaded, any loss can be declared as a gap and needs no state_lost event. */
void replacement_begin(struct disk *disk, const char *cause) {
    abandon(disk, disk->is_backlog_loaded ? LOSS_NONE : LOSS_DAMAGED, true, cause);
}

/* A write-ahead log may have been set aside without its database, and takes the name too. */
static char *unused_name(const struct disk *disk) {
    for (int number = 1;; number++) {
        char *name = text_format("%s/outbox-damaged-%d.db", disk->folder, number);
        char *log = text_format("%s-wal", name);
        bool is_used = access(name, F_OK) == 0 || access(log, F_OK) == 0;
        free(log);
        if (!is_used)
            return name;
        free(name);
    }
}

static void report_set_aside(struct disk *disk, const char *aside) {
    log_error("outbox: %s cannot be used (%s); it is set aside as %s, and a new one begun",
              disk->path, disk->set_aside_cause, aside);
    if (!disk->running) {
        value_put_text(disk->outbox->start_facts, "damaged_outbox", aside);
        return;
    }
    struct value *event = value_new_record();
    value_put_text(event, "type", "outbox_damaged");
    value_put_text(event, "file", aside);
    queue_add_event(disk->outbox->events, clock_now(), event, false);
    queue_wake_sender(disk->outbox, 0);
    value_free(event);
}

enum status replacement_set_aside(struct disk *disk, struct error *error) {
    if (!disk->set_aside_cause)
        return STATUS_OK;
    disk_unlock(disk);
    char *aside = unused_name(disk);
    enum status status = database_set_aside(disk->path, aside, error);
    bool is_kept = file_size(aside) > 0;
    disk_lock(disk);
    if (is_kept)
        report_set_aside(disk, aside);
    free(aside);
    if (status)
        return status;
    free(disk->set_aside_cause);
    disk->set_aside_cause = NULL;
    return STATUS_OK;
}

void replacement_confirm(struct disk *disk) {
    const struct outbox *outbox = disk->outbox;
    if (!disk->is_replacement)
        return;
    for (size_t i = 0; i < outbox->channel_count; i++)
        for (const struct segment *segment = outbox->channels[i]->unsaved; segment;
             segment = segment->next)
            if (!segment->has_row && segment->unsaved_since_ms == LONG_AGO_MS)
                return;
    disk->is_replacement = false;
    disk_unlock(disk);
    database_confirm(store_database(disk->store));
    disk_lock(disk);
}

static struct segment *first_to_copy(struct channel *channel) {
    while (channel->to_copy && !channel->to_copy->needs_copy)
        channel->to_copy = channel->to_copy->next;
    return channel->to_copy;
}

/* On a disk with no room for the copy, the segments are sent from where they are. */
bool replacement_copy(struct disk *disk) {
    struct outbox *outbox = disk->outbox;
    if (disk->abandoned.size == 0 || disk->is_replacement || !disk_has_ample_room(disk))
        return false;
    for (size_t i = 0; i < outbox->channel_count; i++) {
        struct channel *channel = outbox->channels[i];
        if (!first_to_copy(channel))
            continue;
        replacement_check(disk);
        int64_t bytes = 0;
        while (bytes < COPY_AT_ONCE_BYTES && !disk->is_replacement && first_to_copy(channel)) {
            struct segment *segment = channel->to_copy;
            bytes += segment->size + SEGMENT_OVERHEAD_BYTES;
            if (segment->data.size > 0 || disk_load(disk, channel, segment))
                mark_unsaved(outbox, segment);
        }
        queue_find_unsaved(channel, channel->head);
        return true;
    }
    disk_unlock(disk);
    replacement_close_abandoned(disk);
    disk_lock(disk);
    return false;
}

void replacement_close_abandoned(struct disk *disk) {
    struct store *const *abandoned = (const void *)disk->abandoned.data;
    for (size_t i = 0; i < disk->abandoned.size / sizeof *abandoned; i++)
        store_close(abandoned[i]);
    buffer_free(&disk->abandoned);
}
