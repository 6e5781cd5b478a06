#include "config/json_scan.h"

#include "base/memory.h"
#include "base/text.h"
#include "config/encoding.h"
#include "config/json.h"

#include <stdlib.h>
#include <string.h>

#define DIGITS "0123456789"
#define MAX_NUMBER_LENGTH 63 /* cJSON reads no further */
#define DOS_END_OF_FILE 0x1A

enum expectation {
    EXPECT_VALUE,
    EXPECT_KEY,
    EXPECT_COLON,
    EXPECT_COMMA,
    EXPECT_END,
};

struct scanner {
    struct json_scan *scan;
    struct error *error;
    bool lenient;
    char *at; /* the text ends with a NUL, so looking ahead stops there */
    char *end;
    int line;
    int previous_line; /* of the token before */
    size_t mark_capacity;
    enum expectation expect;
    bool may_close;
    char *comma; /* the token before, if it was one */
    int depth;
    char closers[JSON_MAX_DEPTH];
    int opened_on[JSON_MAX_DEPTH];
};

static enum status refuse(const struct scanner *s, const char *cause) {
    return error_at(s->error, s->line, "%s", cause);
}

static void add_mark(struct scanner *s) {
    struct json_scan *scan = s->scan;
    if (scan->mark_count == s->mark_capacity) {
        s->mark_capacity = s->mark_capacity * 2 + 16;
        scan->marks = memory_resize(scan->marks, s->mark_capacity, sizeof *scan->marks);
    }
    scan->marks[scan->mark_count++] =
        (struct json_mark){.offset = (size_t)(s->at - (char *)scan->text.data), .line = s->line};
}

static void blank_until(struct scanner *s, const char *end) {
    for (; s->at < end; s->at++) {
        s->line += s->at[0] == '\n' || (s->at[0] == '\r' && s->at[1] != '\n');
        *s->at = ' ';
    }
}

/* The length of a gap between tokens that only a lenient scan allows, such as a comment. */
static size_t lenient_gap(const struct scanner *s) {
    if (text_starts_with(s->at, "//"))
        return strcspn(s->at, "\r\n");
    if (text_starts_with(s->at, "/*")) {
        const char *end = strstr(s->at + 2, "*/");
        return end ? (size_t)(end + 2 - s->at) : 0;
    }
    if (text_starts_with(s->at, "\xC2\xA0"))
        return 2;
    return *s->at == DOS_END_OF_FILE && s->expect == EXPECT_END;
}

static void skip_gaps(struct scanner *s) {
    for (;;) {
        size_t length = strspn(s->at, " \t\r\n");
        if (length == 0 && s->lenient)
            length = lenient_gap(s);
        if (length == 0)
            return;
        blank_until(s, s->at + length);
    }
}

/* The code unit of a \uXXXX escape, or -1. */
static int escaped_unit(const char *at) {
    if (!text_starts_with(at, "\\u"))
        return -1;
    int unit = 0;
    for (int i = 2; i < 6; i++) {
        int digit = hex_digit(at[i]);
        if (digit < 0)
            return -1;
        unit = unit * 16 + digit;
    }
    return unit;
}

static enum status scan_escape(struct scanner *s) {
    if (s->at[1] && strchr("\"\\/bfnrt", s->at[1])) {
        s->at += 2;
        return STATUS_OK;
    }
    int unit = escaped_unit(s->at);
    if (unit < 0)
        return refuse(s, "a string has an unknown escape; write a backslash as \\\\");
    if (unit == 0)
        return refuse(s, "a string may not hold \\u0000");
    s->at += 6;
    if ((unit & 0xF800) != 0xD800)
        return STATUS_OK;
    if (unit >= 0xDC00 || (escaped_unit(s->at) & 0xFC00) != 0xDC00)
        return refuse(s, "a string has half of a \\u surrogate pair");
    s->at += 6;
    return STATUS_OK;
}

static enum status scan_string(struct scanner *s) {
    for (s->at++; *s->at != '"';) {
        if (s->at == s->end || *s->at == '\n' || *s->at == '\r')
            return refuse(s, "a string lacks its closing quote");
        if ((uint8_t)*s->at < ' ')
            return refuse(s, "a string holds a tab or another control character");
        if (*s->at == '\\') {
            if (scan_escape(s))
                return s->error->code;
            continue;
        }
        size_t length =
            text_utf8_length((struct bytes){(uint8_t *)s->at, (size_t)(s->end - s->at)});
        if (length == 0)
            return refuse(s, "a string is not valid UTF-8");
        s->at += length;
    }
    s->at++;
    return STATUS_OK;
}

static bool skip_digits(struct scanner *s) {
    size_t count = strspn(s->at, DIGITS);
    s->at += count;
    return count > 0;
}

static enum status scan_number(struct scanner *s) {
    const char *start = s->at;
    s->at += *s->at == '-';
    if (s->at[0] == '0' && s->at[1] && strchr(DIGITS "xX", s->at[1]))
        return refuse(s, "a number may not begin with 0 or 0x; put it in double quotes");
    bool whole = skip_digits(s);
    if (whole && *s->at == '.') {
        s->at++;
        whole = skip_digits(s);
    }
    if (whole && (*s->at == 'e' || *s->at == 'E')) {
        s->at += s->at[1] == '+' || s->at[1] == '-' ? 2 : 1;
        whole = skip_digits(s);
    }
    if (!whole || !strchr(" \t\r\n,]}/\"\xC2", *s->at))
        return refuse(s, "a number is malformed; text needs double quotes");
    if (s->at - start > MAX_NUMBER_LENGTH)
        return refuse(s, "a number has too many digits");
    return STATUS_OK;
}

