/* Half a list must never pass for the list, so a file is read only when it has been renamed into
 * place or has not changed for SETTLE_MS, and no program has it open for writing. What was read is
 * dropped if the file changed meanwhile. Until then the list before stays in force, though not for
 * ever, since it may let in a tag that the file no longer has.
 *
 * Changes are found with stat(), which follows links and works on every file system. Whether a
 * writer is at work is asked with a lease, which takes the file's owner or root. Otherwise inotify
 * tells: the file has been written to and not closed. */
#include "gateway/lists/file_watch.h"

#include "base/clock.h"
#include "base/file.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "gateway/lists/config.h"
#include "gateway/lists/list_file.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/magic.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/inotify.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

#define CHECK_EVERY_MS 250
#define SETTLE_MS 500
#define LONGEST_WRITING_MS 30000
#define LONGEST_WRITING_AT_START_MS 2000
#define RETRY_MS 5000
#define CIFS_MAGIC 0xFF534D42
#define SMB2_MAGIC 0xFE534D42
#define FOLDER_EVENTS (IN_MODIFY | IN_CLOSE_WRITE | IN_MOVED_TO | IN_MOVED_FROM | IN_DELETE)

struct watched_file {
    char *list;
    char *path;
    char *real_path;
    int folder_watch; /* of `real_path`, or -1 */
    struct file_version version;
    bool has_unclosed_write;
    bool was_renamed;
    int64_t read_at_ms;    /* NEVER once this version has been read */
    int64_t give_up_at_ms; /* when the list before is withdrawn, or NEVER */
};

struct file_watch {
    file_watch_callback *callback;
    void *context;
    int inotify; /* or -1 */
    struct watched_file files[MAX_LISTS];
    size_t count;

    pthread_t thread;
    atomic_bool is_stopping;
    pthread_mutex_t lock;
    pthread_cond_t changed;
    struct value *new_paths;
    bool has_skipped_paths; /* `new_paths` replaced others that were never taken */
};

static void forget_folder(struct file_watch *watch, struct watched_file *file, int keep) {
    bool is_shared = file->folder_watch == keep;
    for (size_t i = 0; i < watch->count; i++)
        is_shared |= &watch->files[i] != file && watch->files[i].folder_watch == file->folder_watch;
    if (file->folder_watch >= 0 && !is_shared)
        inotify_rm_watch(watch->inotify, file->folder_watch);
    file->folder_watch = keep;
}

/* The folder, so that the first write to a new file is seen too. */
static void watch_folder(struct file_watch *watch, struct watched_file *file) {
    char *real_path = realpath(file->path, NULL);
    if (!real_path)
        real_path = text_copy(file->path);
    if (!text_equal(real_path, file->real_path))
        file->has_unclosed_write = false;
    free(file->real_path);
    file->real_path = real_path;
    const char *slash = strrchr(real_path, '/');
    char *folder = slash ? memory_copy(real_path, (size_t)(slash - real_path) + 1) : text_copy(".");
    forget_folder(watch, file, inotify_add_watch(watch->inotify, folder, FOLDER_EVENTS));
    free(folder);
}

static void note_change(struct watched_file *file) {
    int64_t now_ms = clock_mono_ms();
    if (file->read_at_ms == NEVER)
        file->give_up_at_ms = now_ms + LONGEST_WRITING_MS;
    file->read_at_ms = now_ms + (file->was_renamed ? 0 : SETTLE_MS);
}

static void take_event(struct file_watch *watch, const struct inotify_event *event) {
    for (size_t i = 0; i < watch->count; i++) {
        struct watched_file *file = &watch->files[i];
        const char *slash = strrchr(file->real_path, '/');
        bool is_about_file = event->wd == file->folder_watch && event->len > 0 &&
                             text_equal(event->name, slash ? slash + 1 : file->real_path);
        if (!is_about_file && !(event->mask & IN_Q_OVERFLOW))
            continue;
        file->has_unclosed_write = (event->mask & IN_MODIFY) != 0;
        file->was_renamed = (event->mask & IN_MOVED_TO) != 0;
        if (is_about_file)
            note_change(file);
    }
}

static void take_events(struct file_watch *watch) {
    _Alignas(struct inotify_event) char events[4096];
    for (ssize_t size; (size = read(watch->inotify, events, sizeof events)) > 0;) {
        for (size_t at = 0; at < (size_t)size;) {
            const struct inotify_event *event = (void *)(events + at);
            take_event(watch, event);
            at += sizeof *event + event->len;
        }
    }
}

/* NFS and SMB refuse a lease for reasons of their own. */
static bool has_local_leases(uint32_t file_system) {
    return file_system != NFS_SUPER_MAGIC && file_system != CIFS_MAGIC && file_system != SMB2_MAGIC;
}

