#include "simulator/journal.h"

#include "base/file.h"
#include "base/json_writer.h"
#include "base/log.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

enum status journal_open(struct journal *journal, const char *path, struct error *error) {
    journal->fd = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0644);
    return journal->fd < 0 ? error_system(error, "cannot write %s", path) : STATUS_OK;
}

void journal_close(struct journal *journal) {
    journal_flush(journal);
    if (journal->fd >= 0)
        close(journal->fd);
    buffer_free(&journal->pending);
}

void journal_flush(struct journal *journal) {
    if (journal->pending.size && !file_write_all(journal->fd, buffer_bytes(&journal->pending))) {
        log_error("the log ends here: %s", strerror(errno));
        close(journal->fd);
        journal->fd = -1;
    }
    journal->pending.size = 0;
}

bool journal_begin(struct journal *journal, const char *type, unsigned reader) {
    if (journal->fd < 0)
        return false;
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    buffer_add_text(&journal->pending, "{\"type\":");
    json_write_text(&journal->pending, type);
    journal_number(journal, "reader", reader);
    journal_number(journal, "time_us", (int64_t)now.tv_sec * 1000000 + now.tv_nsec / 1000);
    return true;
}

static struct buffer *begin_field(struct journal *journal, const char *key) {
    buffer_add_text(&journal->pending, ",\"");
    buffer_add_text(&journal->pending, key);
    buffer_add_text(&journal->pending, "\":");
    return &journal->pending;
}

void journal_number(struct journal *journal, const char *key, int64_t number) {
    buffer_add_decimal(begin_field(journal, key), number);
}

void journal_hex(struct journal *journal, const char *key, struct bytes bytes) {
    struct buffer *out = begin_field(journal, key);
    buffer_add_u8(out, '"');
    buffer_add_hex(out, bytes);
    buffer_add_u8(out, '"');
}

void journal_text(struct journal *journal, const char *key, const char *text) {
    json_write_text(begin_field(journal, key), text);
}

void journal_flag(struct journal *journal, const char *key, bool flag) {
    buffer_add_text(begin_field(journal, key), flag ? "true" : "false");
}

void journal_end(struct journal *journal) {
    buffer_add_text(&journal->pending, "}\n");
}
