/* Whole files. */
#pragma once

#include "base/buffer.h"

#define FILE_IS_MISSING (-1)
#define FILE_SIZE_UNKNOWN (-2)

/* Adds the file to `out`. STATUS_NOT_FOUND if it is missing; an error past `max_size`. */
enum status file_read(const char *path, size_t max_size, struct buffer *out, struct error *error);
/* The same for a descriptor that is open already; `path` only names it in errors. */
enum status file_read_open(int fd, const char *path, size_t max_size, struct buffer *out,
                           struct error *error);
/* Replaces the file atomically: a power cut or a full disk leaves the old content or the new.
 * Only its owner can read it. */
enum status file_replace(const char *path, struct bytes content, struct error *error);
/* Makes the folder and its parents. */
enum status file_make_folder(const char *path, struct error *error);
/* Writes all of it to a blocking descriptor. False with errno set. */
bool file_write_all(int fd, struct bytes content);
/* Makes the creation, renaming or removal of `path` durable. False with errno set. */
bool file_sync_folder_of(const char *path);

/* The size in bytes, or FILE_IS_MISSING, or FILE_SIZE_UNKNOWN. */
int64_t file_size(const char *path);
/* False once the path leads to another file than the open one, or to none. */
bool file_is_at(int fd, const char *path);
/* The first of PATH+SUFFIX, PATH+SUFFIX-2, -3... that no file has. The caller frees it. */
char *file_unused_name(const char *path, const char *suffix);

/* What changes when a file is written or replaced. All zero where it cannot be found. */
struct file_version {
    uint64_t device;
    uint64_t inode;
    int64_t size;
    int64_t changed_ns; /* on the wall clock */
};

struct file_version file_version_of(const char *path);
bool file_version_equal(struct file_version a, struct file_version b);
