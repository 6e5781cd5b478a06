/* Format 1 is known by its header, and has a row for each change of an EPC's state:
 *
 *     row,time,epc,uri,tid,change,state,detail
 *     1,2026-12-25T08:30:00.123Z,3034...01,urn:epc:id:...1,E280...,from 0000...00 to
 * 3034...01,reserved,
 *
 * Resuming reads only `row`, `tid`, `change` and `state`, which a spreadsheet leaves as they are:
 * it may take an EPC for a number, but not the words of `change`. The row numbers show that no row
 * was deleted, and which is an EPC's last however the rows were sorted. A row that was cut short
 * was never on disk as a whole, so nothing was done on the strength of it, and it is dropped. */
#include "gateway/cli/encode_log.h"

#include "base/clock.h"
#include "base/file.h"
#include "base/memory.h"
#include "base/param.h"
#include "base/text.h"
#include "config/spreadsheet.h"
#include "readers/core/tag_access.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#define HEADER "row,time,epc,uri,tid,change,state,detail"
#define COMMAS_IN_ROW 7
#define MAX_LOG_BYTES (512 * (size_t)1024 * 1024)
#define NO_EPC "nothing"

enum log_column {
    LOG_CHANGE,
    LOG_ROW,
    LOG_TID,
    LOG_STATE,
    LOG_TIME,
    LOG_DETAIL
};
static const char *const log_columns[] = {"change", "row", "tid", "state", "time", "detail", NULL};

static const struct choice states[] = {{"reserved", ENTRY_RESERVED},
                                       {"failed", ENTRY_FAILED},
                                       {"done", ENTRY_DONE},
                                       {"void", ENTRY_VOID},
                                       {0}};

struct encode_log {
    char *path;
    int fd;
    int64_t size; /* of the file */
    int64_t row_count;
    struct encode_entry *entries;
    struct encode_entry *unfinished;
    struct text_index by_identity;
    struct text_index by_tid;
    struct buffer text; /* until the file is open: its rows, as this program writes them */
};

/* Under no separator can the text become two cells, or a formula. */
static void add_plain_cell(struct buffer *out, const char *text) {
    size_t start = out->size;
    for (; *text; text++) {
        bool is_plain = *text > ' ' && *text <= '~' && !strchr(",;|\"", *text);
        if (out->size > start || (is_plain && !strchr("=+-@'", *text)))
            buffer_add_u8(out, is_plain ? (unsigned)*text : ' ');
    }
    while (out->size > start && out->data[out->size - 1] == ' ')
        out->size--;
}

static void add_row_text(struct buffer *out, int64_t number, const char *time,
                         const struct encode_entry *entry, enum encode_state state,
                         const char *detail) {
    buffer_printf(out, "%" PRId64 ",", number);
    add_plain_cell(out, time);
    buffer_printf(out, ",%s,", entry->epc);
    struct value *described = encode_describe_epc(entry->epc);
    for (const char *at = value_text(described, "uri", ""); *at; at++) {
        if (*at == ',' || *at == ';')
            buffer_printf(out, "%%%02X", (unsigned)*at);
        else
            buffer_add_u8(out, (unsigned)*at);
    }
    value_free(described);
    buffer_printf(out, ",%s,from %s to %s,%s,", entry->tid,
                  *entry->old_epc ? entry->old_epc : NO_EPC, entry->epc,
                  choice_name(states, (int)state));
    add_plain_cell(out, detail);
    buffer_add_u8(out, '\n');
}

static struct encode_entry *find_entry(const struct encode_log *log, const char *epc) {
    char identity[HEX_TEXT_SIZE];
    encode_identity(epc, identity);
    return text_index_get(&log->by_identity, identity);
}

static struct encode_entry *add_entry(struct encode_log *log, const char *epc, const char *old_epc,
                                      const char *tid) {
    struct encode_entry *entry = memory_new(sizeof *entry);
    *entry = (struct encode_entry){text_copy(epc), text_copy(old_epc), text_copy(tid),
                                   .next = log->entries};
    log->entries = entry;
    char identity[HEX_TEXT_SIZE];
    encode_identity(epc, identity);
    text_index_put(&log->by_identity, identity, entry);
    return entry;
}

