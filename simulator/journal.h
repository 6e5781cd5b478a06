/* The log of what the simulated readers sent, received and stored: one JSON object a line. */
#pragma once

#include "base/buffer.h"

struct journal {
    int fd; /* -1: nothing is logged */
    struct buffer pending;
};

enum status journal_open(struct journal *journal, const char *path, struct error *error);
void journal_close(struct journal *journal);
void journal_flush(struct journal *journal);

/* An entry is begun, given fields and ended. With no log, `begin` is false and the rest is left. */
bool journal_begin(struct journal *journal, const char *type, unsigned reader);
void journal_number(struct journal *journal, const char *key, int64_t number);
void journal_hex(struct journal *journal, const char *key, struct bytes bytes);
void journal_text(struct journal *journal, const char *key, const char *text);
void journal_flag(struct journal *journal, const char *key, bool flag);
void journal_end(struct journal *journal);
