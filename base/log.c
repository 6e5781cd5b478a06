#include "base/log.h"

#include "base/buffer.h"
#include "base/clock.h"
#include "base/file.h"
#include "base/hash.h"
#include "base/memory.h"

#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <strings.h>
#include <unistd.h>

#define LINE_SIZE 1024
#define REPEAT_MS 600000

static const char *const level_names[] = {"debug", "info", "warning", "error"};

/* The one mutable global: every layer logs, and none should have to carry the level. */
static atomic_int lowest_level = LOG_LEVEL_INFO;

void log_set_level(enum log_level level) {
    lowest_level = (int)level;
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
    if ((int)level < lowest_level)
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
    buffer_add_u8(&line, '\n');
    file_write_all(STDERR_FILENO, buffer_bytes(&line));
    buffer_free(&line);
}

void log_line(enum log_level level, const char *format, ...) {
    if ((int)level < lowest_level)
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
