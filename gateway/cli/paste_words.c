#include "gateway/cli/paste_words.h"

#include "base/memory.h"
#include "base/text.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#define DECIMAL_DIGITS "0123456789"
#define OCTAL_WORD_DIGITS 6
#define LONGEST_LITTLE_ENDIAN_WORD 8

/* Dates, times, addresses and fractions. 9 is a digit, and * is one digit or more. A longer shape
 * stands before one that it starts with. */
static const char *const stamp_shapes[] = {
    "9999-99-99",  "9999/*/*",    "9999.99.99",       "*/*/*",
    "*.*.9999",    "*-*-9999",    "99-99 99:99:99.*", "*:99:99.*",
    "*:99:99,999", "*:99:99:999", "*:99:99",          "*:99.*",
    "*:99",        "*.*.*.*:*",   "*.*.*.*",          "*.*e-*",
    "*.*",
};

static bool is_digit(char character) {
    return isdigit((unsigned char)character);
}

static bool is_word_character(char character) {
    return isalnum((unsigned char)character) || character == '_';
}

static size_t match_shape(const char *text, const char *shape) {
    size_t length = 0;
    for (; *shape; shape++) {
        bool wants_digit = *shape == '9' || *shape == '*';
        if (wants_digit ? !is_digit(text[length]) : text[length] != *shape)
            return 0;
        length += *shape == '*' ? strspn(text + length, DECIMAL_DIGITS) : 1;
    }
    return length;
}

/* The length of the stamp at `text`, or 0. 48:83:37 and 83.37 could be bytes as well, and are taken
 * for bytes where a list goes on around them, or where they end the line and follow no date. */
static size_t stamp_length(const char *line, const char *text, bool follows_stamp) {
    if (!is_digit(*text))
        return 0;
    char joiner = text[strspn(text, DECIMAL_DIGITS)];
    if (!joiner || !strchr("-/.:", joiner) ||
        (text - line >= 2 && text[-1] == joiner && isxdigit((unsigned char)text[-2]) &&
         !follows_stamp))
        return 0;
    for (size_t i = 0; i < COUNT_OF(stamp_shapes); i++) {
        const char *end = text + match_shape(text, stamp_shapes[i]);
        bool has_fraction = end > text && strstr(stamp_shapes[i], ".*");
        bool goes_on =
            isxdigit((unsigned char)*end) ||
            ((*end == '.' || (*end == joiner && !has_fraction)) && isxdigit((unsigned char)end[1]));
        if (end == text || goes_on)
            continue;
        const char *pair = text;
        while (pair < end && strspn(pair, DECIMAL_DIGITS) == 2)
            pair += 3;
        bool is_all_pairs = pair >= end;
        if (is_all_pairs && !follows_stamp && !end[strspn(end, " \t")])
            return 0;
        return (size_t)(end - text) + (*end == 'T' || *end == 'Z' || *end == 's');
    }
    return 0;
}

/* 0x110x00 is two words. */
static size_t word_length(const char *text) {
    size_t length = 1;
    while (is_word_character(text[length]) &&
           !(length > 2 && text[length] == '0' && text[length + 1] == 'x'))
        length++;
    return length;
}

static bool is_radix_prefix(const char *text) {
    return text_starts_with(text, "16#") && isxdigit((unsigned char)text[3]);
}

/* 18 bytes, frame[18], a JSON key "18": and the radix in 16#EE. */
static bool is_number_about_bytes(const char *line, const char *text, size_t length) {
    const char *end = text + length;
    if (strspn(text, DECIMAL_DIGITS) != length)
        return false;
    if (text - line >= 2 && strchr("[(", text[-1]) && isalpha((unsigned char)text[-2]) &&
        (*end == ']' || *end == ')') && end[1] != '[')
        return true;
    return text_starts_with(end, "\":") || is_radix_prefix(text) ||
           strncasecmp(end, " bytes", 6) == 0 || strncasecmp(end, " byte(s)", 8) == 0 ||
           strncasecmp(end, " more byte", 10) == 0;
}

/* A bracket, a quote, an arrow, an ellipsis or a label's colon ends a list. */
static bool is_list_punctuation(const char *start, const char *end) {
    for (const char *at = start; at < end; at++)
        if (is_word_character(*at) || strchr("=<>()[]{}|\"'`", *at) ||
            (*at == ':' && end - start > 1) || (*at == '.' && at[1] == '.'))
            return false;
    return true;
}

/* Fails on a character that is no digit of the radix, and on a value over 16 bits. */
static bool parse_number(struct bytes digits, int radix, unsigned *number) {
    *number = 0;
    for (size_t i = 0; i < digits.size; i++) {
        int digit = hex_digit(digits.data[i]);
        if (digit < 0 || digit >= radix || *number > UINT16_MAX)
            return false;
        *number = *number * (unsigned)radix + (unsigned)digit;
    }
    return digits.size && *number <= UINT16_MAX;
}

static bool cut_prefix(struct bytes *word, const char *prefix) {
    size_t length = strlen(prefix);
    bool has = word->size > length && strncasecmp((const char *)word->data, prefix, length) == 0;
    *word = bytes_slice(*word, has ? length : 0, SIZE_MAX);
    return has;
}

static bool cut_suffix(struct bytes *word, const char *suffix) {
    size_t length = strlen(suffix);
    bool has = word->size > length &&
               strncasecmp((const char *)word->data + word->size - length, suffix, length) == 0;
    word->size -= has ? length : 0;
    return has;
}

