/* The manifest, format 2:
 *
 *     "rfid2mqtt manifest 2\n" | count 1 | for each state_file: exists 1, loss 1, commit 4 | hash 8
 *
 * Format 1 has no count, and five entries.
 *
 * It is written in place, after what it describes is on disk, so it never expects what is not
 * there. A commit's number is not synced: that would double the cost of a commit, and a number that
 * a power cut has left behind is only a weaker check. A file of which no usable manifest tells
 * counts if it is there. */
#include "gateway/state/state_dir.h"

#include "base/file.h"
#include "base/hash.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#define HEADER "rfid2mqtt manifest 2\n"
#define FORMAT_1_HEADER "rfid2mqtt manifest 1\n"
#define FORMAT_1_ENTRIES 5
#define HASH_BYTES 8
#define MAX_MANIFEST_BYTES 4096

struct state_dir {
    char *path;
    char *manifest_path;
    char *paths[STATE_FILE_COUNT];
    const struct waker *waker;
    atomic_uint losses_to_take; /* a bit for each file whose loss is yet to be taken */

    pthread_mutex_t write_lock; /* held while the manifest is written; taken before `lock` */
    int manifest_fd;            /* -1 until it can be written */

    pthread_mutex_t lock;   /* never held while the manifest is written */
    int folder_fd;          /* holds the folder's flock; -1 while the folder cannot be made */
    atomic_bool needs_sync; /* the manifest on disk may lack more than a commit's number */
    struct state_entry entries[STATE_FILE_COUNT];
    enum state_loss losses[STATE_FILE_COUNT];
};

const char *state_file_name(enum state_file file) {
    static const char *const names[] = {
        [STATE_OUTBOX] = "outbox.db",      [STATE_COMMANDS] = "commands.db",
        [STATE_REMOTE] = "remote.json",    [STATE_IDENTITY] = "identity.json",
        [STATE_PRESENCE] = "presence.bin", [STATE_LISTS] = "lists.bin",
        [STATE_PASSES] = "passes.bin",     [STATE_CREDENTIALS] = "credentials.json",
    };
    return names[file];
}

const char *state_loss_name(enum state_loss loss) {
    static const char *const names[] = {
        [LOSS_NONE] = "none",         [LOSS_MISSING] = "missing", [LOSS_EMPTIED] = "emptied",
        [LOSS_REPLACED] = "replaced", [LOSS_DAMAGED] = "damaged", [LOSS_INCOMPLETE] = "incomplete",
    };
    return names[(size_t)loss < COUNT_OF(names) ? loss : LOSS_DAMAGED];
}

const char *state_dir_path(const struct state_dir *dir) {
    return dir->path;
}

const char *state_dir_path_of(const struct state_dir *dir, enum state_file file) {
    return dir->paths[file];
}

static void read_manifest(struct state_dir *dir) {
    struct buffer stored = {0};
    struct error error;
    file_read(dir->manifest_path, MAX_MANIFEST_BYTES, &stored, &error);
    struct cursor cursor = cursor_over(buffer_bytes(&stored));
    struct bytes header = cursor_take(&cursor, sizeof HEADER - 1);
    bool is_format_1 = bytes_equal(header, bytes_of_text(FORMAT_1_HEADER));
    bool is_whole = is_format_1 || bytes_equal(header, bytes_of_text(HEADER));
    size_t count = is_format_1 ? FORMAT_1_ENTRIES : cursor_u8(&cursor);
    for (size_t file = 0; file < count; file++) {
        bool exists = cursor_u8(&cursor) != 0;
        enum state_loss loss = (enum state_loss)cursor_u8(&cursor);
        uint32_t commit = cursor_u32(&cursor);
        if (file < STATE_FILE_COUNT) {
            dir->entries[file] = (struct state_entry){exists, commit};
            dir->losses[file] = loss;
        }
    }
    struct bytes body = bytes_slice(buffer_bytes(&stored), 0, stored.size - cursor.rest.size);
    is_whole = is_whole && cursor_big(&cursor, HASH_BYTES) == hash_bytes(0, body);
    buffer_free(&stored);

    for (size_t file = 0; file < STATE_FILE_COUNT; file++) {
        if (!is_whole || file >= count) {
            dir->entries[file] = (struct state_entry){.exists = !access(dir->paths[file], F_OK)};
            dir->losses[file] = LOSS_NONE;
        }
        if (dir->losses[file])
            dir->losses_to_take |= 1U << file;
    }
    dir->needs_sync = !is_whole || count != STATE_FILE_COUNT;
}

