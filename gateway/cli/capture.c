/* Text does not say whether 17 is hex, decimal or a line number; a frame's check does. So the text
 * is read in every style, and the style that puts most bytes into frames is kept.
 *
 * If that leaves something over, a terminal may have wrapped the lines, or the text may have come
 * from several programs. The unwrapped text, or else a paragraph, or else a line, then gets a style
 * of its own if that turns all of it into frames. */
#include "gateway/cli/capture.h"

#include "base/clock.h"
#include "base/text.h"
#include "gateway/cli/capture_text.h"
#include "gateway/cli/frame_finder.h"
#include "readers/core/trace.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* A longer text is one program's log, and gets the style of its first sample that has frames. */
#define SAMPLE_BYTES 8192
#define MAX_SAMPLES 16
#define MAX_LEADING_NUMBERS 2
#define STYLE_COUNT ((size_t)NOTATION_COUNT * EXTENT_COUNT * (MAX_LEADING_NUMBERS + 1))
#define LONGEST_QUOTATION 40

struct capture_parser {
    const struct driver *driver;
    const struct value *options;
    const struct capture_listener *listener;
    bool has_trace_header;
    struct paste_reader reader;
    int line_number;
    bool has_words;
};

struct style_score {
    uint64_t frame_bytes;
    uint64_t junk_bytes;
    size_t lines_left_out;
    bool might_have_prose;
    uint64_t label; /* of the line with most bytes */
};

/* Takes the next line off the text, and returns it without its end. */
static struct bytes take_line(struct bytes *text) {
    const uint8_t *end = memchr(text->data, '\n', text->size);
    struct bytes line = {text->data, end ? (size_t)(end - text->data) : text->size};
    *text = bytes_slice(*text, line.size + 1, SIZE_MAX);
    return line;
}

/* Takes the lines up to one that is blank or is a code fence. */
static struct bytes take_paragraph(struct bytes *text) {
    struct bytes whole = *text;
    while (text->size) {
        struct bytes line = take_line(text);
        if (!line.size || bytes_start_with(line, bytes_of_text("```")))
            break;
    }
    return bytes_slice(whole, 0, whole.size - text->size);
}

/* Recognises a line of a trace, "TIME PORT < HEX", and returns its " < " or " > ". Other logs look
 * alike and may mean anything by an arrow, so without the header a port must be a path. */
static const uint8_t *find_trace_arrow(const struct capture_parser *parser, struct bytes line,
                                       int64_t *wall_ms) {
    char time[TIME_TEXT_SIZE] = "";
    if (line.size <= sizeof time || line.data[sizeof time - 1] != ' ')
        return NULL;
    memcpy(time, line.data, sizeof time - 1);
    struct bytes rest = bytes_slice(line, sizeof time, SIZE_MAX);
    if (!clock_parse(time, wall_ms))
        return NULL;
    const uint8_t *arrow = memmem(rest.data, rest.size, " < ", 3);
    if (!arrow && (parser->has_trace_header || memchr(rest.data, '/', rest.size)))
        arrow = memmem(rest.data, rest.size, " > ", 3);
    return arrow;
}

static void ignore_tag(void *context, struct tag_report *report) {
    (void)context;
    (void)report;
}

static struct frame_finder finder_for(const struct capture_parser *parser) {
    return (struct frame_finder){
        .driver = parser->driver, .options = parser->options, .sink = {.tag = ignore_tag}};
}

static void add_to_score(struct style_score *score, struct frame_finder *finder) {
    frame_finder_flush(finder);
    score->frame_bytes += finder->fed_bytes - finder->counts.junk_bytes;
    score->junk_bytes += finder->counts.junk_bytes;
    frame_finder_free(finder);
}

static bool leaves_nothing(struct style_score score) {
    return !score.junk_bytes && !score.lines_left_out;
}

static struct style_score score_style(const struct capture_parser *parser, struct bytes text,
                                      const struct paste_style *style) {
    struct style_score score = {0};
    struct paste_reader reader = {0};
    struct frame_finder finders[DIRECTION_COUNT];
    for (size_t i = 0; i < DIRECTION_COUNT; i++)
        finders[i] = finder_for(parser);
    for (size_t most_bytes = 0; text.size;) {
        struct bytes line_text = take_line(&text);
        if (find_trace_arrow(parser, line_text, &(int64_t){0}))
            continue;
        struct paste_line line = paste_read_line(&reader, style, line_text);
        score.lines_left_out += line.left_out.size > 0;
        score.might_have_prose |= line.might_be_prose;
        if (line.bytes.size > most_bytes) {
            most_bytes = line.bytes.size;
            score.label = line.label;
        }
        if (line.bytes.size)
            frame_finder_feed(&finders[line.direction], line.bytes);
    }
    for (size_t i = 0; i < DIRECTION_COUNT; i++)
        add_to_score(&score, &finders[i]);
    paste_reader_free(&reader);
    return score;
}

