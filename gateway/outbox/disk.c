#include "gateway/outbox/disk.h"

#include "base/file.h"
#include "base/text.h"
#include "gateway/state/database.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/statvfs.h>
#include <unistd.h>

/* On a full disk even deleting needs room, for the log. Giving up this file makes that room. */
#define RESERVE_BYTES (INT64_C(1024) * 1024)
/* Even on a full disk the outbox holds this much, in a file of this size, which fits into the space
 * of the reserve. */
#define SMALLEST_OUTBOX_BYTES (INT64_C(192) * 1024)
#define SMALLEST_FILE_BYTES (INT64_C(384) * 1024)
#define MAX_CAPACITY_CUT_BYTES (INT64_C(512) * 1024)
#define AMPLE_ROOM_BYTES (INT64_C(16) * 1024 * 1024)
#define NO_LIMIT_BYTES (INT64_C(1) << 40)
#define QUICK_RETRIES 3
#define RETRY_MS 2000
#define READ_TRIES 3

void disk_unlock(const struct disk *disk) {
    pthread_mutex_unlock(&disk->outbox->lock);
}

void disk_lock(const struct disk *disk) {
    pthread_mutex_lock(&disk->outbox->lock);
}

void disk_open(struct disk *disk, struct outbox *outbox, struct state_dir *dir) {
    *disk = (struct disk){.outbox = outbox,
                          .dir = dir,
                          .folder = state_dir_path(dir),
                          .path = state_dir_path_of(dir, STATE_OUTBOX),
                          .reserve_path = text_format("%s/outbox.reserve", state_dir_path(dir)),
                          .next_id = 1};
}

void disk_close(struct disk *disk) {
    store_close(disk->store);
    replacement_close_abandoned(disk);
    free(disk->set_aside_cause);
    free(disk->reserve_path);
}

static int64_t free_bytes(const struct disk *disk) {
    struct statvfs space;
    if (statvfs(disk->folder, &space) != 0)
        return 0;
    return (int64_t)space.f_bavail * (int64_t)space.f_frsize;
}

bool disk_has_ample_room(struct disk *disk) {
    if (disk->outbox->disk != DISK_OK || disk->failures > 0)
        return false;
    disk_unlock(disk);
    bool is_ample = free_bytes(disk) >= AMPLE_ROOM_BYTES;
    disk_lock(disk);
    return is_ample;
}

