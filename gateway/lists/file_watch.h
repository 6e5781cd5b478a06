/* Reads list files again when they change, on a thread of its own. */
#pragma once

#include "gateway/lists/table.h"

/* Gives a file's new table, or NULL and why it cannot be read. Hold the table to keep it. */
typedef void file_watch_callback(void *context, const char *list, const char *path,
                                 struct list_table *table, const struct error *error);

struct file_watch;

/* `paths` is a record of each list's path. It is taken over, and its files are read before this
 * returns, unless one is still being written after two seconds. */
struct file_watch *file_watch_start(struct value *paths, file_watch_callback *callback,
                                    void *context);
/* Takes over `paths`, and does not wait. A list that `paths` newly has is read. */
void file_watch_set_paths(struct file_watch *watch, struct value *paths);
void file_watch_stop(struct file_watch *watch);
