#include "gateway/state/small_file.h"

#include "base/file.h"
#include "base/log.h"

#include <stdio.h>
#include <stdlib.h>

static const char *path_of(const struct small_file *file) {
    return state_dir_path_of(file->dir, file->file);
}

void small_file_open(struct small_file *file, struct state_dir *dir, enum state_file which) {
    *file = (struct small_file){.dir = dir, .file = which};
    small_file_check(file);
}

void small_file_close(struct small_file *file) {
    buffer_free(&file->content);
}

static void remember(struct small_file *file, struct bytes content) {
    struct buffer copy = {0};
    buffer_add_bytes(&copy, content);
    buffer_free(&file->content);
    file->content = copy;
    file->is_lost = false;
    state_dir_set_entry(file->dir, file->file, (struct state_entry){.exists = copy.size > 0});
}

enum status small_file_replace(struct small_file *file, struct bytes content, struct error *error) {
    if (state_dir_prepare(file->dir, error))
        return error->code;
    if (file_replace(path_of(file), content, error) == STATUS_OK) {
        remember(file, content);
        return STATUS_OK;
    }
    /* It may have been renamed and not synced. The next check then puts the old content back. */
    file->is_lost = file->content.size > 0;
    return error->code;
}

static void rename_aside(const struct small_file *file) {
    char *aside = file_unused_name(path_of(file), ".set-aside");
    if (rename(path_of(file), aside) == 0)
        log_info("%s is kept as %s", path_of(file), aside);
    free(aside);
}

void small_file_set_aside(struct small_file *file) {
    state_dir_note_loss(file->dir, file->file, LOSS_DAMAGED);
    remember(file, NO_BYTES);
    rename_aside(file);
}

void small_file_check(struct small_file *file) {
    struct buffer found = {0};
    struct error error;
    enum status status = file_read(path_of(file), SMALL_FILE_MAX_BYTES, &found, &error);
    bool is_readable = status == STATUS_OK;
    if (file->content.size == 0) {
        if (is_readable)
            remember(file, buffer_bytes(&found));
    } else if (is_readable && bytes_equal(buffer_bytes(&found), buffer_bytes(&file->content))) {
        file->is_lost = false;
    } else if ((is_readable || status == STATUS_NOT_FOUND) &&
               state_dir_prepare(file->dir, &error) == STATUS_OK) {
        if (!file->is_lost) {
            enum state_loss changed = found.size > 0 ? LOSS_REPLACED : LOSS_EMPTIED;
            state_dir_note_loss(file->dir, file->file, is_readable ? changed : LOSS_MISSING);
            if (found.size > 0)
                rename_aside(file);
        }
        if (small_file_replace(file, buffer_bytes(&file->content), &error) == STATUS_OK)
            log_info("%s has been written again from memory", path_of(file));
    }
    buffer_free(&found);
}