/* A read lease is refused while the file is open for writing. */
static bool is_being_written(const struct watched_file *file) {
    struct stat about;
    struct statfs system;
    if (stat(file->path, &about) != 0 || !S_ISREG(about.st_mode))
        return false;
    int fd = open(file->path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    if (fd < 0)
        return false;
    bool is_written = file->has_unclosed_write;
    /* A writer that comes during the lease raises a signal, and this one is ignored. */
    if (fstatfs(fd, &system) == 0 && has_local_leases((uint32_t)system.f_type) &&
        fcntl(fd, F_SETSIG, SIGURG) == 0) {
        if (fcntl(fd, F_SETLEASE, F_RDLCK) == 0)
            is_written = false;
        else if (errno == EAGAIN)
            is_written = true;
    }
    close(fd);
    return is_written;
}

static void look_for_change(struct file_watch *watch, struct watched_file *file) {
    struct file_version version = file_version_of(file->path);
    take_events(watch);
    if (!file_version_equal(version, file->version)) {
        file->version = version;
        watch_folder(watch, file);
        note_change(file);
    }
    file->was_renamed = false;
}

static void check_file(struct file_watch *watch, struct watched_file *file) {
    look_for_change(watch, file);
    struct error error;
    if (clock_mono_ms() >= file->read_at_ms && !is_being_written(file)) {
        int64_t read_at_ms = file->read_at_ms;
        struct file_version version = file->version;
        struct list_table *table = list_file_read(file->path, &watch->is_stopping, &error);
        look_for_change(watch, file);
        if (file->read_at_ms == read_at_ms && file_version_equal(file->version, version) &&
            !watch->is_stopping) {
            watch->callback(watch->context, file->list, file->path, table, &error);
            bool may_pass = !table && error.code == STATUS_IO;
            file->read_at_ms = may_pass ? clock_mono_ms() + RETRY_MS : NEVER;
            file->give_up_at_ms = NEVER;
        }
        list_table_release(table);
    }
    if (clock_mono_ms() >= file->give_up_at_ms) {
        error_set(&error, STATUS_BUSY, "%s is still being written", file->path);
        watch->callback(watch->context, file->list, file->path, NULL, &error);
        file->give_up_at_ms = NEVER;
    }
}

static void add_file(struct file_watch *watch, const struct value *path, int64_t patience_ms) {
    struct watched_file *file = &watch->files[watch->count++];
    *file = (struct watched_file){
        .list = text_copy(path->key), .path = text_copy(path->text), .folder_watch = -1};
    watch_folder(watch, file);
    file->version = file_version_of(file->path);
    int64_t age_ms = max_i64(clock_wall_ms() - file->version.changed_ns / 1000000, 0);
    file->read_at_ms = clock_mono_ms() + max_i64(SETTLE_MS - age_ms, 0);
    file->give_up_at_ms = clock_mono_ms() + patience_ms;
}

/* Frees `paths`. Files that are watched already stay as they are, unless `is_anew`. */
static void use_paths(struct file_watch *watch, struct value *paths, bool is_anew,
                      int64_t patience_ms) {
    for (size_t i = watch->count; i-- > 0;) {
        struct watched_file *file = &watch->files[i];
        if (!is_anew && text_equal(value_text(paths, file->list, NULL), file->path)) {
            value_free(value_take(paths, file->list));
            continue;
        }
        forget_folder(watch, file, -1);
        free(file->list);
        free(file->path);
        free(file->real_path);
        *file = watch->files[--watch->count];
    }
    for (size_t i = 0; i < value_count(paths); i++)
        add_file(watch, value_at(paths, i), patience_ms);
    value_free(paths);
}

static void *run(void *context) {
    struct file_watch *watch = context;
    while (!watch->is_stopping) {
        pthread_mutex_lock(&watch->lock);
        if (!watch->new_paths && !watch->is_stopping)
            clock_cond_wait(&watch->changed, &watch->lock,
                            watch->count ? clock_mono_ms() + CHECK_EVERY_MS : NEVER);
        struct value *paths = watch->new_paths;
        bool is_anew = watch->has_skipped_paths;
        watch->new_paths = NULL;
        watch->has_skipped_paths = false;
        pthread_mutex_unlock(&watch->lock);
        if (paths)
            use_paths(watch, paths, is_anew, LONGEST_WRITING_MS);
        for (size_t i = 0; i < watch->count && !watch->is_stopping; i++)
            check_file(watch, &watch->files[i]);
    }
    return NULL;
}

struct file_watch *file_watch_start(struct value *paths, file_watch_callback *callback,
                                    void *context) {
    struct file_watch *watch = memory_new(sizeof *watch);
    watch->callback = callback;
    watch->context = context;
    watch->inotify = inotify_init1(IN_NONBLOCK | IN_CLOEXEC);
    pthread_mutex_init(&watch->lock, NULL);
    clock_cond_init(&watch->changed);
    use_paths(watch, paths, true, LONGEST_WRITING_AT_START_MS);
    for (size_t i = 0; i < watch->count; i++) {
        struct watched_file *file = &watch->files[i];
        for (check_file(watch, file); file->give_up_at_ms != NEVER; check_file(watch, file))
            poll(NULL, 0, CHECK_EVERY_MS / 5);
    }
    if (pthread_create(&watch->thread, NULL, run, watch) != 0) {
        log_error("cannot start a thread");
        abort();
    }
    return watch;
}

void file_watch_set_paths(struct file_watch *watch, struct value *paths) {
    pthread_mutex_lock(&watch->lock);
    watch->has_skipped_paths = watch->new_paths != NULL;
    value_free(watch->new_paths);
    watch->new_paths = paths;
    pthread_cond_signal(&watch->changed);
    pthread_mutex_unlock(&watch->lock);
}

void file_watch_stop(struct file_watch *watch) {
    if (!watch)
        return;
    pthread_mutex_lock(&watch->lock);
    watch->is_stopping = true;
    pthread_cond_signal(&watch->changed);
    pthread_mutex_unlock(&watch->lock);
    pthread_join(watch->thread, NULL);
    use_paths(watch, NULL, true, 0);
    value_free(watch->new_paths);
    if (watch->inotify >= 0)
        close(watch->inotify);
    pthread_cond_destroy(&watch->changed);
    pthread_mutex_destroy(&watch->lock);
    free(watch);
}
