#include "readers/core/trace.h"

#include "base/clock.h"
#include "base/file.h"
#include "base/log.h"
#include "base/memory.h"

#include <fcntl.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <unistd.h>

/* A forgotten trace must not fill the disk that the outbox needs. */
#define MAX_TRACE_MB 256

struct trace {
    int fd;
    atomic_size_t size;
    atomic_bool has_ended;
};

struct trace *trace_open(const char *path, struct error *error) {
    int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_APPEND | O_CLOEXEC, 0600);
    if (fd < 0) {
        error_system(error, "cannot write the trace %s", path);
        return NULL;
    }
    file_write_all(fd, bytes_of_text(TRACE_HEADER "\n"));
    struct trace *trace = memory_new(sizeof *trace);
    trace->fd = fd;
    return trace;
}

void trace_close(struct trace *trace) {
    if (trace)
        close(trace->fd);
    free(trace);
}

void trace_add_line(struct buffer *text, const char *port, bool is_sent, struct bytes bytes,
                    bool is_masked) {
    char time[TIME_TEXT_SIZE];
    clock_format(clock_wall_ms(), time);
    buffer_printf(text, "%s %s %c", time, port, is_sent ? '>' : '<');
    for (size_t i = 0; i < bytes.size; i++) {
        buffer_add_u8(text, ' ');
        if (is_masked)
            buffer_add_text(text, "**");
        else
            buffer_add_hex(text, bytes_slice(bytes, i, 1));
    }
    buffer_add_u8(text, '\n');
}

void trace_record(struct trace *trace, const char *port, bool is_sent, struct bytes bytes,
                  bool is_masked) {
    if (trace->has_ended)
        return;
    struct buffer line = {0};
    trace_add_line(&line, port, is_sent, bytes, is_masked);
    bool fits = atomic_fetch_add(&trace->size, line.size) + line.size <= (size_t)MAX_TRACE_MB << 20;
    if (!(fits && file_write_all(trace->fd, buffer_bytes(&line))) &&
        !atomic_exchange(&trace->has_ended, true))
        log_warning("the trace ends here: it cannot be written, or has reached %d MB",
                    MAX_TRACE_MB);
    buffer_free(&line);
}