/* False if the file cannot be made, or would leave less free space than its own size. */
static bool make_reserve(const struct disk *disk) {
    if (file_size(disk->reserve_path) >= RESERVE_BYTES)
        return true;
    if (free_bytes(disk) < 2 * RESERVE_BYTES)
        return false;
    int fd = open(disk->reserve_path, O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
    if (fd < 0)
        return false;
    bool made = posix_fallocate(fd, 0, RESERVE_BYTES) == 0;
    close(fd);
    if (!made)
        unlink(disk->reserve_path);
    return made;
}

static void note_failure(struct disk *disk, const char *cause) {
    struct outbox *outbox = disk->outbox;
    outbox->disk = DISK_FAILED;
    outbox->disk_capacity_bytes = 0;
    disk->retry_ms = clock_mono_ms() + RETRY_MS;
    disk->has_run_row = false; /* so that each retry really writes something */
    snprintf(outbox->disk_error, sizeof outbox->disk_error, "cannot write %s: %s", disk->path,
             cause);
    log_latched(&disk->latch, LOG_LEVEL_ERROR,
                "outbox: %s; until that is mended, reports wait in memory only and do not "
                "survive a restart",
                outbox->disk_error);
}

static void note_working(struct disk *disk) {
    if (log_latch_clear(&disk->latch))
        log_info("outbox: %s can be written again", disk->path);
    disk->outbox->disk = DISK_OK;
    disk->outbox->disk_error[0] = '\0';
}

/* From here on the file does not grow, but all of it may be used. */
static void note_full(struct disk *disk, int64_t database_bytes) {
    struct outbox *outbox = disk->outbox;
    if (outbox->disk == DISK_FULL)
        return;
    outbox->disk = DISK_FULL;
    outbox->disk_capacity_bytes = max_i64(outbox->disk_capacity_bytes, database_bytes / 3 * 2);
    snprintf(outbox->disk_error, sizeof outbox->disk_error, "the disk of %s is full", disk->folder);
    log_latched(&disk->latch, LOG_LEVEL_WARNING,
                "outbox: %s; the outbox cannot grow until some space is freed", outbox->disk_error);
}

/* After a commit found no space: takes what is saved now as all that the disk can hold, and keeps
 * the outbox a little below that. */
static void learn_capacity(struct disk *disk) {
    struct outbox *outbox = disk->outbox;
    disk_unlock(disk);
    bool disk_is_full = free_bytes(disk) < RESERVE_BYTES;
    if (disk_is_full)
        unlink(disk->reserve_path);
    if (disk->store)
        database_checkpoint(store_database(disk->store));
    int64_t database_bytes = file_size(disk->path);
    disk_lock(disk);
    int64_t holds = outbox->bytes - outbox->unsaved_bytes;
    outbox->disk_capacity_bytes =
        max_i64(max_i64(holds / 8 * 7, holds - MAX_CAPACITY_CUT_BYTES), SMALLEST_OUTBOX_BYTES);
    if (disk_is_full)
        note_full(disk, database_bytes);
}

/* Without a reserve the file must not grow into the last of the room, which its log needs. */
static void check_reserve(struct disk *disk) {
    struct outbox *outbox = disk->outbox;
    disk_unlock(disk);
    bool is_full = !make_reserve(disk) && free_bytes(disk) < 2 * RESERVE_BYTES;
    int64_t database_bytes = file_size(disk->path);
    disk_lock(disk);
    if (!is_full)
        return;
    outbox->disk_capacity_bytes = max_i64(outbox->bytes + SEGMENT_BYTES, SMALLEST_OUTBOX_BYTES);
    note_full(disk, database_bytes);
}

void disk_check_room(struct disk *disk) {
    struct outbox *outbox = disk->outbox;
    if (outbox->disk == DISK_OK && outbox->bytes == 0)
        outbox->disk_capacity_bytes = 0;
    if (outbox->disk != DISK_FULL)
        return;
    disk_unlock(disk);
    bool has_room = make_reserve(disk);
    disk_lock(disk);
    if (!has_room)
        return;
    outbox->disk_capacity_bytes = 0;
    note_working(disk);
}

void disk_recover(struct disk *disk, const struct store_fault *fault) {
    if (++disk->failures > QUICK_RETRIES)
        note_failure(disk, fault->message);
    else if (fault->kind == STORE_FULL)
        learn_capacity(disk);
    /* A disk that damages whatever is written to it must not be filled with replacements. */
    if (fault->kind == STORE_DAMAGED && (disk->failures <= QUICK_RETRIES || !disk->is_replacement))
        replacement_begin(disk, fault->message);
}

static bool open_store(struct disk *disk, struct store_fault *fault) {
    struct error error;
    disk_unlock(disk);
    enum status status = state_dir_prepare(disk->dir, &error);
    disk_lock(disk);
    if (status || replacement_set_aside(disk, &error)) {
        fault->kind = STORE_FAILED;
        text_set(fault->message, sizeof fault->message, error.message);
        return false;
    }
    disk_unlock(disk);
    disk->store = store_open(disk->dir, disk->is_replacement, fault);
    disk->limit_bytes = 0;
    disk_lock(disk);
    return disk->store != NULL;
}

bool disk_prepare(struct disk *disk) {
    struct store_fault fault;
    replacement_check(disk);
    if ((disk->store || open_store(disk, &fault)) &&
        (disk->is_backlog_loaded || disk_load_backlog(disk, &fault)))
        return true;
    disk_recover(disk, &fault);
    return false;
}

bool disk_commit(struct disk *disk, const struct store_transaction *transaction,
                 bool may_exceed_limit, struct store_fault *fault) {
    struct outbox *outbox = disk->outbox;
    int64_t limit = outbox->disk == DISK_FULL ? SMALLEST_FILE_BYTES : outbox->config.max_bytes;
    if (may_exceed_limit)
        limit = NO_LIMIT_BYTES;
    disk_unlock(disk);
    if (limit != disk->limit_bytes)
        store_limit(disk->store, limit);
    disk->limit_bytes = limit;
    bool committed = store_commit(disk->store, transaction, fault);
    disk_lock(disk);
    if (!committed)
        return false;
    disk->failures = 0;
    outbox->commits++;
    if (outbox->disk == DISK_FAILED)
        note_working(disk);
    if (transaction->run_stream &&
        !transaction->last_seq) /* the first commit, or the first for a while */
        check_reserve(disk);
    return true;
}

static bool read_segment(struct store *store, int64_t id, size_t size, struct buffer *out,
                         struct store_fault *fault) {
    for (int i = 0; store && i < READ_TRIES; i++) {
        out->size = 0;
        if (store_read(store, id, size, out, fault))
            return true;
        if (fault->kind != STORE_FAILED)
            break;
    }
    return false;
}

bool disk_load(struct disk *disk, struct channel *channel, struct segment *segment) {
    struct outbox *outbox = disk->outbox;
    int64_t id = segment->id;
    size_t size = segment->size;
    struct buffer data = {0};
    struct store_fault fault = {.kind = STORE_FAILED};
    struct store_fault ignored;
    outbox->being_loaded = segment;
    disk_unlock(disk);
    bool found = read_segment(disk->store, id, size, &data, &fault);
    struct store *const *abandoned = (const void *)disk->abandoned.data;
    for (size_t i = disk->abandoned.size / sizeof *abandoned; !found && i-- > 0;)
        found = read_segment(abandoned[i], id, size, &data, &ignored);
    disk_lock(disk);
    if (!found && fault.kind == STORE_DAMAGED)
        replacement_begin(disk, fault.message);

    bool was_dropped = !outbox->being_loaded;
    outbox->being_loaded = NULL;
    if (found && !was_dropped) {
        segment->data = data;
        return true;
    }
    buffer_free(&data);
    if (!was_dropped)
        overflow_drop(channel, segment, GAP_DAMAGED);
    return false;
}
