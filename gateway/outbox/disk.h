/* The outbox's files in state_dir, and living with a disk that fills, fails or damages them.
 * One thread at a time. Calls take and return with the outbox's lock held, and let go of it while
 * they wait for the disk. */
#pragma once

#include "gateway/outbox/queue.h"

struct disk {
    struct outbox *outbox;
    char *folder;
    char *path;
    char *reserve_path;
    int lock_fd;
    struct store *store;   /* NULL while it cannot be opened */
    struct store *remains; /* of a database that was set aside, or NULL */
    bool adopted;          /* the backlog of earlier runs has joined the channels */
    bool running;          /* past the start: news goes into events, not the start's facts */
    bool run_noted;        /* the database knows of this run */
    int64_t next_id;
    int64_t limit_bytes; /* as last given to the store */
    int failures;        /* in a row */
    int64_t retry_ms;    /* no writing before */
    struct log_latch latch;
};

/* Fails only where another gateway holds the folder. */
enum status disk_open(struct disk *disk, struct outbox *outbox, const char *folder,
                      struct error *error);
void disk_close(struct disk *disk);

/* Opens the database if need be. False, with `retry_ms` set, where it cannot be. */
bool disk_prepare(struct disk *disk);
/* False, with `fault`, where it did not reach the disk. Follow with disk_recover. */
bool disk_commit(struct disk *disk, const struct store_change *change, struct store_fault *fault);
/* Does what can be done about a fault, and sets `retry_ms`. */
void disk_recover(struct disk *disk, const struct store_fault *fault);
/* False where the block is lost. */
bool disk_read(struct disk *disk, int64_t id, size_t size, struct buffer *out);
/* Lets the outbox grow again once there is room. */
void disk_check_room(struct disk *disk);

/* adopt.c: adds what the database holds to the channels. It keeps the lock. */
bool disk_adopt(struct disk *disk, struct store_fault *fault);
