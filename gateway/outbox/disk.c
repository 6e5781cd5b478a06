#include "gateway/outbox/disk.h"

#include "base/file.h"
#include "base/text.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

/* On a full disk even deleting needs room, for the log. Giving up this file makes that room. */
#define RESERVE_BYTES (INT64_C(1024) * 1024)
/* What a full disk is still asked to hold, and the file that this takes: the reserve covers it. */
#define SMALLEST_OUTBOX_BYTES (INT64_C(192) * 1024)
#define SMALLEST_FILE_BYTES (INT64_C(384) * 1024)
#define LARGEST_SQUEEZE_BYTES (INT64_C(512) * 1024)
#define QUICK_RETRIES 3
#define RETRY_MS 2000
#define READ_TRIES 3

static void unlock(const struct disk *disk) {
    pthread_mutex_unlock(&disk->outbox->lock);
}

static void lock(const struct disk *disk) {
    pthread_mutex_lock(&disk->outbox->lock);
}

/* The lock is on the folder itself, so that it works on a read-only disk too. */
static enum status lock_folder(struct disk *disk, struct error *error) {
    if (disk->lock_fd >= 0)
        return STATUS_OK;
    if (file_make_folder(disk->folder, error) != STATUS_OK)
        return error->code;
    int fd = open(disk->folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0)
        return error_system(error, "cannot open the folder");
    if (flock(fd, LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK) {
        close(fd);
        return error_set(error, STATUS_CONFLICT,
                         "another gateway is using the state folder %s: stop it, or give this one "
                         "its own gateway.state_dir",
                         disk->folder);
    }
    disk->lock_fd = fd;
    return STATUS_OK;
}

enum status disk_open(struct disk *disk, struct outbox *outbox, const char *folder,
                      struct error *error) {
    *disk = (struct disk){.outbox = outbox,
                          .folder = text_copy(folder),
                          .path = text_format("%s/outbox.db", folder),
                          .reserve_path = text_format("%s/outbox.reserve", folder),
                          .lock_fd = -1,
                          .next_id = 1};
    return lock_folder(disk, error) == STATUS_CONFLICT ? STATUS_CONFLICT : STATUS_OK;
}

void disk_close(struct disk *disk) {
    store_close(disk->store);
    store_close(disk->remains);
    if (disk->lock_fd >= 0)
        close(disk->lock_fd);
    free(disk->folder);
    free(disk->path);
    free(disk->reserve_path);
}

static int64_t free_bytes(const struct disk *disk) {
    struct statvfs space;
    if (statvfs(disk->folder, &space) != 0)
        return 0;
    return (int64_t)space.f_bavail * (int64_t)space.f_frsize;
}

static int64_t file_bytes(const char *path) {
    struct stat status;
    return stat(path, &status) == 0 ? status.st_size : 0;
}

/* False where it would take the last of the room. */
static bool make_reserve(const struct disk *disk) {
    if (file_bytes(disk->reserve_path) >= RESERVE_BYTES)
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
    outbox->squeezed_bytes = 0;
    disk->retry_ms = clock_mono_ms() + RETRY_MS;
    disk->run_noted = false; /* so that each retry really writes something */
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

static int64_t larger(int64_t a, int64_t b) {
    return a > b ? a : b;
}

/* From here on the file does not grow, but all of it may be used. */
static void note_full(struct disk *disk, int64_t file_size) {
    struct outbox *outbox = disk->outbox;
    if (outbox->disk == DISK_FULL)
        return;
    outbox->disk = DISK_FULL;
    outbox->squeezed_bytes = larger(outbox->squeezed_bytes, file_size / 3 * 2);
    snprintf(outbox->disk_error, sizeof outbox->disk_error, "the disk of %s is full", disk->folder);
    log_latched(&disk->latch, LOG_LEVEL_WARNING,
                "outbox: %s; the outbox cannot grow until some space is freed", outbox->disk_error);
}

/* The outbox learns what the database holds, and from then on stays a little below it. */
static void squeeze(struct disk *disk) {
    struct outbox *outbox = disk->outbox;
    unlock(disk);
    bool disk_is_full = free_bytes(disk) < RESERVE_BYTES;
    if (disk_is_full)
        unlink(disk->reserve_path);
    if (disk->store)
        store_checkpoint(disk->store);
    int64_t file_size = file_bytes(disk->path);
    lock(disk);
    int64_t holds = outbox->bytes - outbox->unsaved_bytes;
    outbox->squeezed_bytes =
        larger(larger(holds / 8 * 7, holds - LARGEST_SQUEEZE_BYTES), SMALLEST_OUTBOX_BYTES);
    if (disk_is_full)
        note_full(disk, file_size);
}

/* Without a reserve the file must not grow into the last of the room, which its log needs. */
static void check_reserve(struct disk *disk) {
    struct outbox *outbox = disk->outbox;
    unlock(disk);
    bool is_full = !make_reserve(disk) && free_bytes(disk) < 2 * RESERVE_BYTES;
    int64_t file_size = file_bytes(disk->path);
    lock(disk);
    if (!is_full)
        return;
    outbox->squeezed_bytes = larger(outbox->bytes + BLOCK_BYTES, SMALLEST_OUTBOX_BYTES);
    note_full(disk, file_size);
}

void disk_check_room(struct disk *disk) {
    struct outbox *outbox = disk->outbox;
    if (outbox->disk == DISK_OK && outbox->bytes == 0)
        outbox->squeezed_bytes = 0;
    if (outbox->disk != DISK_FULL)
        return;
    unlock(disk);
    bool has_room = make_reserve(disk);
    lock(disk);
    if (!has_room)
        return;
    outbox->squeezed_bytes = 0;
    note_working(disk);
}

/* Returns the new name, or NULL with errno set. */
static char *move_files(const struct disk *disk) {
    char *aside = NULL;
    for (int number = 1; !aside || access(aside, F_OK) == 0; number++) {
        free(aside);
        aside = text_format("%s/outbox-damaged-%d.db", disk->folder, number);
    }
    char *log = text_format("%s-wal", disk->path);
    char *log_aside = text_format("%s-wal", aside);
    bool moved = (rename(log, log_aside) == 0 || errno == ENOENT) && rename(disk->path, aside) == 0;
    free(log);
    free(log_aside);
    if (moved)
        return aside;
    free(aside);
    return NULL;
}

/* The new database gets every block's row, and the bytes that are in memory. The other bytes are
 * read from the remains while this run lasts, and are declared lost after it. */
static void save_all_again(struct disk *disk) {
    struct outbox *outbox = disk->outbox;
    for (size_t i = 0; i < outbox->channel_count; i++) {
        struct channel *channel = outbox->channels[i];
        channel->unsaved = channel->head;
        for (struct block *block = channel->head; block; block = block->next) {
            block->has_row = false;
            if (block->data.size == 0)
                continue;
            outbox->unsaved_bytes += block->saved_size;
            block->saved_size = block->saving_size = 0;
        }
    }
    outbox->deleted.size = 0;
    outbox->gaps_changed = outbox->streams_changed = true;
    queue_tidy_soon(outbox);
    disk->run_noted = false;
    disk->adopted = true;
}

static void report_damage(struct disk *disk, const char *aside, const char *cause) {
    log_error("outbox: %s cannot be used (%s); it is set aside as %s, and a new one begun",
              disk->path, cause, aside);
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

static void set_aside(struct disk *disk, const char *cause) {
    unlock(disk);
    store_close(disk->store);
    disk->store = NULL;
    char *aside = move_files(disk);
    if (aside) {
        store_close(disk->remains);
        disk->remains = store_open_remains(aside);
    }
    lock(disk);
    if (!aside) {
        note_failure(disk, "it is damaged, and cannot be set aside");
        return;
    }
    save_all_again(disk);
    report_damage(disk, aside, cause);
    free(aside);
}

void disk_recover(struct disk *disk, const struct store_fault *fault) {
    bool retries_quickly = ++disk->failures <= QUICK_RETRIES;
    if (fault->kind == STORE_DAMAGED && retries_quickly)
        set_aside(disk, fault->message);
    else if (fault->kind == STORE_FULL && retries_quickly)
        squeeze(disk);
    else
        note_failure(disk, fault->message);
}

static bool open_store(struct disk *disk, struct store_fault *fault) {
    struct error error;
    unlock(disk);
    if (lock_folder(disk, &error) == STATUS_OK) {
        disk->store = store_open(disk->path, fault);
    } else {
        fault->kind = STORE_FAILED;
        text_set(fault->message, sizeof fault->message, error.message);
    }
    disk->limit_bytes = 0;
    lock(disk);
    return disk->store != NULL;
}

bool disk_prepare(struct disk *disk) {
    struct store_fault fault;
    if ((disk->store || open_store(disk, &fault)) && (disk->adopted || disk_adopt(disk, &fault)))
        return true;
    disk_recover(disk, &fault);
    return false;
}

bool disk_commit(struct disk *disk, const struct store_change *change, struct store_fault *fault) {
    struct outbox *outbox = disk->outbox;
    int64_t limit = outbox->disk == DISK_FULL ? SMALLEST_FILE_BYTES : outbox->config.max_bytes;
    unlock(disk);
    if (limit != disk->limit_bytes)
        store_limit(disk->store, limit);
    disk->limit_bytes = limit;
    bool committed = store_commit(disk->store, change, fault);
    lock(disk);
    if (!committed)
        return false;
    disk->failures = 0;
    outbox->commits++;
    if (outbox->disk == DISK_FAILED)
        note_working(disk);
    if (change->run_stream && !change->run_ended) /* the first commit, or the first for a while */
        check_reserve(disk);
    return true;
}

static bool read_block(struct store *store, int64_t id, size_t size, struct buffer *out,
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

bool disk_read(struct disk *disk, int64_t id, size_t size, struct buffer *out) {
    struct store_fault fault = {.kind = STORE_FAILED};
    struct store_fault ignored;
    unlock(disk);
    bool found = read_block(disk->store, id, size, out, &fault) ||
                 read_block(disk->remains, id, size, out, &ignored);
    lock(disk);
    if (!found && fault.kind == STORE_DAMAGED)
        set_aside(disk, fault.message);
    return found;
}
