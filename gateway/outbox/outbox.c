/* Opening, closing and describing the outbox. */
#include "gateway/outbox/outbox.h"

#include "base/memory.h"
#include "base/random.h"
#include "gateway/outbox/disk_thread.h"

#include <stdlib.h>

static void free_outbox(struct outbox *outbox) {
    for (size_t i = 0; i < outbox->channel_count; i++) {
        for (struct segment *segment = outbox->channels[i]->head, *next; segment; segment = next) {
            next = segment->next;
            buffer_free(&segment->data);
            free(segment);
        }
        free(outbox->channels[i]);
    }
    for (struct stream *stream = outbox->streams, *next; stream; stream = next) {
        next = stream->next;
        free(stream);
    }
    free(outbox->channels);
    gap_list_clear(&outbox->gaps);
    buffer_free(&outbox->deleted);
    value_free(outbox->ended_topics);
    value_free(outbox->start_facts);
    value_free(outbox->reader_notes);
    pthread_cond_destroy(&outbox->disk_thread_cond);
    pthread_mutex_destroy(&outbox->lock);
    free(outbox);
}

static void log_start(const struct value *facts) {
    if (value_bool(facts, "unclean", false))
        log_warning("outbox: the last run (stream %s) did not stop cleanly, so its last moments "
                    "are unknown",
                    value_text(facts, "previous_stream", ""));
    if (value_get(facts, "backlog"))
        log_info("outbox: %lld reports and events from before the start wait to be sent",
                 (long long)value_int(facts, "backlog", 0));
}

struct outbox *outbox_open(struct state_dir *dir, const struct outbox_config *config) {
    struct outbox *outbox = memory_new(sizeof *outbox);
    *outbox = (struct outbox){.config = *config,
                              .streams = memory_new(sizeof *outbox->streams),
                              .clock = wall_clock_read(),
                              .sender_wakes_ms = INT64_MIN,
                              .disk_thread_wakes_ms = INT64_MIN,
                              .disk_thread_busy_since_ms = NEVER,
                              .gaps_changed = true,
                              .streams_changed = true,
                              .notes_changed = true,
                              .commit_by_ms = NEVER,
                              .ended_topics = value_new_record(),
                              .start_facts = value_new_record(),
                              .reader_notes = value_new_record()};
    pthread_mutex_init(&outbox->lock, NULL);
    clock_cond_init(&outbox->disk_thread_cond);
    random_hex(outbox->streams->row.name, STREAM_SIZE);
    outbox->streams->this_boot = true;
    outbox->events = outbox_channel(outbox, KIND_EVENTS, NULL);
    outbox->disk_thread = disk_thread_start(outbox, dir);
    pthread_mutex_lock(&outbox->lock);
    log_start(outbox->start_facts);
    pthread_mutex_unlock(&outbox->lock);
    return outbox;
}

bool outbox_close(struct outbox *outbox) {
    bool saved = disk_thread_stop(outbox->disk_thread);
    free_outbox(outbox);
    return saved;
}

void outbox_configure(struct outbox *outbox, const struct outbox_config *config) {
    pthread_mutex_lock(&outbox->lock);
    if (config->max_bytes != outbox->config.max_bytes && outbox->disk == DISK_OK)
        outbox->disk_capacity_bytes = 0;
    outbox->config = *config;
    overflow_trim(outbox);
    queue_wake_disk_thread(outbox, 0);
    pthread_mutex_unlock(&outbox->lock);
}

void outbox_allow_extra_unsaved(struct outbox *outbox, int64_t bytes) {
    pthread_mutex_lock(&outbox->lock);
    if (bytes > outbox->extra_unsaved_bytes)
        outbox->extra_unsaved_bytes = bytes;
    pthread_mutex_unlock(&outbox->lock);
}

void outbox_check_files(struct outbox *outbox) {
    pthread_mutex_lock(&outbox->lock);
    outbox->check_wanted = true;
    queue_wake_disk_thread(outbox, 0);
    pthread_mutex_unlock(&outbox->lock);
}

/* It needs no commit of its own: the one that saves the reader's first record takes it along. */
void outbox_set_reader_note(struct outbox *outbox, const char *reader, const struct value *note) {
    pthread_mutex_lock(&outbox->lock);
    if (!value_equal(value_get(outbox->reader_notes, reader), note)) {
        value_put(outbox->reader_notes, reader, value_copy(note));
        outbox->notes_changed = true;
    }
    pthread_mutex_unlock(&outbox->lock);
}

struct value *outbox_reader_notes(struct outbox *outbox) {
    pthread_mutex_lock(&outbox->lock);
    struct value *notes = value_copy(outbox->reader_notes);
    pthread_mutex_unlock(&outbox->lock);
    return notes;
}

const char *outbox_stream(const struct outbox *outbox) {
    return outbox->streams->row.name;
}

void outbox_describe_start(struct outbox *outbox, struct value *event) {
    pthread_mutex_lock(&outbox->lock);
    value_put_all(event, outbox->start_facts);
    pthread_mutex_unlock(&outbox->lock);
}

/* The age is that of the oldest segment's first record, which is near enough. */
static void describe_depth(const struct outbox *outbox, struct value *health) {
    uint64_t depth = 0;
    int64_t oldest_ms = NEVER;
    for (size_t i = 0; i < outbox->channel_count; i++) {
        const struct segment *head = outbox->channels[i]->head;
        if (!head)
            continue;
        depth += outbox->channels[i]->waiting;
        for (const struct segment *segment = head; segment && segment->wanted;
             segment = segment->next)
            depth += segment->taken - segment->acknowledged;
        int64_t correction_ms =
            wall_clock_correction_ms(queue_clock_of(outbox, head->stream), head->boot_ms);
        oldest_ms = min_i64(oldest_ms, head->base_ms + correction_ms);
    }
    value_put_int(health, "depth", (int64_t)depth);
    int64_t now_ms = clock_wall_ms();
    if (oldest_ms != NEVER)
        value_put_int(health, "age_s", oldest_ms < now_ms ? (now_ms - oldest_ms) / 1000 : 0);
}

struct value *outbox_health(struct outbox *outbox) {
    static const char *const disk_names[] = {
        [DISK_OK] = "ok", [DISK_FULL] = "full", [DISK_FAILED] = "failed"};
    struct value *health = value_new_record();
    pthread_mutex_lock(&outbox->lock);
    queue_refresh_clock(outbox, clock_mono_ms());
    describe_depth(outbox, health);
    value_put_int(health, "bytes", outbox->bytes);
    value_put_int(health, "unsaved_bytes", outbox->unsaved_bytes);
    value_put_int(health, "max_bytes", outbox->config.max_bytes);
    value_put_int(health, "dropped", (int64_t)outbox->dropped);
    value_put_int(health, "commits", (int64_t)outbox->commits);
    value_put_text(health, "disk", disk_names[outbox->disk]);
    if (outbox->disk_error[0])
        value_put_text(health, "error", outbox->disk_error);
    pthread_mutex_unlock(&outbox->lock);
    return health;
}

bool outbox_is_alive(struct outbox *outbox, int64_t limit_ms) {
    pthread_mutex_lock(&outbox->lock);
    int64_t since_ms = outbox->disk_thread_busy_since_ms;
    pthread_mutex_unlock(&outbox->lock);
    return since_ms == NEVER || clock_mono_ms() - since_ms <= limit_ms;
}