/* Of equal styles the plainer one wins, unless only the other accounts for everything. */
static bool is_better(struct style_score score, struct style_score best) {
    if (score.frame_bytes != best.frame_bytes)
        return score.frame_bytes > best.frame_bytes;
    return score.frame_bytes && leaves_nothing(score) && !leaves_nothing(best);
}

/* Settles whether the style takes lines that might be prose, and scores it. */
static struct style_score settle_prose(const struct capture_parser *parser, struct bytes text,
                                       struct paste_style *style) {
    style->takes_prose = true;
    struct style_score with_prose = score_style(parser, text, style);
    style->takes_prose = false;
    style->label = with_prose.label;
    if (!with_prose.might_have_prose)
        return with_prose;
    struct style_score without = score_style(parser, text, style);
    style->takes_prose = is_better(with_prose, without);
    return style->takes_prose ? with_prose : without;
}

static struct style_score choose_style(const struct capture_parser *parser, struct bytes text,
                                       bool takes_comments, struct paste_style *chosen) {
    struct style_score best = {0};
    bool is_worth_varying[NOTATION_COUNT] = {0};
    for (size_t i = 0; i < STYLE_COUNT && !(best.frame_bytes && leaves_nothing(best)); i++) {
        struct paste_style style = {.notation = (enum paste_notation)(i % NOTATION_COUNT),
                                    .extent =
                                        (enum paste_extent)(i / NOTATION_COUNT % EXTENT_COUNT),
                                    .leading_numbers = i / NOTATION_COUNT / EXTENT_COUNT,
                                    .takes_comments = takes_comments};
        if (i >= NOTATION_COUNT && !is_worth_varying[style.notation])
            continue;
        struct style_score score = settle_prose(parser, text, &style);
        is_worth_varying[style.notation] |=
            !paste_notation_is_string(style.notation) &&
            (score.frame_bytes || score.junk_bytes || score.might_have_prose);
        /* With no frames to go by, a common notation is guessed: the one that reads most lines. */
        bool is_better_guess =
            !best.frame_bytes && i <= NOTATION_STRING && score.lines_left_out < best.lines_left_out;
        if (i == 0 || is_better(score, best) || is_better_guess) {
            best = score;
            *chosen = style;
        }
    }
    return best;
}

static void report_left_out(const struct capture_parser *parser, struct bytes text,
                            const char *fault, bool is_error) {
    char *message =
        text_format("\"%.*s%s\" %s", (int)min_size(text.size, LONGEST_QUOTATION),
                    (const char *)text.data, text.size > LONGEST_QUOTATION ? "..." : "", fault);
    parser->listener->left_out(parser->listener->context, parser->line_number, message, is_error);
    free(message);
}

static void pass_on(const struct capture_parser *parser, const struct capture_piece *piece) {
    if (piece->bytes.size)
        parser->listener->take(parser->listener->context, piece);
}

/* Only what was received is taken. */
static bool read_trace_line(const struct capture_parser *parser, struct bytes line) {
    struct capture_piece piece = {0};
    const uint8_t *arrow = find_trace_arrow(parser, line, &piece.wall_ms);
    if (!arrow || arrow[1] == '>')
        return arrow != NULL;
    char *text = text_format("%.*s", (int)line.size, (const char *)line.data);
    char *hex = text + (arrow - line.data) + 3;
    hex[-3] = '\0';
    struct buffer bytes = {0};
    if (*hex == '*')
        report_left_out(parser, bytes_of_text("**"), "hides bytes that may hold a secret", false);
    else if (!buffer_parse_hex(&bytes, hex))
        report_left_out(parser, bytes_of_text(hex), "is not whole bytes of hex", true);
    piece.port = text + TIME_TEXT_SIZE;
    piece.bytes = buffer_bytes(&bytes);
    pass_on(parser, &piece);
    buffer_free(&bytes);
    free(text);
    return true;
}

static void read_lines(struct capture_parser *parser, struct bytes text,
                       const struct paste_style *style) {
    bool is_hex = style->notation != NOTATION_DECIMAL && style->notation != NOTATION_OCTAL;
    while (text.size) {
        struct bytes line_text = take_line(&text);
        parser->line_number++;
        if (read_trace_line(parser, line_text))
            continue;
        struct paste_line line = paste_read_line(&parser->reader, style, line_text);
        parser->has_words |= line.has_words;
        if (line.is_mistyped)
            report_left_out(parser, line.left_out,
                            is_hex ? "is not whole bytes of hex" : "is not a byte", true);
        else if (line.left_out.size)
            report_left_out(parser, line.left_out, "was not taken as bytes", false);
        pass_on(parser, &(struct capture_piece){line.bytes, line.direction, .port = ""});
    }
}

