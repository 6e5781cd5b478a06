/* A line is a label, its bytes, and a remark; any of them may be missing:
 *
 *     [12:00:01.250] RX (18 bytes):  11 00 EE 00 E2 00   // first tag
 *     00000010                       83 37               |.7|
 *
 * The style says which words are the bytes. The rest is dropped silently only where it is
 * seen to be something else: a time, a lone number in a label, a dump's offset, or a text column
 * that agrees with the bytes. Anything else that might be bytes is reported as left out. */
#include "gateway/cli/paste.h"

#include "base/hash.h"
#include "gateway/cli/paste_strings.h"

#include <ctype.h>
#include <string.h>
#include <strings.h>

#define FEWEST_BYTES_AMONG_WORDS 4
#define LONGEST_LABEL_NUMBER 16
#define LONGEST_NAME 10
#define LONG_WORD 12

/* The words from `first` up to, and without, `end`. */
struct word_range {
    size_t first;
    size_t end;
};

static bool is_hex(const struct paste_word *word) {
    return word->hex_digits == word->length;
}

static bool has_digit(const struct paste_word *word) {
    return word->digits > 0;
}

/* In this notation or another. */
static bool might_be_bytes(const struct paste_word *word) {
    return word->size || (is_hex(word) && (word->length % 2 == 0 || has_digit(word)));
}

/* A count, a time, an offset or an address, or a word such as "face". */
static bool might_be_label(const struct paste_word *word) {
    const char *text = word->text;
    return word->length <= LONGEST_LABEL_NUMBER &&
           (word->length <= 2 || !has_digit(word) || word->digits == word->length ||
            (text[0] == '0' && (text[1] == '0' || text[1] == 'x')) ||
            (word->length <= 8 && text[word->length - 1] == '0'));
}

static struct bytes text_of(const struct paste_word *first, const struct paste_word *last) {
    return (struct bytes){(const uint8_t *)first->text,
                          (size_t)(last->text - first->text) + last->length};
}

/* Whether the same punctuation, spaces apart, stands before and after the word. */
static bool has_even_separators(const struct paste_word *word) {
    const char *before = word[-1].text + word[-1].length;
    const char *after = word->text + word->length;
    for (;; before++, after++) {
        before += strspn(before, " \t");
        after += strspn(after, " \t");
        if (before == word->text || after == word[1].text || *before != *after)
            return before == word->text && after == word[1].text;
    }
}

static bool is_taken(const struct paste_word *word, const struct paste_style *style) {
    return word->size && (!word->is_comment || style->takes_comments);
}

/* Of equal lists the last wins, since labels come first. */
static struct word_range find_bytes(const struct paste_words *words,
                                    const struct paste_style *style) {
    const struct paste_word *items = words->items;
    struct word_range best = {0, 0};
    struct word_range list = {0, 0};
    size_t best_size = 0;
    size_t to_skip = style->leading_numbers;
    for (size_t i = 0; i < words->count; i++) {
        if (!is_taken(&items[i], style))
            continue;
        if (to_skip) {
            to_skip--;
            continue;
        }
        bool follows = list.end && list.end == i;
        if (style->extent == EXTENT_LINE)
            follows = list.end > 0;
        else if (style->extent == EXTENT_LIST)
            follows = follows && items[i].is_joined;
        else
            follows = follows && items[i].size == items[i - 1].size;
        if (!follows)
            list.first = i;
        else if (style->extent == EXTENT_EVEN_LIST && i >= list.first + 2 &&
                 !has_even_separators(&items[i - 1]))
            list.first = i - 1;
        list.end = i + 1;
        size_t size = items[i].first_byte + items[i].size - items[list.first].first_byte;
        if (list.first == i && might_be_label(&items[i]))
            size = 1;
        if (size >= best_size) {
            best = list;
            best_size = size;
        }
    }
    return best;
}

/* Adds the bytes of the range. A text column ends them, and its words are removed from the line. */
static void add_bytes(struct paste_words *words, struct word_range *range,
                      const struct paste_style *style, struct buffer *out) {
    for (size_t i = range->first; i < range->end; i++) {
        const struct paste_word *word = &words->items[i];
        if (!is_taken(word, style))
            continue;
        buffer_add(out, words->bytes.data + word->first_byte, word->size);
        if (dump_is_text_column(word->text + word->length, buffer_bytes(out)))
            words->count = range->end = i + 1;
    }
}

