/* What a hex dump has besides its bytes: a heading, offsets, a text column, and a '*' for lines
 * that repeat. */
#pragma once

#include "gateway/cli/paste_words.h"

/* Starts zeroed. */
struct paste_dump {
    char offset[20];     /* of the last line; empty if it had none */
    struct buffer bytes; /* of the last line */
    int radix;           /* of the offsets, once two lines have shown it */
    bool is_repeated;    /* a '*' has followed the last line */
};

/* Whether the words number a hex editor's columns: "Offset 00 01 02 ... 0F". */
bool dump_is_heading(const struct paste_words *words);
/* Whether `rest`, the line after these bytes, shows them as text. */
bool dump_is_text_column(const char *rest, struct bytes bytes);
/* Whether the words are a dump's last line, which has only an offset. */
bool dump_is_end(const struct paste_dump *dump, const struct paste_words *words);
/* Notes a line, whose `offset` may be NULL, and puts before its `bytes` the lines that a '*' stood
 * for. False if the offsets do not say how many those are. */
bool dump_follow(struct paste_dump *dump, const struct paste_word *offset, struct buffer *bytes);