/* Sets `style` to one that makes all of the part frames, unless it does so itself. */
static bool find_own_style(const struct capture_parser *parser, struct bytes part,
                           struct paste_style *style) {
    struct style_score shared = score_style(parser, part, style);
    if (leaves_nothing(shared))
        return true;
    struct paste_style own;
    struct style_score score = choose_style(parser, part, false, &own);
    if (score.frame_bytes <= shared.frame_bytes || !leaves_nothing(score))
        return false;
    *style = own;
    return true;
}

static void read_mixed(struct capture_parser *parser, struct bytes text,
                       const struct paste_style *shared) {
    while (text.size) {
        struct bytes paragraph = take_paragraph(&text);
        struct paste_style style = *shared;
        if (find_own_style(parser, paragraph, &style)) {
            read_lines(parser, paragraph, &style);
            continue;
        }
        while (paragraph.size) {
            struct bytes line = take_line(&paragraph);
            style = *shared;
            find_own_style(parser, line, &style);
            read_lines(parser, line, &style);
            parser->line_number += !line.size;
        }
    }
}

/* Bytes in comments count only where there are no other frames. */
static struct style_score choose_for_text(const struct capture_parser *parser, struct bytes text,
                                          struct paste_style *chosen) {
    size_t end = min_size(text.size, (size_t)MAX_SAMPLES * SAMPLE_BYTES);
    struct style_score best = {0};
    for (int takes_comments = 0; takes_comments <= 1; takes_comments++) {
        for (size_t start = 0; start < end && !best.frame_bytes; start += SAMPLE_BYTES) {
            struct paste_style style;
            struct style_score score = choose_style(parser, bytes_slice(text, start, SAMPLE_BYTES),
                                                    takes_comments, &style);
            if (score.frame_bytes || (!start && !takes_comments)) {
                best = score;
                *chosen = style;
            }
        }
    }
    return best;
}

/* Joins each line of the greatest length to the next, as before a terminal wrapped it. The line
 * ends move behind the joined line, so that later lines keep their numbers. */
static void unwrap(struct bytes text, struct buffer *out) {
    size_t width = 0;
    for (struct bytes rest = text; rest.size;) {
        size_t size = take_line(&rest).size;
        width = size > width ? size : width;
    }
    for (size_t line_ends = 1; text.size; line_ends++) {
        struct bytes line = take_line(&text);
        buffer_add_bytes(out, line);
        for (; line.size < width && line_ends; line_ends--)
            buffer_add_u8(out, '\n');
    }
}

static void read_text(struct capture_parser *parser, struct bytes text, struct paste_style style,
                      struct style_score score) {
    if (text.size > SAMPLE_BYTES || parser->has_trace_header || leaves_nothing(score)) {
        read_lines(parser, text, &style);
        return;
    }
    struct buffer unwrapped = {0};
    unwrap(text, &unwrapped);
    struct paste_style unwrapped_style = {0};
    struct style_score unwrapped_score = {0};
    if (!bytes_start_with(text, buffer_bytes(&unwrapped)))
        unwrapped_score = choose_style(parser, buffer_bytes(&unwrapped), false, &unwrapped_style);
    if (unwrapped_score.frame_bytes > score.frame_bytes && leaves_nothing(unwrapped_score))
        read_lines(parser, buffer_bytes(&unwrapped), &unwrapped_style);
    else if (score.frame_bytes)
        read_mixed(parser, text, &style);
    else
        read_lines(parser, text, &style);
    buffer_free(&unwrapped);
}

bool capture_parse(struct bytes input, const struct driver *driver, const struct value *options,
                   const struct capture_listener *listener) {
    struct capture_parser parser = {.driver = driver, .options = options, .listener = listener};
    struct buffer converted = {0};
    enum capture_kind kind = capture_text(input, &converted);
    struct bytes text = buffer_bytes(&converted);
    parser.has_trace_header = bytes_start_with(text, bytes_of_text(TRACE_HEADER));

    struct paste_style style = {0};
    struct style_score score = {0};
    if (kind != CAPTURE_BINARY && !parser.has_trace_header)
        score = choose_for_text(&parser, text, &style);
    if (kind == CAPTURE_DOUBTFUL && !parser.has_trace_header) {
        struct frame_finder finder = finder_for(&parser);
        struct style_score as_binary = {0};
        frame_finder_feed(&finder, bytes_slice(input, 0, SAMPLE_BYTES));
        add_to_score(&as_binary, &finder);
        kind = as_binary.frame_bytes > score.frame_bytes ? CAPTURE_BINARY : CAPTURE_TEXT;
    }

    if (kind == CAPTURE_BINARY)
        pass_on(&parser, &(struct capture_piece){.bytes = input, .port = ""});
    else
        read_text(&parser, text, style, score);
    paste_reader_free(&parser.reader);
    buffer_free(&converted);
    return parser.has_words;
}
