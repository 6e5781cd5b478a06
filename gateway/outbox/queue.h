/* The inside of the outbox. A channel is a list of segments, and every segment that waits is in
 * that list even when its bytes are only on disk, so what is dropped or unreadable is known
 * exactly. One lock guards it all. The functions here expect it held. */
#pragma once

#include "base/log.h"
#include "base/waker.h"
#include "gateway/outbox/outbox.h"
#include "gateway/outbox/store.h"

/* A segment takes no more records past this, so that its buffer stays within 16 KiB. */
#define SEGMENT_BYTES (16 * 1024 - 512)
/* What a segment is charged beyond its records and its reader's name, which is stored twice. */
#define SEGMENT_OVERHEAD_BYTES 192
/* What may wait in memory for a disk that is slow or has failed, beside `extra_unsaved_bytes`. */
#define MAX_UNSAVED_BYTES (INT64_C(16) * 1024 * 1024)
#define MAX_IN_FLIGHT 32
#define LONG_AGO_MS (INT64_MIN / 2)

/* The numbering of one run of the gateway: this one, or an earlier one that left a backlog. */
struct stream {
    struct stream *next;
    struct stream_row row;
    bool is_used;   /* by a segment of an earlier run */
    bool this_boot; /* then the outbox's clock applies, and not the row's */
};

/* Records with consecutive numbers. Of the `count`, the first `acknowledged` are done, those up to
 * `taken` are with the sender, and the rest wait. */
struct segment {
    struct segment *previous;
    struct segment *next;
    const struct stream *stream;
    int64_t id;    /* in the database; 0 until it goes there */
    int64_t order; /* in which segments were begun, across channels */
    uint64_t first_seq;
    int64_t base_ms;          /* its records' times are relative to this */
    int64_t boot_ms;          /* see wall_clock_boot_ms */
    int64_t unsaved_since_ms; /* when the first record past `saving_size` came */
    struct buffer data;       /* empty while the bytes are only on disk */
    uint32_t count;
    uint32_t acknowledged;
    uint32_t taken;
    uint32_t size;
    uint32_t saved_size;
    uint32_t saving_size; /* ahead of `saved_size` during a commit */
    bool has_row;         /* in the database */
    bool saving;          /* it is in the commit that is under way */
    bool is_closed;       /* to further records */
    bool holds_gaps;      /* gap events, so it is never dropped */
    bool needs_copy;      /* its saved bytes are only in a database that was abandoned */
    bool wanted;          /* the sender is about to need its bytes */
};

/* One message on its way to the broker. */
struct sent_message {
    uint32_t count;
    bool acknowledged;
};

struct channel {
    struct outbox *outbox;
    size_t references;
    int64_t release_order; /* the outbox's `next_order` when a reference was last released */
    enum record_kind kind;
    int batch_ms;
    uint64_t skipped_seq; /* its numbers start after this one */
    uint64_t last_seq;
    int64_t bytes; /* its share of the outbox's */
    struct segment *head;
    struct segment *tail;
    struct segment *unsaved;   /* the first segment that is not wholly on disk */
    struct segment *to_copy;   /* no segment before it needs a copy; NULL if none does */
    bool has_unsaved_progress; /* the database has a lower `acknowledged` for the head */
    int64_t wall_offset_ms;    /* between the two clocks, in the tail's records */

    uint64_t waiting;    /* records that the sender has not taken */
    uint64_t full_count; /* about so many records fill a message */
    int64_t sent_ms;
    int64_t held_until_ms;
    bool is_refused;       /* by the broker, when it was last tried */
    bool loading;          /* it has wanted segments that are only on disk */
    bool awaits_disk;      /* and can send nothing until they come */
    uint64_t first_ticket; /* of the oldest message in flight */
    uint64_t next_ticket;
    struct sent_message in_flight[MAX_IN_FLIGHT]; /* by ticket */
    char reader[READER_NAME_SIZE];                /* or empty */
};

enum disk_state {
    DISK_OK,
    DISK_FULL, /* it works, but the outbox cannot grow */
    DISK_FAILED,
};

struct outbox {
    pthread_mutex_t lock;
    struct outbox_config config;
    struct channel **channels;
    size_t channel_count;
    uint64_t channels_made;
    bool has_finished_channels;
    struct value *ended_topics; /* the last seq of freed channels by topic, oldest first */
    uint64_t highest_forgotten_seq;
    struct channel *events; /* the gateway's own, where gaps are announced */
    struct stream *streams; /* this start's is the first */
    struct wall_clock clock;
    int64_t clock_asked_ms;

