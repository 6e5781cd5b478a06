#include "simulator/event_log.h"

#include "base/file.h"
#include "base/json_writer.h"
#include "base/log.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

enum status event_log_open(struct event_log *event_log, const char *path, struct error *error) {
    event_log->fd = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0644);
    return event_log->fd < 0 ? error_system(error, "cannot write %s", path) : STATUS_OK;
}

void event_log_close(struct event_log *event_log) {
    event_log_flush(event_log);
    if (event_log->fd >= 0)
        close(event_log->fd);
    buffer_free(&event_log->pending);
}

void event_log_flush(struct event_log *event_log) {
    if (event_log->pending.size &&
        !file_write_all(event_log->fd, buffer_bytes(&event_log->pending))) {
        log_error("the log ends here: %s", strerror(errno));
        close(event_log->fd);
        event_log->fd = -1;
    }
    event_log->pending.size = 0;
}

bool event_log_begin(struct event_log *event_log, const char *type, unsigned reader) {
    if (event_log->fd < 0)
        return false;
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    buffer_add_text(&event_log->pending, "{\"type\":");
    json_write_text(&event_log->pending, type);
    event_log_number(event_log, "reader", reader);
    event_log_number(event_log, "time_us", (int64_t)now.tv_sec * 1000000 + now.tv_nsec / 1000);
    return true;
}

static struct buffer *begin_field(struct event_log *event_log, const char *key) {
    buffer_add_text(&event_log->pending, ",\"");
    buffer_add_text(&event_log->pending, key);
    buffer_add_text(&event_log->pending, "\":");
    return &event_log->pending;
}

void event_log_number(struct event_log *event_log, const char *key, int64_t number) {
    buffer_add_decimal(begin_field(event_log, key), number);
}

void event_log_hex(struct event_log *event_log, const char *key, struct bytes bytes) {
    struct buffer *out = begin_field(event_log, key);
    buffer_add_u8(out, '"');
    buffer_add_hex(out, bytes);
    buffer_add_u8(out, '"');
}

void event_log_text(struct event_log *event_log, const char *key, const char *text) {
    json_write_text(begin_field(event_log, key), text);
}

void event_log_flag(struct event_log *event_log, const char *key, bool flag) {
    buffer_add_text(begin_field(event_log, key), flag ? "true" : "false");
}

void event_log_end(struct event_log *event_log) {
    buffer_add_text(&event_log->pending, "}\n");
}