/* Names the usual mistakes, and otherwise says what was `expected`. */
static enum status refuse_token(const struct scanner *s, const char *expected) {
    if (*s->at == '\'' || text_starts_with(s->at, "\xE2\x80\x9C") ||
        text_starts_with(s->at, "\xE2\x80\x9D"))
        return refuse(s, "only straight double quotes (\") go around text");
    if (!s->lenient && *s->at == '/')
        return refuse(s, "comments are not allowed in a message");
    if (s->lenient && *s->at == '#')
        return refuse(s, "a comment begins with //, not #");
    if (text_starts_with(s->at, "/*"))
        return refuse(s, "a comment lacks its closing */");
    return refuse(s, expected);
}

static enum status scan_word(struct scanner *s) {
    static const char *const words[] = {"true", "false", "null"};
    for (size_t i = 0; i < COUNT_OF(words); i++) {
        if (text_starts_with(s->at, words[i])) {
            s->at += strlen(words[i]);
            return STATUS_OK;
        }
    }
    return refuse_token(s, "expected a JSON value: text in double quotes, a number, true, false, "
                           "null, [...] or {...}");
}

static void end_value(struct scanner *s) {
    s->may_close = s->depth > 0;
    s->expect = s->depth > 0 ? EXPECT_COMMA : EXPECT_END;
}

static void begin_item(struct scanner *s) {
    s->may_close = true;
    s->expect = s->closers[s->depth - 1] == '}' ? EXPECT_KEY : EXPECT_VALUE;
}

static enum status open_container(struct scanner *s) {
    if (s->depth == JSON_MAX_DEPTH)
        return error_at(s->error, s->line, "nesting is deeper than the limit of %d",
                        JSON_MAX_DEPTH);
    s->opened_on[s->depth] = s->line;
    s->closers[s->depth++] = *s->at++ == '{' ? '}' : ']';
    begin_item(s);
    return STATUS_OK;
}

static enum status refuse_unclosed(const struct scanner *s, int line) {
    return error_at(s->error, line, "the '%c' of line %d is not closed",
                    s->closers[s->depth - 1] == '}' ? '{' : '[', s->opened_on[s->depth - 1]);
}

static enum status close_container(struct scanner *s, char *comma) {
    if (*s->at != s->closers[s->depth - 1])
        return refuse_unclosed(s, s->line);
    if (comma && !s->lenient)
        return refuse(s, "a trailing comma is not allowed in a message");
    if (comma)
        *comma = ' ';
    s->at++;
    s->depth--;
    end_value(s);
    return STATUS_OK;
}

static enum status scan_value(struct scanner *s) {
    add_mark(s);
    if (*s->at == '{' || *s->at == '[')
        return open_container(s);
    end_value(s);
    if (*s->at == '"')
        return scan_string(s);
    return *s->at && strchr("-" DIGITS, *s->at) ? scan_number(s) : scan_word(s);
}

static enum status scan_key(struct scanner *s) {
    if (*s->at != '"')
        return refuse_token(s, "expected a key in double quotes");
    add_mark(s);
    s->may_close = false;
    s->expect = EXPECT_COLON;
    return scan_string(s);
}

static enum status scan_colon(struct scanner *s) {
    if (*s->at != ':')
        return refuse_token(s, "expected ':' after the key");
    s->at++;
    s->expect = EXPECT_VALUE;
    return STATUS_OK;
}

static enum status scan_comma(struct scanner *s) {
    if (*s->at == '"')
        return error_at(s->error, s->previous_line, "a comma is missing after the value");
    if (*s->at != ',')
        return refuse_token(s, "expected a comma or a closing bracket");
    s->comma = s->at++;
    begin_item(s);
    return STATUS_OK;
}

static enum status scan_token(struct scanner *s) {
    char *comma = s->comma;
    s->comma = NULL;
    if (s->may_close && (*s->at == '}' || *s->at == ']'))
        return close_container(s, comma);
    switch (s->expect) {
    case EXPECT_VALUE:
        return scan_value(s);
    case EXPECT_KEY:
        return scan_key(s);
    case EXPECT_COLON:
        return scan_colon(s);
    case EXPECT_COMMA:
        return scan_comma(s);
    case EXPECT_END:
        break;
    }
    return refuse_token(s, "there is more text after the end of the JSON value");
}

enum status json_scan(struct json_scan *scan, struct bytes text, bool lenient,
                      struct error *error) {
    if (!lenient)
        buffer_add_bytes(&scan->text, text);
    else if (encoding_to_utf8(text, &scan->text, error))
        return error->code;
    buffer_add_u8(&scan->text, 0);

    struct scanner s = {.scan = scan, .error = error, .lenient = lenient, .line = 1};
    s.at = (char *)scan->text.data;
    s.end = s.at + scan->text.size - 1;
    for (skip_gaps(&s); s.at < s.end; skip_gaps(&s)) {
        if (scan_token(&s))
            return error->code;
        s.previous_line = s.line;
    }
    if (s.depth > 0)
        return refuse_unclosed(&s, s.previous_line);
    return s.expect == EXPECT_END ? STATUS_OK : refuse(&s, "it is empty; expected JSON");
}

void json_scan_free(struct json_scan *scan) {
    buffer_free(&scan->text);
    free(scan->marks);
}
