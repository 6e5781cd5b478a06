/* A small file in the state folder that is also held in memory, and is written again if it is
 * removed or changed while the gateway runs. One thread at a time. */
#pragma once

#include "base/buffer.h"
#include "gateway/state/state_dir.h"

#define SMALL_FILE_MAX_BYTES ((size_t)16 << 20)

struct small_file {
    struct state_dir *dir;
    enum state_file file;
    struct buffer content; /* empty while there is no such file */
    bool is_lost;          /* and is yet to be written again */
};

/* Reads the file. Call state_dir_expect first, or its loss since the last run goes unnoticed. */
void small_file_open(struct small_file *file, struct state_dir *dir, enum state_file which);
void small_file_close(struct small_file *file);

/* Atomic: whatever happens, the old content or the new is left. */
enum status small_file_replace(struct small_file *file, struct bytes content, struct error *error);
/* For a file that cannot be used: notes its loss, and renames it to NAME.set-aside. */
void small_file_set_aside(struct small_file *file);
/* Call now and then. It also picks up a file that has been made since the last call. */
void small_file_check(struct small_file *file);