static bool is_one_of(const struct paste_word *word, const char *const *names) {
    for (; *names; names++)
        if (**names == tolower((unsigned char)*word->text) &&
            strncasecmp(*names, word->text, word->length) == 0 && !(*names)[word->length])
            return true;
    return false;
}

/* Returns the label's hash. A line with no mark keeps the direction of the line before, and so
 * does one with the same arrow: a serial monitor puts "->" on every line. */
static uint64_t read_label(struct paste_reader *reader, const char *line, const char *end) {
    static const char *const sent[] = {"tx",    "txd", "send",    "sent", "sending", "write",
                                       "wrote", "out", "request", "req",  "command", NULL};
    static const char *const received[] = {"rx",    "rxd",    "recv", "receive",  "received",
                                           "read",  "got",    "in",   "response", "resp",
                                           "reply", "answer", NULL};
    char arrow = '\0';
    for (const char *at = line; at < end; at++)
        arrow = (char)(*at == '<' || *at == '>' ? *at : arrow);
    if (arrow && arrow != reader->arrow) {
        reader->arrow = arrow;
        reader->direction = arrow == '<' ? DIRECTION_RECEIVED : DIRECTION_RIGHT_ARROW;
    }
    uint64_t label = 0;
    for (size_t i = 0; i < reader->words.count && reader->words.items[i].text < end; i++) {
        const struct paste_word *word = &reader->words.items[i];
        if (word->is_comment || might_be_bytes(word) || isdigit((unsigned char)*word->text))
            continue;
        label = hash_bytes(label, text_of(word, word));
        if (is_one_of(word, sent))
            reader->direction = DIRECTION_SENT;
        else if (is_one_of(word, received))
            reader->direction = DIRECTION_RECEIVED;
    }
    return label;
}

static bool might_be_prose(const struct paste_words *words, struct word_range taken, size_t size,
                           uint64_t label) {
    if (!taken.end || size >= FEWEST_BYTES_AMONG_WORDS)
        return false;
    if (label || taken.end == words->count)
        return label != 0;
    const struct paste_word *next = &words->items[taken.end];
    return !next->is_comment && !has_digit(next) && !might_be_bytes(next);
}

/* A typo in a list of bytes, or in a long word of hex. */
static bool is_mistyped(const struct paste_words *words, size_t i, struct word_range taken) {
    const struct paste_word *word = &words->items[i];
    if (word->size || word->is_comment || !has_digit(word))
        return false;
    if (word->length >= LONG_WORD)
        return word->hex_digits + 2 >= word->length && word->digits < word->length;
    if (!word->is_joined || !word[-1].size)
        return false;
    bool is_like_neighbour =
        word->length == word[-1].length && 2 * word->hex_digits >= word->length;
    if (i > taken.first && i <= taken.end)
        return is_like_neighbour || word->hex_digits == word->length;
    return is_like_neighbour && i + 1 == taken.first && word[1].is_joined &&
           word[1].length == word->length;
}

/* Whether a list that was not taken might be bytes from the reader. */
static bool is_worth_reporting(const struct paste_words *words, struct word_range list,
                               struct word_range taken, bool has_bytes) {
    const struct paste_word *first = &words->items[list.first];
    const struct paste_word *last = &words->items[list.end - 1];
    size_t count = list.end - list.first;
    if (first->is_comment)
        return count >= FEWEST_BYTES_AMONG_WORDS || first->length >= LONG_WORD;
    if (!has_bytes)
        return count > 1 || words->count == 1 || has_digit(first);
    bool looks_like_first_byte = list.end == taken.first && last[1].is_joined &&
                                 (last[1].size == last->size || last[1].length == last->length) &&
                                 (taken.end == taken.first + 1 || has_even_separators(&last[1]));
    bool looks_like_last_byte = list.first == taken.end && first->is_joined;
    if (looks_like_first_byte || looks_like_last_byte)
        return true;
    /* Several long numbers are a log's process ids, or a time and an offset. */
    for (const struct paste_word *word = first; word <= last; word++)
        if (!might_be_label(word) || (count > 1 && word->length <= 2))
            return true;
    return count >= FEWEST_BYTES_AMONG_WORDS;
}