static void give_to_tag(struct encode_log *log, struct encode_entry *entry) {
    text_index_put(&log->by_tid, entry->tid, entry);
    if (entry->state != ENTRY_DONE) {
        entry->next_unfinished = log->unfinished;
        log->unfinished = entry;
    }
}

/* Whole words of hex, made upper-case. */
static bool read_hex(const char *text, size_t least_bytes, size_t most_bytes,
                     char out[HEX_TEXT_SIZE]) {
    struct buffer bytes = {0};
    bool is_hex = buffer_parse_hex(&bytes, text) && bytes.size % 2 == 0 &&
                  bytes.size >= least_bytes && bytes.size <= most_bytes;
    bytes_to_hex(buffer_bytes(&bytes), out, HEX_TEXT_SIZE);
    buffer_free(&bytes);
    return is_hex;
}

static bool read_change(const char *cell, char old_epc[HEX_TEXT_SIZE], char epc[HEX_TEXT_SIZE]) {
    char from[2 * HEX_TEXT_SIZE], to[2 * HEX_TEXT_SIZE], more;
    *old_epc = '\0';
    return sscanf(cell, "from %200s to %200s %c", from, to, &more) == 2 &&
           read_hex(to, 2, MAX_EPC_BYTES, epc) &&
           (text_equal(from, NO_EPC) || read_hex(from, 2, MAX_EPC_BYTES, old_epc));
}

/* `is_seen` has a byte for each row number up to `most_rows`. */
static enum status read_row(struct encode_log *log, const struct spreadsheet *sheet,
                            uint8_t *is_seen, size_t most_rows, struct error *error) {
    int line = spreadsheet_line(sheet);
    char epc[HEX_TEXT_SIZE], old_epc[HEX_TEXT_SIZE], tid[HEX_TEXT_SIZE];
    int64_t number = 0;
    const struct choice *state = choice_named(states, spreadsheet_cell(sheet, LOG_STATE));
    if (!text_to_int(spreadsheet_cell(sheet, LOG_ROW), &number) || number < 1)
        return error_at(error, line, "row: must be a whole number from 1");
    if (!read_change(spreadsheet_cell(sheet, LOG_CHANGE), old_epc, epc))
        return error_at(error, line, "change: must be \"from EPC to EPC\"");
    if (!read_hex(spreadsheet_cell(sheet, LOG_TID), UNIQUE_TID_BYTES, MAX_TID_BYTES, tid))
        return error_at(error, line,
                        "tid: is no TID; a spreadsheet may have turned it into a number");
    if (!state)
        return error_at(error, line, "state: must be reserved, failed, done or void");
    if ((uint64_t)number <= most_rows && is_seen[number]++)
        return error_at(error, line, "two rows have the number %" PRId64, number);

    struct encode_entry *entry = find_entry(log, epc);
    if (!entry)
        entry = add_entry(log, epc, old_epc, tid);
    if (!text_equal(entry->tid, tid) || !text_equal(entry->epc, epc))
        return error_at(error, line, "an earlier line gives %s to the tag %s", entry->epc,
                        entry->tid);
    if (number > entry->last_row) {
        entry->last_row = number;
        entry->state = (enum encode_state)state->code;
    }
    log->row_count++;
    add_row_text(&log->text, number, spreadsheet_cell(sheet, LOG_TIME), entry,
                 (enum encode_state)state->code, spreadsheet_cell(sheet, LOG_DETAIL));
    return STATUS_OK;
}

static enum status read_rows(struct encode_log *log, struct bytes file, struct error *error) {
    struct spreadsheet *sheet = spreadsheet_open(file, log_columns, error);
    if (!sheet)
        return error->code;
    size_t most_rows = file.size / (2 * (size_t)UNIQUE_TID_BYTES);
    uint8_t *is_seen = memory_new(most_rows + 1);
    if (!spreadsheet_has_column(sheet, LOG_ROW) || !spreadsheet_has_column(sheet, LOG_TID) ||
        !spreadsheet_has_column(sheet, LOG_STATE))
        error_at(error, 0, "this is no log of rfid2mqtt encode, whose header is " HEADER);
    else
        while (spreadsheet_next(sheet, error) && !read_row(log, sheet, is_seen, most_rows, error))
            continue;
    for (int64_t number = 1; number <= log->row_count && !error->code; number++)
        if (!is_seen[number])
            error_at(error, 0,
                     "row %" PRId64 " is missing, so its serial could be given out again; "
                     "restore the file, or start a new log with serials that were never used",
                     number);
    free(is_seen);
    spreadsheet_close(sheet);

