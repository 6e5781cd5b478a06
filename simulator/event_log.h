/* The log of what the simulated readers sent, received and stored: one JSON object a line. */
#pragma once

#include "base/buffer.h"

struct event_log {
    int fd;         /* -1: nothing is logged */
    bool logs_sent; /* every frame gets an entry */
    struct buffer pending;
};

enum status event_log_open(struct event_log *event_log, const char *path, struct error *error);
void event_log_close(struct event_log *event_log);
void event_log_flush(struct event_log *event_log);

/* To write an entry: begin, add fields, end. With no log file `begin` returns false, and the
 * others must not be called. */
bool event_log_begin(struct event_log *event_log, const char *type, unsigned reader);
void event_log_number(struct event_log *event_log, const char *key, int64_t number);
void event_log_hex(struct event_log *event_log, const char *key, struct bytes bytes);
void event_log_text(struct event_log *event_log, const char *key, const char *text);
void event_log_flag(struct event_log *event_log, const char *key, bool flag);
void event_log_end(struct event_log *event_log);