    int64_t next_order;
    int64_t bytes;
    int64_t unsaved_bytes;
    int64_t disk_capacity_bytes; /* what the disk turned out to hold, or 0 for all of max_mb */
    int64_t extra_unsaved_bytes; /* see outbox_allow_extra_unsaved */
    size_t gap_segments;
    struct gap_list gaps;
    int64_t announce_gaps_ms; /* not before */
    uint64_t dropped;
    struct log_latch drop_latch;

    /* The sender. */
    const struct waker *waker;
    struct channel *with_sender; /* the last that it was given, or NULL */
    int64_t sender_wakes_ms;     /* unless woken; INT64_MIN while it needs no waking */
    size_t turn;                 /* the channel that was looked at last */

    /* The disk thread, and what it has yet to write. */
    struct disk_thread *disk_thread;
    pthread_cond_t disk_thread_cond;
    int64_t disk_thread_wakes_ms;
    int64_t disk_thread_busy_since_ms; /* or NEVER */
    struct segment *being_loaded;      /* cleared if it is removed meanwhile */
    struct buffer deleted;             /* of struct segment_deletion */
    bool gaps_changed;
    bool streams_changed;
    bool notes_changed;
    bool check_wanted;
    int64_t commit_by_ms; /* for acknowledgements, drops and the clock; or NEVER */
    enum disk_state disk;
    char disk_error[512];
    uint64_t commits;

    struct value *start_facts;  /* for outbox_describe_start */
    struct value *reader_notes; /* by name */
};

/* channels.c */
/* Takes no reference. `reader` is empty for the gateway's own. */
struct channel *channels_find_or_add(struct outbox *outbox, enum record_kind kind,
                                     const char *reader);
bool channels_have_reader(const struct outbox *outbox, const char *reader);
/* If the channel has neither references nor records, wakes the disk thread to free it. */
void channels_notice_if_finished(struct channel *channel);
/* Only on the disk thread. */
void channels_free_finished(struct outbox *outbox);
/* A new record: the last number of each topic that has had any, by READER/KIND or KIND. */
struct value *channels_list_last_seq(const struct outbox *outbox);

/* queue.c */
/* Links a segment in before `before`, or last if that is NULL, and counts it. */
void queue_insert(struct channel *channel, struct segment *segment, struct segment *before);
/* Frees a segment, none of which is with the sender, and has it deleted from disk. */
void queue_remove(struct channel *channel, struct segment *segment);
void queue_delete_row(struct outbox *outbox, int64_t id, uint32_t size);
uint64_t queue_add_event(struct channel *channel, struct stamp time, const struct value *event,
                         bool holds_gaps);
/* Frees the bytes of a segment that is safe on disk and not needed soon. */
void queue_unload(struct segment *segment);
bool queue_is_saved(const struct segment *segment);
void queue_refresh_clock(struct outbox *outbox, int64_t now_ms);
const struct wall_clock *queue_clock_of(const struct outbox *outbox, const struct stream *stream);
/* Sets the channel's `unsaved` to the first unsaved segment from `segment` on. */
void queue_find_unsaved(struct channel *channel, struct segment *segment);
/* These wake a thread that would otherwise sleep past `due_ms`. */
void queue_wake_sender(struct outbox *outbox, int64_t due_ms);
void queue_wake_disk_thread(struct outbox *outbox, int64_t due_ms);
/* Asks for a commit within a second, for changes other than new records. */
void queue_commit_soon(struct outbox *outbox);

/* sending.c */
/* When the channel's next message is due, or NEVER. With `hurry`, batch_ms does not count. */
int64_t sending_due_ms(const struct channel *channel, bool hurry);

/* overflow.c */
/* Drops segments until the outbox is within its limits. */
void overflow_trim(struct outbox *outbox);
/* Declares and removes what is left of a segment, none of which is with the sender. */
void overflow_drop(struct channel *channel, struct segment *segment, enum gap_reason reason);
void overflow_declare(struct channel *channel, const char *stream, uint64_t first_seq,
                      uint64_t count, enum gap_reason reason);
/* Turns gaps into events if it is time; returns when to ask again, or NEVER. */
int64_t overflow_announce(struct outbox *outbox, int64_t now_ms);