    for (struct encode_entry *entry = log->entries; entry && !error->code; entry = entry->next) {
        if (entry->state == ENTRY_VOID)
            continue;
        if (encode_log_find_tid(log, entry->tid))
            return error_at(error, 0, "the tag %s has two EPCs, and neither is void", entry->tid);
        give_to_tag(log, entry);
    }
    return error->code;
}

static struct encode_log *parse(struct bytes file, struct error *error) {
    struct encode_log *log = memory_new(sizeof *log);
    log->fd = -1;
    buffer_add_text(&log->text, HEADER "\n");
    if (bytes_start_with(buffer_bytes(&log->text), file) || !read_rows(log, file, error))
        return log;
    encode_log_close(log);
    return NULL;
}

/* The file without a last row that a crash cut short, or in which a power cut left zeros. */
static struct bytes without_torn_row(struct bytes file) {
    size_t start = file.size - (file.data[file.size - 1] == '\n');
    size_t commas = 0;
    bool has_zeros = false;
    for (; start > 0 && file.data[start - 1] != '\n'; start--) {
        commas += file.data[start - 1] == ',';
        has_zeros |= file.data[start - 1] == '\0';
    }
    bool is_ours = bytes_start_with(file, bytes_of_text(HEADER "\n")) ||
                   (start == 0 && file.size <= sizeof HEADER && has_zeros);
    bool is_short = file.data[file.size - 1] != '\n' && commas < COMMAS_IN_ROW;
    return is_ours && (has_zeros || is_short) ? bytes_slice(file, 0, start) : file;
}

struct encode_log *encode_log_parse(struct bytes file, struct error *error) {
    struct encode_log *log = parse(file, error);
    if (log)
        return log;
    struct bytes whole_rows = without_torn_row(file);
    return whole_rows.size < file.size ? parse(whole_rows, error) : NULL;
}

static enum status append(struct encode_log *log, struct bytes text, struct error *error) {
    /* Rows that went to a file which a spreadsheet has replaced would be lost. */
    if (!file_is_at(log->fd, log->path) || file_size(log->path) != log->size)
        return error_set(error, STATUS_IO, "%s was changed, moved or removed by another program",
                         log->path);
    if (!file_write_all(log->fd, text) || fdatasync(log->fd))
        return error_system(error, "cannot write %s", log->path);
    log->size += (int64_t)text.size;
    return STATUS_OK;
}

static int open_locked(const char *path, struct error *error) {
    int fd = open(path, O_RDWR | O_CREAT | O_APPEND | O_CLOEXEC | O_NONBLOCK, 0666);
    struct stat about;
    if (fd < 0 || fstat(fd, &about))
        error_system(error, "cannot open %s", path);
    else if (!S_ISREG(about.st_mode))
        error_set(error, STATUS_IO, "%s is not a plain file, so no run could resume from it", path);
    else if (flock(fd, LOCK_EX | LOCK_NB) == 0 && file_is_at(fd, path))
        return fd;
    else if (errno == EWOULDBLOCK)
        error_set(error, STATUS_BUSY, "%s is in use by another rfid2mqtt encode", path);
    else
        error_system(error, "cannot lock %s", path);
    if (fd >= 0)
        close(fd);
    return -1;
}

/* Rows can be added only to a file in this program's own form. */
static enum status replace_resaved(const struct encode_log *log, struct bytes file,
                                   struct error *error) {
    struct stat about;
    char *target = fstat(log->fd, &about) == 0 ? realpath(log->path, NULL) : NULL;
    if (!target)
        return error_system(error, "cannot find %s", log->path);
    char *copy = file_unused_name(log->path, ".resaved");
    enum status status = file_replace(copy, file, error);
    if (!status)
        status = file_replace(target, buffer_bytes(&log->text), error);
    if (!status) {
        chmod(target, about.st_mode & 0777);
        fprintf(stderr,
                "%s was saved by another program, and has its own form again; that version is kept "
                "as %s\n",
                log->path, copy);
    }
    free(target);
    free(copy);
    return status;
}

