#include "base/file.h"

#include "base/text.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define CHUNK_SIZE 4096

enum status file_read_open(int fd, const char *path, size_t max_size, struct buffer *out,
                           struct error *error) {
    for (size_t total = 0; total <= max_size;) {
        ssize_t got = read(fd, buffer_reserve(out, CHUNK_SIZE), CHUNK_SIZE);
        if (got == 0)
            return STATUS_OK;
        if (got < 0 && errno != EINTR)
            return error_system(error, "cannot read %s", path);
        if (got > 0) {
            out->size += (size_t)got;
            total += (size_t)got;
        }
    }
    return error_set(error, STATUS_INVALID_ARGUMENT, "%s is larger than the limit of %zu bytes",
                     path, max_size);
}

enum status file_read(const char *path, size_t max_size, struct buffer *out, struct error *error) {
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return error_system(error, "cannot open %s", path);
    enum status status = file_read_open(fd, path, max_size, out, error);
    close(fd);
    return status;
}

bool file_write_all(int fd, struct bytes content) {
    while (content.size) {
        ssize_t written = write(fd, content.data, content.size);
        if (written < 0 && errno != EINTR)
            return false;
        if (written > 0)
            content = bytes_slice(content, (size_t)written, content.size);
    }
    return true;
}

static bool write_synced(const char *path, struct bytes content) {
    int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
    if (fd < 0)
        return false;
    bool done = file_write_all(fd, content) && fsync(fd) == 0;
    int cause = errno;
    close(fd);
    errno = cause;
    return done;
}

bool file_sync_folder_of(const char *path) {
    char *copy = text_copy(path);
    int fd = open(dirname(copy), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    /* Some file systems cannot sync a folder, and some folders may only be written. */
    bool synced = fd >= 0 ? fsync(fd) == 0 || errno == EINVAL : errno == EACCES;
    int cause = errno;
    if (fd >= 0)
        close(fd);
    free(copy);
    errno = cause;
    return synced;
}

enum status file_replace(const char *path, struct bytes content, struct error *error) {
    char *temporary = text_format("%s.new", path);
    enum status status = STATUS_OK;
    if (!write_synced(temporary, content) || rename(temporary, path) != 0 ||
        !file_sync_folder_of(path)) {
        status = error_system(error, "cannot write %s", path);
        unlink(temporary);
    }
    free(temporary);
    return status;
}

static bool make_one_folder(const char *path) {
    struct stat existing;
    if (stat(path, &existing) != 0)
        return mkdir(path, 0750) == 0 ? file_sync_folder_of(path) : errno == EEXIST;
    errno = ENOTDIR;
    return S_ISDIR(existing.st_mode);
}

enum status file_make_folder(const char *path, struct error *error) {
    char *partial = text_format("%s/", path);
    enum status status = STATUS_OK;
    for (char *slash = partial; !status && (slash = strchr(slash + 1, '/'));) {
        *slash = '\0';
        if (!make_one_folder(partial))
            status = error_system(error, "cannot make the folder %s", partial);
        *slash = '/';
    }
    free(partial);
    return status;
}

int64_t file_size(const char *path) {
    struct stat status;
    if (stat(path, &status) == 0)
        return status.st_size;
    return errno == ENOENT || errno == ENOTDIR ? FILE_IS_MISSING : FILE_SIZE_UNKNOWN;
}

bool file_is_at(int fd, const char *path) {
    struct stat named;
    struct stat opened;
    if (stat(path, &named) != 0)
        return errno != ENOENT && errno != ENOTDIR;
    return fstat(fd, &opened) != 0 ||
           (opened.st_dev == named.st_dev && opened.st_ino == named.st_ino);
}

char *file_unused_name(const char *path, const char *suffix) {
    char *name = text_format("%s%s", path, suffix);
    for (int number = 2; access(name, F_OK) == 0; number++) {
        free(name);
        name = text_format("%s%s-%d", path, suffix, number);
    }
    return name;
}

struct file_version file_version_of(const char *path) {
    struct stat about;
    if (stat(path, &about) != 0)
        return (struct file_version){0};
    return (struct file_version){about.st_dev, about.st_ino, about.st_size,
                                 (int64_t)about.st_ctim.tv_sec * 1000000000 +
                                     about.st_ctim.tv_nsec};
}

bool file_version_equal(struct file_version a, struct file_version b) {
    return a.device == b.device && a.inode == b.inode && a.size == b.size &&
           a.changed_ns == b.changed_ns;
}