/* Cuts off a type's suffix, and any mark that says "hex". Returns whether there was such a mark. */
static bool cut_marks(struct bytes *word, char before) {
    if (!cut_suffix(word, "_u8") && !cut_suffix(word, "u8"))
        cut_suffix(word, "u");
    if (cut_prefix(word, "0x") || cut_prefix(word, "x") || (before == '&' && cut_prefix(word, "h")))
        return true;
    if (word->size < 3 || !cut_suffix(word, "h"))
        return false;
    /* An assembler writes 0EEh. */
    if (word->size == 3)
        cut_prefix(word, "0");
    return true;
}

/* Adds nothing unless all of the word is bytes. `before` is the character in front of it. */
static void add_word_bytes(const struct paste_word *whole, char before,
                           enum paste_notation notation, struct buffer *out) {
    struct bytes word = {(const uint8_t *)whole->text, whole->length};
    bool is_marked =
        (whole->hex_digits < whole->length && cut_marks(&word, before)) || before == '$';
    unsigned number;
    if (!is_marked && notation == NOTATION_DECIMAL) {
        if (word.size <= 3 && parse_number(word, 10, &number) &&
            number <= (before == '-' ? 128u : UINT8_MAX))
            buffer_add_u8(out, (before == '-' ? 256 - number : number) & UINT8_MAX);
        return;
    }
    if (!is_marked && notation == NOTATION_OCTAL) {
        size_t size = word.size == OCTAL_WORD_DIGITS ? 2 : 1;
        if (word.size <= OCTAL_WORD_DIGITS && parse_number(word, 8, &number) &&
            !(number >> 8 * size))
            buffer_add_little(out, number, size);
        return;
    }
    if (!is_marked && notation == NOTATION_BINARY) {
        cut_prefix(&word, "0b");
        if (word.size <= 8 && parse_number(word, 2, &number))
            buffer_add_u8(out, number);
        return;
    }
    if (!is_marked && notation == NOTATION_MARKED_HEX)
        return;
    if (is_marked && before == '-' && word.size <= 2 && parse_number(word, 16, &number)) {
        buffer_add_u8(out, (256 - number) & UINT8_MAX);
        return;
    }

    if (notation == NOTATION_UNPADDED_HEX && word.size == 8)
        cut_prefix(&word, "ffffff");
    if (word.size == 1 && (is_marked || notation == NOTATION_UNPADDED_HEX) &&
        parse_number(word, 16, &number))
        buffer_add_u8(out, number);
    size_t size = word.size / 2;
    bool is_reversed = notation == NOTATION_LITTLE_ENDIAN && size <= LONGEST_LITTLE_ENDIAN_WORD;
    uint8_t *bytes = buffer_reserve(out, size + 1);
    for (size_t i = 0; i < size; i++) {
        if (!parse_number(bytes_slice(word, 2 * i, 2), 16, &number))
            return;
        bytes[is_reversed ? size - 1 - i : i] = (uint8_t)number;
    }
    out->size += word.size % 2 ? 0 : size;
}

static void add_word(struct paste_words *words, const char *line, struct paste_word word,
                     enum paste_notation notation) {
    if (words->count == words->capacity) {
        words->capacity = 2 * words->capacity + 64;
        words->items = memory_resize(words->items, words->capacity, sizeof *words->items);
    }
    char before = word.text > line ? word.text[-1] : ' ';
    /* In 17-0-238 a dash is no sign. */
    if (before == '-' && word.text - line >= 2 && is_word_character(word.text[-2]))
        before = ' ';
    for (size_t i = 0; i < word.length; i++) {
        word.digits += is_digit(word.text[i]);
        word.hex_digits += isxdigit((unsigned char)word.text[i]) != 0;
    }
    word.first_byte = (uint32_t)words->bytes.size;
    add_word_bytes(&word, before, notation, &words->bytes);
    word.size = (uint32_t)words->bytes.size - word.first_byte;
    if (words->count) {
        const struct paste_word *last = &words->items[words->count - 1];
        word.is_joined = last->is_comment == word.is_comment &&
                         is_list_punctuation(last->text + last->length, word.text);
    }
    words->items[words->count++] = word;
}

void paste_words_split(struct paste_words *words, const char *line, enum paste_notation notation) {
    words->count = 0;
    words->bytes.size = 0;
    const char *comment_end = line;
    const char *stamp_end = NULL;
    for (const char *at = line; *at;) {
        if (!is_word_character(*at)) {
            bool is_url = at > line && at[-1] == ':';
            bool is_radix = at - line >= 2 && is_radix_prefix(at - 2);
            const char *close = NULL;
            if (at >= comment_end && ((*at == '#' && !is_radix && at[1] != '$') ||
                                      (*at == '/' && at[1] == '/' && !is_url)))
                comment_end = at + strlen(at);
            else if (at >= comment_end && *at == '/' && at[1] == '*')
                comment_end = (close = strstr(at, "*/")) ? close : at + strlen(at);
            /* The letter of a printed line end or tab is no word. */
            at += *at == '\\' && at[1] && strchr("rnt", at[1]) ? 2 : 1;
            continue;
        }
        size_t length = stamp_length(line, at, stamp_end && at <= stamp_end + 1);
        if (length) {
            stamp_end = at + length;
        } else {
            length = word_length(at);
            struct paste_word word = {at, (uint32_t)length, .is_comment = at < comment_end};
            if (!is_number_about_bytes(line, at, length))
                add_word(words, line, word, notation);
        }
        at += length;
    }
}

void paste_words_free(struct paste_words *words) {
    free(words->items);
    buffer_free(&words->bytes);
}
