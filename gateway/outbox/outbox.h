/* Numbers tag reports and events, and keeps each until the broker has acknowledged it: in memory
 * at first, and on disk once it has waited for batch_ms + sync_ms. What it must drop, it declares.
 * Any thread may call anything here, and nothing but opening and closing waits for the disk. */
#pragma once

#include "base/param.h"
#include "gateway/outbox/batch.h"
#include "gateway/state/state_dir.h"
#include "readers/core/config.h"

enum when_full {
    DROP_OLDEST,
    DROP_NEWEST,
};

struct outbox_config {
    int64_t max_bytes;
    int sync_ms;
    enum when_full when_full;
};

/* The `outbox` block of the configuration. */
extern const struct param outbox_keys[];
/* `block` has passed outbox_keys. */
struct outbox_config outbox_config_load(const struct value *block);

struct outbox;

/* Begins a new stream and starts the thread that writes to disk. With a disk that is full,
 * read-only or damaged it logs, and works as well as it can. `dir` must outlive it. */
struct outbox *outbox_open(struct state_dir *dir, const struct outbox_config *config);
/* Saves what waits, records a clean stop and frees everything, the channels too. False if the disk
 * did not take it all. An outbox that was given to delivery_start is closed by delivery_stop. */
bool outbox_close(struct outbox *outbox);
void outbox_configure(struct outbox *outbox, const struct outbox_config *config);
/* From now on, at least so many further bytes may wait in memory for a disk that works. */
void outbox_allow_extra_unsaved(struct outbox *outbox, int64_t bytes);
/* Has the disk thread see whether the database is still there, as it does before each use. */
void outbox_check_files(struct outbox *outbox);

/* A record that is kept with a reader's backlog, for when the reader itself is gone. The caller
 * holds one of the reader's channels, and the note is freed with the last of them. */
void outbox_set_reader_note(struct outbox *outbox, const char *reader, const struct value *note);
/* A new record of all of them, by reader. */
struct value *outbox_reader_notes(struct outbox *outbox);

/* This start's stream. Holds as long as the outbox. */
const char *outbox_stream(const struct outbox *outbox);
/* Adds what a `started` event says of the last run, where it applies: "previous_stream",
 * "unclean", "previous_last_seq" (by READER/KIND or KIND), "backlog" (records found waiting),
 * "damaged_outbox" (the file set aside). */
void outbox_describe_start(struct outbox *outbox, struct value *event);
/* A new record for health: "depth" (records), "bytes", "unsaved_bytes", "max_bytes", "dropped",
 * "commits", "disk" ("ok", "full", "failed"), and where they apply "age_s" and "error". */
struct value *outbox_health(struct outbox *outbox);
/* Whether the disk thread is idle, or began its present work within `limit_ms`. */
bool outbox_is_alive(struct outbox *outbox, int64_t limit_ms);

/* The records of one topic, numbered from 1 in this start's stream. */
struct channel;

/* So many freed channels keep their last number. A stop frees two for each reader. */
#define MAX_ENDED_TOPICS (4 * MAX_READERS)

/* Takes a reference to the channel, which is shared by all who give the same arguments. `reader` is
 * NULL for the gateway's own events and for presence. Numbering goes on across a release. */
struct channel *outbox_channel(struct outbox *outbox, enum record_kind kind, const char *reader);
/* Gives up one reference. With none left, the channel is freed once its records have gone. */
void channel_release(struct channel *channel);
/* The least time between two messages that are not full. 0 until set. */
void channel_set_batch_ms(struct channel *channel, int batch_ms);

/* Copies a report into a channel of KIND_TAGS and returns its seq. `report->time` must be set on
 * both clocks. `last_seen` is NULL unless the report stands for a window of reads. */
uint64_t channel_add_tag(struct channel *channel, const struct tag_report *report,
                         const struct stamp *last_seen);
/* Call after a series of channel_add_tag, or the reports may not be sent. Cheap when idle. */
void channel_flush(struct channel *channel);
/* Copies an event into a channel of another kind, flushes, and returns its seq. `event` is a
 * record with "type" and without "seq" and "time". When the clock is set while the event waits,
 * `time` is corrected, and so are the fields "first_seen" and "last_seen" (value_put_time). */
uint64_t channel_add_event(struct channel *channel, struct stamp time, const struct value *event);
/* The last number given, or 0. */
uint64_t channel_last_seq(struct channel *channel);
/* Whether the records up to that number no longer wait in memory alone. */
bool channel_is_safe(struct channel *channel, uint64_t seq);

/* Reads on their way into a channel of KIND_TAGS, which they join under one lock. It belongs to one
 * thread at a time. Zeroed but for `channel`, it is empty. */
struct tag_burst {
    struct channel *channel;
    struct buffer reads;
};

/* Copies the report, as channel_add_tag would, but takes the lock only when the burst is full. */
void tag_burst_add(struct tag_burst *burst, const struct tag_report *report);
/* Numbers the reads and flushes the channel. Until then they are neither sent nor saved. */
void tag_burst_end(struct tag_burst *burst);
/* Ends it first. */
void tag_burst_free(struct tag_burst *burst);