static void find_left_out(const struct paste_words *words, struct word_range taken,
                          struct paste_line *line) {
    const struct paste_word *items = words->items;
    for (size_t i = 0; i < words->count; i++) {
        if (is_mistyped(words, i, taken)) {
            line->left_out = text_of(&items[i], &items[i]);
            line->is_mistyped = true;
            return;
        }
    }
    for (size_t i = 0; i < words->count && !line->left_out.size;) {
        const struct paste_word *word = &items[i];
        struct word_range list = {i, i + 1};
        bool is_reported;
        if (i >= taken.first && i < taken.end) {
            is_reported = false;
        } else if (might_be_bytes(word)) {
            while (list.end < words->count && list.end != taken.first &&
                   items[list.end].is_joined && might_be_bytes(&items[list.end]))
                list.end++;
            is_reported = is_worth_reporting(words, list, taken, line->bytes.size > 0);
        } else {
            /* It may be in a notation that is not known here. A short one is a name, as COM3. */
            bool is_long = word->length > (line->bytes.size ? LONGEST_LABEL_NUMBER : LONGEST_NAME);
            is_reported = !word->is_comment && has_digit(word) &&
                          (is_long || (!line->bytes.size && isdigit((unsigned char)*word->text)));
        }
        if (is_reported)
            line->left_out = text_of(word, &items[list.end - 1]);
        i = list.end;
    }
}

struct paste_line paste_read_line(struct paste_reader *reader, const struct paste_style *style,
                                  struct bytes text) {
    reader->text.size = 0;
    reader->bytes.size = 0;
    buffer_add_bytes(&reader->text, text);
    char *line = (char *)buffer_text(&reader->text);
    struct paste_words *words = &reader->words;
    struct word_range taken = {0, 0};

    const char *start = NULL; /* of the bytes */
    if (style->notation == NOTATION_STRING)
        start = paste_take_escaped(line, &reader->open_quote, &reader->bytes);
    else if (style->notation == NOTATION_BASE64)
        start = paste_take_base64(line, &reader->bytes);
    paste_words_split(words, line, style->notation);
    if (!words->count && !start) {
        reader->dump.is_repeated |= *reader->dump.offset && line[strspn(line, " \t")] == '*';
        read_label(reader, line, line + text.size);
        return (struct paste_line){0};
    }

    if (!reader->has_had_bytes && !start && dump_is_heading(words))
        return (struct paste_line){.has_words = true};

    bool ends_dump = dump_is_end(&reader->dump, words);
    if (!ends_dump && !paste_notation_is_string(style->notation)) {
        taken = find_bytes(words, style);
        add_bytes(words, &taken, style, &reader->bytes);
        start = taken.end ? words->items[taken.first].text : NULL;
    }
    struct paste_line result = {0};
    result.label = read_label(reader, line, start ? start : line + text.size);
    result.direction = reader->direction;
    result.might_be_prose = might_be_prose(words, taken, reader->bytes.size, result.label);
    if (result.might_be_prose && !style->takes_prose &&
        !(result.label && result.label == style->label)) {
        reader->bytes.size = 0;
        taken = (struct word_range){0, 0};
    }

    const struct paste_word *before = taken.first ? &words->items[taken.first - 1] : NULL;
    bool is_complete =
        dump_follow(&reader->dump, ends_dump ? words->items : before, &reader->bytes);
    result.bytes = buffer_bytes(&reader->bytes);
    result.has_words = words->count && !words->items->is_comment;
    reader->has_had_bytes |= result.bytes.size > 0;
    if (!is_complete)
        result.left_out = bytes_of_text("*");
    else if (!ends_dump)
        find_left_out(words, taken, &result);
    return result;
}

void paste_reader_free(struct paste_reader *reader) {
    paste_words_free(&reader->words);
    buffer_free(&reader->text);
    buffer_free(&reader->bytes);
    buffer_free(&reader->dump.bytes);
}
