#include "gateway/lists/list_file.h"

#include "base/file.h"
#include "base/log.h"
#include "config/spreadsheet.h"

#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum column {
    COLUMN_EPC,
    COLUMN_TID,
    COLUMN_NAME
};

static const char *const columns[] = {"epc", "tid", "name", NULL};

/* Without its TIDs the list would match more tags than its author thinks. */
static void warn_of_ignored_tids(const struct spreadsheet *sheet) {
    const struct value *others = spreadsheet_other_columns(sheet);
    for (size_t i = 0; i < others->count && !spreadsheet_has_column(sheet, COLUMN_TID); i++) {
        if (strcasestr(others->items[i]->text, "tid"))
            log_warning("a list file's column \"%.80s\" is ignored; to check TIDs, name it tid",
                        others->items[i]->text);
    }
}

struct list_table *list_file_parse(struct bytes text, const atomic_bool *is_stopping,
                                   struct error *error) {
    struct spreadsheet *sheet = spreadsheet_open(text, columns, error);
    if (!sheet)
        return NULL;
    warn_of_ignored_tids(sheet);
    struct list_table *table = list_table_new();
    struct buffer packed = {0};
    while (spreadsheet_next(sheet, error)) {
        packed.size = 0;
        if (is_stopping && *is_stopping) {
            error_set(error, STATUS_OFFLINE, "the gateway is stopping");
            break;
        }
        if (list_entry_parse(spreadsheet_cell(sheet, COLUMN_EPC),
                             spreadsheet_cell(sheet, COLUMN_TID),
                             spreadsheet_cell(sheet, COLUMN_NAME), &packed, error) ||
            list_table_add(table, buffer_bytes(&packed), error)) {
            error->line = spreadsheet_line(sheet);
            break;
        }
    }
    buffer_free(&packed);
    spreadsheet_close(sheet);
    if (error->code) {
        list_table_release(table);
        return NULL;
    }
    list_table_finish(table);
    return table;
}

/* Opening a FIFO would wait, and opening a serial port would disturb it. */
static enum status read_regular_file(const char *path, struct buffer *text, struct error *error) {
    struct stat about;
    if (stat(path, &about) != 0)
        return error_system(error, "cannot open %s", path);
    if (!S_ISREG(about.st_mode))
        return error_at(error, 0, "%s is not a regular file", path);
    if (about.st_size > (int64_t)MAX_LIST_FILE_BYTES)
        return error_at(error, 0, "%s is larger than the limit of %zu MiB", path,
                        MAX_LIST_FILE_BYTES >> 20);
    int fd = open(path, O_RDONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
    if (fd < 0)
        return error_system(error, "cannot open %s", path);
    enum status status = file_read_open(fd, path, MAX_LIST_FILE_BYTES, text, error);
    close(fd);
    return status;
}

struct list_table *list_file_read(const char *path, const atomic_bool *is_stopping,
                                  struct error *error) {
    struct buffer text = {0};
    struct list_table *table = NULL;
    if (!read_regular_file(path, &text, error)) {
        table = list_file_parse(buffer_bytes(&text), is_stopping, error);
        if (!table)
            error_prefix(error, "%s:%d", path, error->line);
    }
    buffer_free(&text);
    return table;
}
