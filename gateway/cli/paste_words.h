/* One line of pasted text as words, and the bytes that each word spells in a notation. */
#pragma once

#include "base/buffer.h"

/* The commonest first. */
enum paste_notation {
    NOTATION_HEX,           /* 11, 1100EE, 0x0, \xee, $11, 11h */
    NOTATION_MARKED_HEX,    /* only words with such a prefix or suffix */
    NOTATION_UNPADDED_HEX,  /* also 0, and FFFFFFEE for a signed byte that was widened */
    NOTATION_DECIMAL,       /* 238 or -18, and marked hex among them */
    NOTATION_STRING,        /* b'\x11\x02f', "\21\0" */
    NOTATION_LITTLE_ENDIAN, /* words of hex, as from plain hexdump */
    NOTATION_OCTAL,         /* 356, or little-endian words as from plain od */
    NOTATION_BINARY,        /* 11101110 */
    NOTATION_BASE64,
    NOTATION_COUNT,
};

/* Whether the bytes are in a string, rather than in words. */
static inline bool paste_notation_is_string(enum paste_notation notation) {
    return notation == NOTATION_STRING || notation == NOTATION_BASE64;
}

struct paste_word {
    const char *text; /* points into the line */
    uint32_t length;
    uint32_t digits;     /* how many of its characters are 0 to 9 */
    uint32_t hex_digits; /* and those with A to F */
    uint32_t first_byte; /* in the line's `bytes` */
    uint32_t size;       /* 0 if it spells none */
    bool is_comment;
    bool is_joined; /* only a list's punctuation stands between it and the word before */
};

/* Starts zeroed, and may be used for one line after another. */
struct paste_words {
    struct paste_word *items;
    size_t count;
    size_t capacity;
    struct buffer bytes;
};

/* Time stamps, IP addresses and lengths ("18 bytes", "frame[18]") are not words. In the string and
 * base64 notations the words are read as hex. */
void paste_words_split(struct paste_words *words, const char *line, enum paste_notation notation);
void paste_words_free(struct paste_words *words);