/* Makes the file hold the log's text, by cutting off a torn row or adding what it lacks. */
static enum status complete(struct encode_log *log, struct bytes file, struct error *error) {
    struct bytes text = buffer_bytes(&log->text);
    size_t kept = min_size(file.size, text.size);
    if (kept < file.size && ftruncate(log->fd, (off_t)kept))
        return error_system(error, "cannot write %s", log->path);
    log->size = (int64_t)kept;
    if (append(log, bytes_slice(text, kept, text.size), error))
        return error->code;
    return file_sync_folder_of(log->path) ? STATUS_OK
                                          : error_system(error, "cannot write %s", log->path);
}

/* Sets `was_replaced`, and returns NULL, if the file has to be opened again. */
static struct encode_log *open_once(const char *path, bool *was_replaced, struct error *error) {
    int fd = open_locked(path, error);
    if (fd < 0)
        return NULL;
    struct buffer content = {0};
    struct encode_log *log = NULL;
    if (!file_read_open(fd, path, MAX_LOG_BYTES, &content, error) &&
        !(log = encode_log_parse(buffer_bytes(&content), error)))
        encode_locate_error(path, error);
    bool is_open = false;
    if (log) {
        log->fd = fd;
        log->path = text_copy(path);
        struct bytes file = buffer_bytes(&content), text = buffer_bytes(&log->text);
        if (bytes_start_with(text, file) || bytes_start_with(file, text))
            is_open = !complete(log, file, error);
        else
            *was_replaced = !replace_resaved(log, file, error);
        buffer_free(&log->text);
    } else {
        close(fd);
    }
    buffer_free(&content);
    if (is_open)
        return log;
    encode_log_close(log);
    return NULL;
}

struct encode_log *encode_log_open(const char *path, struct error *error) {
    bool was_replaced = false;
    struct encode_log *log = open_once(path, &was_replaced, error);
    if (!was_replaced)
        return log;
    error_set(error, STATUS_IO, "%s keeps being changed by another program", path);
    return open_once(path, &was_replaced, error);
}

void encode_log_close(struct encode_log *log) {
    if (!log)
        return;
    for (struct encode_entry *entry; (entry = log->entries);) {
        log->entries = entry->next;
        free(entry->epc);
        free(entry->old_epc);
        free(entry->tid);
        free(entry);
    }
    text_index_free(&log->by_identity);
    text_index_free(&log->by_tid);
    buffer_free(&log->text);
    if (log->fd >= 0)
        close(log->fd);
    free(log->path);
    free(log);
}

const struct encode_entry *encode_log_entries(const struct encode_log *log) {
    return log->entries;
}

const struct encode_entry *encode_log_unfinished(const struct encode_log *log) {
    return log->unfinished;
}

const struct encode_entry *encode_log_find_epc(const struct encode_log *log, const char *epc) {
    return find_entry(log, epc);
}

struct encode_entry *encode_log_find_tid(const struct encode_log *log, const char *tid) {
    return text_index_get(&log->by_tid, tid);
}

struct encode_entry *encode_log_reserve(struct encode_log *log, const char *epc,
                                        const char *old_epc, const char *tid, struct error *error) {
    struct encode_entry *entry = add_entry(log, epc, old_epc, tid);
    if (encode_log_update(log, entry, ENTRY_RESERVED, NULL, error))
        return NULL;
    give_to_tag(log, entry);
    return entry;
}

enum status encode_log_update(struct encode_log *log, struct encode_entry *entry,
                              enum encode_state state, const struct error *cause,
                              struct error *error) {
    char time[TIME_TEXT_SIZE];
    clock_format(clock_wall_ms(), time);
    char *detail = cause ? text_format("%s: %s", status_name(cause->code), cause->message) : NULL;
    struct buffer row = {0};
    add_row_text(&row, log->row_count + 1, time, entry, state, detail ? detail : "");
    enum status status = append(log, buffer_bytes(&row), error);
    buffer_free(&row);
    free(detail);
    if (status)
        return status;

    entry->last_row = ++log->row_count;
    entry->state = state;
    if (state == ENTRY_VOID)
        text_index_put(&log->by_tid, entry->tid, NULL);
    if (state == ENTRY_VOID || state == ENTRY_DONE) {
        struct encode_entry **link = &log->unfinished;
        while (*link != entry)
            link = &(*link)->next_unfinished;
        *link = entry->next_unfinished;
    }
    return STATUS_OK;
}
