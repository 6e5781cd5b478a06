/* Records every change to the files of one folder, so that a test can work out what a power cut
 * would have left of them (harness/power_cut.py). It also fails chosen calls, or slows the syncs.
 *
 *   POWER_CUT_FOLDER   the folder
 *   POWER_CUT_JOURNAL  the file for the entries; none are kept without it
 *   POWER_CUT_AT       the process is killed in place of the call with this number, from 1
 *   POWER_CUT_FAIL     "FIRST COUNT ERRNO": these calls fail, if they are writes or syncs
 *   POWER_CUT_SYNC_MS  how long each sync takes. The real one is never called.
 *
 * An entry is a `struct journal_entry` and `size` bytes. A file is known by its inode, which a
 * later CREATE may use again. */
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <pthread.h>
#include <signal.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <time.h>
#include <unistd.h>

enum journal_kind {
    CREATE,   /* the name */
    WRITE,    /* the bytes, at `offset` */
    TRUNCATE, /* to `offset` */
    SYNC,
    FAILED_SYNC,
    SYNC_FOLDER,
    RENAME, /* both names, with a slash between */
    UNLINK, /* the name */
    CUT,
};

struct journal_entry {
    int64_t kind;
    int64_t time_us;
    int64_t inode;
    int64_t offset;
    int64_t size;
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static long calls;

static long setting(const char *name) {
    return getenv(name) ? strtol(getenv(name), NULL, 10) : 0;
}

/* The name within the folder, "" for the folder itself, or NULL. */
static const char *name_of(const char *path) {
    const char *folder = getenv("POWER_CUT_FOLDER");
    if (!folder || strncmp(path, folder, strlen(folder)) != 0)
        return NULL;
    path += strlen(folder);
    return !*path ? path : *path == '/' && !strchr(path + 1, '/') ? path + 1 : NULL;
}

/* False for a descriptor that is none of the folder's. */
static bool look_at(int fd, struct stat *status) {
    if (fstat(fd, status) != 0 || !(S_ISREG(status->st_mode) || S_ISDIR(status->st_mode)))
        return false;
    char link[64];
    char path[PATH_MAX] = {0};
    snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    return readlink(link, path, sizeof path - 1) > 0 && name_of(path);
}

static void note(enum journal_kind kind, ino_t inode, int64_t offset, const void *data,
                 size_t size) {
    static int fd = -1;
    const char *path = getenv("POWER_CUT_JOURNAL");
    if (fd < 0 && path)
        fd = openat(AT_FDCWD, path, O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0600);
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    struct journal_entry entry = {kind, (int64_t)now.tv_sec * 1000000 + now.tv_nsec / 1000,
                                  (int64_t)inode, offset, (int64_t)size};
    if (fd >= 0 &&
        writev(fd, (struct iovec[]){{&entry, sizeof entry}, {(void *)data, size}}, 2) < 0)
        abort();
}

/* Takes the lock, and returns the error with which this call is to fail, or 0. */
static int begin_call(void) {
    pthread_mutex_lock(&lock);
    if (++calls == setting("POWER_CUT_AT")) {
        note(CUT, 0, 0, NULL, 0);
        kill(getpid(), SIGKILL);
    }
    char *rest = getenv("POWER_CUT_FAIL");
    long first = rest ? strtol(rest, &rest, 10) : 0;
    long count = rest ? strtol(rest, &rest, 10) : 0;
    return rest && calls >= first && calls < first + count ? (int)strtol(rest, NULL, 10) : 0;
}

static long end_call(long result, int cause) {
    pthread_mutex_unlock(&lock);
    errno = cause;
    return result;
}

int open64(const char *file, int oflag, ...) {
    va_list arguments;
    va_start(arguments, oflag);
    mode_t mode = (oflag & O_CREAT) ? va_arg(arguments, mode_t) : 0;
    va_end(arguments);
    const char *name = name_of(file);
    if (!name || !(oflag & O_CREAT))
        return openat(AT_FDCWD, file, oflag, mode);
    begin_call();
    bool is_new = access(file, F_OK) != 0;
    int fd = openat(AT_FDCWD, file, oflag, mode);
    int cause = errno;
    struct stat status;
    if (fd >= 0 && fstat(fd, &status) == 0 && (is_new || (oflag & O_TRUNC)))
        note(is_new ? CREATE : TRUNCATE, status.st_ino, 0, name, is_new ? strlen(name) : 0);
    return (int)end_call(fd, cause);
}

/* A write that fails has written its first half. */
ssize_t pwrite64(int fd, const void *buf, size_t n, off64_t offset) {
    ssize_t (*real)(int, const void *, size_t, off64_t) = dlsym(RTLD_NEXT, "pwrite64");
    struct stat status;
    if (!look_at(fd, &status))
        return real(fd, buf, n, offset);
    int cause = begin_call();
    ssize_t written = real(fd, buf, cause ? n / 1024 * 512 : n, offset);
    if (written < 0)
        return end_call(written, errno);
    note(WRITE, status.st_ino, offset, buf, (size_t)written);
    return end_call(cause ? -1 : written, cause);
}

ssize_t write(int fd, const void *buf, size_t n) {
    struct stat status;
    if (!look_at(fd, &status))
        return syscall(SYS_write, fd, buf, n);
    ssize_t written = pwrite64(fd, buf, n, lseek(fd, 0, SEEK_CUR));
    if (written > 0)
        lseek(fd, written, SEEK_CUR);
    return written;
}

int ftruncate64(int fd, off64_t length) {
    int (*real)(int, off64_t) = dlsym(RTLD_NEXT, "ftruncate64");
    struct stat status;
    if (!look_at(fd, &status))
        return real(fd, length);
    begin_call();
    note(TRUNCATE, status.st_ino, length, NULL, 0);
    int result = real(fd, length);
    return (int)end_call(result, errno);
}

int fsync(int fd) {
    struct stat status;
    if (!look_at(fd, &status))
        return 0;
    usleep((useconds_t)setting("POWER_CUT_SYNC_MS") * 1000);
    int cause = begin_call();
    if (!S_ISDIR(status.st_mode))
        note(cause ? FAILED_SYNC : SYNC, status.st_ino, 0, NULL, 0);
    else if (!cause)
        note(SYNC_FOLDER, 0, 0, NULL, 0);
    return (int)end_call(cause ? -1 : 0, cause);
}

int fdatasync(int fildes) {
    return fsync(fildes);
}

int rename(const char *old, const char *new) {
    if (!name_of(old) || !name_of(new))
        return renameat(AT_FDCWD, old, AT_FDCWD, new);
    begin_call();
    int result = renameat(AT_FDCWD, old, AT_FDCWD, new);
    int cause = errno;
    char names[PATH_MAX];
    if (result == 0)
        note(RENAME, 0, 0, names,
             (size_t)snprintf(names, sizeof names, "%s/%s", name_of(old), name_of(new)));
    return (int)end_call(result, cause);
}

int unlink(const char *name) {
    if (!name_of(name))
        return unlinkat(AT_FDCWD, name, 0);
    begin_call();
    int result = unlinkat(AT_FDCWD, name, 0);
    int cause = errno;
    if (result == 0)
        note(UNLINK, 0, 0, name_of(name), strlen(name_of(name)));
    return (int)end_call(result, cause);
}