/* With `write_lock` held. A failure is left to the next write: the owners of the files report a
 * disk that does not work. */
static void write_manifest(struct state_dir *dir) {
    pthread_mutex_lock(&dir->lock);
    bool has_folder = dir->folder_fd >= 0;
    bool needs_sync = atomic_exchange(&dir->needs_sync, false);
    struct buffer stored = {0};
    buffer_add_text(&stored, HEADER);
    buffer_add_u8(&stored, STATE_FILE_COUNT);
    for (size_t file = 0; file < STATE_FILE_COUNT; file++) {
        buffer_add_u8(&stored, dir->entries[file].exists);
        buffer_add_u8(&stored, dir->losses[file]);
        buffer_add_big(&stored, dir->entries[file].commit, sizeof dir->entries[file].commit);
    }
    pthread_mutex_unlock(&dir->lock);
    buffer_add_big(&stored, hash_bytes(0, buffer_bytes(&stored)), HASH_BYTES);

    if (dir->manifest_fd < 0 && has_folder)
        dir->manifest_fd = open(dir->manifest_path, O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
    bool is_written = dir->manifest_fd >= 0 &&
                      pwrite(dir->manifest_fd, stored.data, stored.size, 0) == (ssize_t)stored.size;
    if (needs_sync &&
        (!is_written || fsync(dir->manifest_fd) != 0 || !file_sync_folder_of(dir->manifest_path)))
        dir->needs_sync = true;
    buffer_free(&stored);
}

static void save_manifest(struct state_dir *dir) {
    pthread_mutex_lock(&dir->write_lock);
    write_manifest(dir);
    pthread_mutex_unlock(&dir->write_lock);
}

static void close_if_moved(int *fd, const char *path) {
    if (*fd >= 0 && !file_is_at(*fd, path)) {
        close(*fd);
        *fd = -1;
    }
}

/* The lock is on the folder itself, so that it works on a read-only disk too. */
static enum status lock_folder(struct state_dir *dir, struct error *error) {
    close_if_moved(&dir->folder_fd, dir->path);
    if (dir->folder_fd >= 0)
        return STATUS_OK;
    if (file_make_folder(dir->path, error) != STATUS_OK)
        return error->code;
    int fd = open(dir->path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0)
        return error_system(error, "cannot open the folder");
    if (flock(fd, LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK) {
        close(fd);
        return error_set(error, STATUS_CONFLICT,
                         "another gateway is using the state folder %s: stop it, or give this one "
                         "its own gateway.state_dir",
                         dir->path);
    }
    dir->folder_fd = fd;
    return STATUS_OK;
}

enum status state_dir_prepare(struct state_dir *dir, struct error *error) {
    pthread_mutex_lock(&dir->lock);
    enum status status = lock_folder(dir, error);
    pthread_mutex_unlock(&dir->lock);
    /* If another thread is writing the manifest, checking it can wait for the next call. */
    if (pthread_mutex_trylock(&dir->write_lock) != 0)
        return status;
    close_if_moved(&dir->manifest_fd, dir->manifest_path);
    if (dir->manifest_fd < 0)
        dir->needs_sync = true;
    if (dir->needs_sync)
        write_manifest(dir);
    pthread_mutex_unlock(&dir->write_lock);
    return status;
}

struct state_dir *state_dir_open(const char *path, const struct waker *waker, struct error *error) {
    struct state_dir *dir = memory_new(sizeof *dir);
    dir->path = text_copy(path);
    dir->manifest_path = text_format("%s/manifest", path);
    for (enum state_file file = 0; file < STATE_FILE_COUNT; file++)
        dir->paths[file] = text_format("%s/%s", path, state_file_name(file));
    dir->waker = waker;
    dir->folder_fd = dir->manifest_fd = -1;
    pthread_mutex_init(&dir->write_lock, NULL);
    pthread_mutex_init(&dir->lock, NULL);
    if (lock_folder(dir, error) == STATUS_CONFLICT) {
        state_dir_close(dir);
        return NULL;
    }
    read_manifest(dir);
    save_manifest(dir);
    return dir;
}

void state_dir_close(struct state_dir *dir) {
    if (dir->manifest_fd >= 0)
        close(dir->manifest_fd);
    if (dir->folder_fd >= 0)
        close(dir->folder_fd);
    pthread_mutex_destroy(&dir->write_lock);
    pthread_mutex_destroy(&dir->lock);
    for (size_t file = 0; file < STATE_FILE_COUNT; file++)
        free(dir->paths[file]);
    free(dir->manifest_path);
    free(dir->path);
    free(dir);
}

struct state_entry state_dir_entry(struct state_dir *dir, enum state_file file) {
    pthread_mutex_lock(&dir->lock);
    struct state_entry entry = dir->entries[file];
    pthread_mutex_unlock(&dir->lock);
    return entry;
}

void state_dir_set_entry(struct state_dir *dir, enum state_file file, struct state_entry entry) {
    pthread_mutex_lock(&dir->lock);
    struct state_entry before = dir->entries[file];
    bool differs = entry.exists != before.exists || entry.commit != before.commit;
    bool is_next_commit = entry.exists == before.exists && entry.commit == before.commit + 1;
    if (differs && !is_next_commit)
        dir->needs_sync = true;
    dir->entries[file] = entry;
    pthread_mutex_unlock(&dir->lock);
    if (differs)
        save_manifest(dir);
}

void state_dir_expect(struct state_dir *dir, enum state_file file) {
    int64_t size = file_size(dir->paths[file]);
    if (!state_dir_entry(dir, file).exists || size > 0 || size == FILE_SIZE_UNKNOWN)
        return;
    state_dir_note_loss(dir, file, size == FILE_IS_MISSING ? LOSS_MISSING : LOSS_EMPTIED);
    state_dir_set_entry(dir, file, (struct state_entry){0});
}

void state_dir_note_loss(struct state_dir *dir, enum state_file file, enum state_loss loss) {
    pthread_mutex_lock(&dir->lock);
    /* One fault can show in several ways, of which the first is nearest to its cause. */
    bool is_new = !state_dir_has_loss(dir, file);
    if (is_new) {
        log_error("%s is %s, and what it held may be lost; a state_lost event will say so",
                  dir->paths[file], state_loss_name(loss));
        dir->losses[file] = loss;
        dir->losses_to_take |= 1U << file;
        dir->needs_sync = true;
    }
    pthread_mutex_unlock(&dir->lock);
    if (is_new)
        save_manifest(dir);
    if (dir->waker)
        waker_wake(dir->waker);
}

bool state_dir_has_loss(const struct state_dir *dir, enum state_file file) {
    return (dir->losses_to_take & 1U << file) != 0;
}

enum state_loss state_dir_take_loss(struct state_dir *dir, enum state_file file) {
    pthread_mutex_lock(&dir->lock);
    enum state_loss loss = state_dir_has_loss(dir, file) ? dir->losses[file] : LOSS_NONE;
    dir->losses_to_take &= ~(1U << file);
    pthread_mutex_unlock(&dir->lock);
    return loss;
}

void state_dir_forget_losses(struct state_dir *dir) {
    pthread_mutex_lock(&dir->lock);
    for (size_t file = 0; file < STATE_FILE_COUNT; file++) {
        if (dir->losses[file] && !state_dir_has_loss(dir, file)) {
            dir->losses[file] = LOSS_NONE;
            dir->needs_sync = true;
        }
    }
    pthread_mutex_unlock(&dir->lock);
    if (dir->needs_sync)
        save_manifest(dir);
}
