/* Makes one folder a small or a read-only disk, where a test may not mount one.
 *
 * SMALL_DISK names the folder. The file SMALL_DISK_SIZE holds its size in bytes, or "read-only",
 * and may change at any time. Only the calls that the outbox and SQLite write with are covered. */
#include <dirent.h>
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#define READ_ONLY (-1)

static bool is_on_disk(const char *path) {
    const char *folder = getenv("SMALL_DISK");
    return folder && strncmp(path, folder, strlen(folder)) == 0;
}

static bool is_open_on_disk(int fd) {
    char link[64];
    char path[PATH_MAX] = {0};
    snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    return readlink(link, path, sizeof path - 1) > 0 && is_on_disk(path);
}

static long long disk_size(void) {
    const char *path = getenv("SMALL_DISK_SIZE");
    char text[32] = {0};
    int fd = path ? openat(AT_FDCWD, path, O_RDONLY | O_CLOEXEC) : -1;
    bool known = fd >= 0 && read(fd, text, sizeof text - 1) > 0;
    if (fd >= 0)
        close(fd);
    return known && text[0] != 'r' ? strtoll(text, NULL, 10) : READ_ONLY;
}

static long long free_bytes(void) {
    const char *path = getenv("SMALL_DISK");
    long long left = disk_size();
    DIR *folder = path ? opendir(path) : NULL;
    if (!folder)
        return 0;
    struct stat status;
    for (const struct dirent *entry; (entry = readdir(folder));)
        if (fstatat(dirfd(folder), entry->d_name, &status, 0) == 0 && S_ISREG(status.st_mode))
            left -= status.st_size;
    closedir(folder);
    return left > 0 ? left : 0;
}

/* 0, or the error of a write that would end at `end`. */
static int refusal(int fd, long long end) {
    struct stat status;
    if (!is_open_on_disk(fd) || fstat(fd, &status) != 0)
        return 0;
    if (disk_size() == READ_ONLY)
        return EROFS;
    return end - status.st_size > free_bytes() ? ENOSPC : 0;
}

ssize_t pwrite64(int fd, const void *buf, size_t n, off64_t offset) {
    ssize_t (*real)(int, const void *, size_t, off64_t) = dlsym(RTLD_NEXT, "pwrite64");
    int cause = refusal(fd, offset + (long long)n);
    if (!cause)
        return real(fd, buf, n, offset);
    errno = cause;
    return -1;
}

int posix_fallocate64(int fd, off64_t offset, off64_t len) {
    int (*real)(int, off64_t, off64_t) = dlsym(RTLD_NEXT, "posix_fallocate64");
    int cause = refusal(fd, offset + len);
    return cause ? cause : real(fd, offset, len);
}

int open64(const char *file, int oflag, ...) {
    va_list arguments;
    va_start(arguments, oflag);
    mode_t mode = (oflag & O_CREAT) ? va_arg(arguments, mode_t) : 0;
    va_end(arguments);
    if ((oflag & O_ACCMODE) == O_RDONLY || !is_on_disk(file) || disk_size() != READ_ONLY)
        return openat(AT_FDCWD, file, oflag, mode);
    errno = EROFS;
    return -1;
}

int statvfs64(const char *file, struct statvfs64 *buf) {
    int (*real)(const char *, struct statvfs64 *) = dlsym(RTLD_NEXT, "statvfs64");
    int result = real(file, buf);
    if (result == 0 && is_on_disk(file))
        buf->f_bavail = buf->f_bfree = (unsigned long long)free_bytes() / buf->f_frsize;
    return result;
}
