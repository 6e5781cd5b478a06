#include "base/log.h"

#include "base/buffer.h"
#include "base/clock.h"
#include "base/file.h"
#include "base/hash.h"
#include "base/log_ring.h"
#include "base/memory.h"

#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <strings.h>
#include <unistd.h>

#define LINE_SIZE 1024
#define REPEAT_MS 600000

static const char *const level_names[] = {"debug", "info", "warning", "error"};

/* Global, as is the ring: every layer logs, and none should have to carry the level. */
static atomic_int usual_level = LOG_LEVEL_INFO;
static atomic_int temporary_level;
static _Atomic int64_t temporary_until_ms; /* 0 with none, which spares a look at the clock */

void log_set_level(enum log_level level) {
    usual_level = (int)level;
}

void log_set_level_until(enum log_level level, int64_t until_ms) {
    temporary_level = (int)level;
    temporary_until_ms = until_ms;
}

enum log_level log_get_level(void) {
    int64_t until_ms = temporary_until_ms;
    if (until_ms != 0 && clock_mono_ms() < until_ms)
        return (enum log_level)temporary_level;
    if (until_ms != 0)
        atomic_compare_exchange_strong(&temporary_until_ms, &until_ms, 0);
    return (enum log_level)usual_level;
}

const char *log_level_name(enum log_level level) {
    return level_names[level];
}

bool log_parse_level(const char *name, enum log_level *level) {
    for (size_t i = 0; i < COUNT_OF(level_names); i++) {
        if (strcasecmp(name, level_names[i]) == 0) {
            *level = (enum log_level)i;
            return true;
        }
    }
    return false;
}

static void write_line(enum log_level level, const char *message) {
    if (level < log_get_level())
        return;
    char time[TIME_TEXT_SIZE];
    clock_format(clock_wall_ms(), time);
    struct buffer line = {0};
    buffer_printf(&line, "%s %s: ", time, level_names[level]);
    for (const unsigned char *at = (const unsigned char *)message; *at; at++) {
        if (*at < 0x20 || *at == 0x7F)
            buffer_printf(&line, "\\x%02X", *at);
        else
            buffer_add_u8(&line, *at);
    }
    log_ring_add(level, buffer_text(&line));
    buffer_add_u8(&line, '\n');
    file_write_all(STDERR_FILENO, buffer_bytes(&line));
    buffer_free(&line);
}

void log_line(enum log_level level, const char *format, ...) {
    if (level < log_get_level())
        return;
    char message[LINE_SIZE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    write_line(level, message);
}

void log_latched(struct log_latch *latch, enum log_level level, const char *format, ...) {
    char message[LINE_SIZE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);

    int64_t now = clock_mono_ms();
    if (now >= latch->repeat_at_ms)
        *latch = (struct log_latch){.repeat_at_ms = now + REPEAT_MS};
    uint64_t hash = hash_bytes(0, bytes_of_text(message));
    for (size_t i = 0; i < COUNT_OF(latch->recent); i++)
        if (latch->recent[i] == hash)
            return;
    latch->recent[latch->next++ % COUNT_OF(latch->recent)] = hash;
    write_line(level, message);
}

bool log_latch_clear(struct log_latch *latch) {
    bool had_logged = latch->repeat_at_ms != 0;
    *latch = (struct log_latch){0};
    return had_logged;
}
