/* Takes the bytes out of pasted text, line by line, in one of the styles that it may have. */
#pragma once

#include "gateway/cli/paste_dump.h"

/* Which of a line's words are its bytes. */
enum paste_extent {
    EXTENT_LIST,      /* the longest list: 11 00 EE, or 0x11, 0x00 */
    EXTENT_EVEN_LIST, /* the longest with words of one size and one separator: [11][00] */
    EXTENT_LINE,      /* every word that spells bytes: (byte) 0x11, (byte) 0x00 */
    EXTENT_COUNT,
};

/* One way to read a text. Zeroed, it is the usual one. */
struct paste_style {
    enum paste_notation notation;
    enum paste_extent extent;
    size_t leading_numbers; /* that are no bytes: an offset, a line number, a length */
    /* A few bytes among words are usually prose ("Length: 18"), unless those words are `label`. */
    bool takes_prose;
    uint64_t label; /* a hash */
    bool takes_comments;
};

/* A log may hold both directions, and a request may stand between the halves of a reply. */
enum paste_direction {
    DIRECTION_RECEIVED,
    DIRECTION_SENT,
    DIRECTION_RIGHT_ARROW, /* which programs use for either */
    DIRECTION_COUNT,
};

/* Valid until the next line is read. */
struct paste_line {
    struct bytes bytes;
    enum paste_direction direction;
    uint64_t label;        /* a hash of the words before the bytes, numbers apart */
    struct bytes left_out; /* the first text that was not taken and might be bytes */
    bool might_be_prose;
    bool has_words;   /* outside comments */
    bool is_mistyped; /* `left_out` is a word that was surely meant to be bytes */
};

/* Starts zeroed. */
struct paste_reader {
    struct paste_words words;
    struct buffer text;
    struct buffer bytes;
    enum paste_direction direction;
    bool has_had_bytes;
    char arrow;
    char open_quote;
    struct paste_dump dump;
};

struct paste_line paste_read_line(struct paste_reader *reader, const struct paste_style *style,
                                  struct bytes text);
void paste_reader_free(struct paste_reader *reader);
