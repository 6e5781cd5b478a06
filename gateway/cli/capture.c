#include "gateway/cli/capture.h"

#include "base/clock.h"
#include "base/text.h"

#include <string.h>

#define SEPARATORS " \t,;:-[]{}()\"'\\"
#define HEX_DIGITS "0123456789abcdefABCDEF"
#define SHORTEST_DUMP_OFFSET 7

/* The input as plain text with '\n' line ends, or false if it is binary. */
static bool as_text(struct bytes input, struct buffer *text) {
    bool is_utf16 =
        bytes_start_with(input, BYTES(0xFF, 0xFE)) || bytes_start_with(input, BYTES(0xFE, 0xFF));
    bool has_utf8_bom = bytes_start_with(input, BYTES(0xEF, 0xBB, 0xBF));
    struct cursor cursor = cursor_over(bytes_slice(input,
                                                   is_utf16       ? 2
                                                   : has_utf8_bom ? 3
                                                                  : 0,
                                                   SIZE_MAX));
    while (cursor.rest.size) {
        size_t length = is_utf16 ? 2 : text_utf8_length(cursor.rest);
        uint64_t code =
            input.data[0] == 0xFF ? cursor_little(&cursor, length) : cursor_big(&cursor, length);
        if (!length || (code < ' ' && code != '\t' && code != '\r' && code != '\n'))
            return false;
        if (code == '\r' && (bytes_start_with(cursor.rest, BYTES('\n')) ||
                             (is_utf16 && bytes_start_with(cursor.rest, BYTES(0, '\n')))))
            continue;
        /* A character beyond ASCII, such as a no-break space or a curly quote, becomes a space. */
        buffer_add_u8(text, code == '\r' ? '\n' : code < 0x80 ? (unsigned)code : ' ');
    }
    return true;
}

static void cut_at(char *line, const char *mark) {
    char *found = strstr(line, mark);
    if (found)
        *found = '\0';
}

/* Drops comments, a label or time before ": ", and the offset and text columns of a hex dump. */
static char *hex_part_of(char *line) {
    size_t offset = strspn(line, HEX_DIGITS);
    if (offset >= SHORTEST_DUMP_OFFSET && text_starts_with(line + offset, ": ")) {
        cut_at(line + offset + 2, "  ");
        return line + offset + 2;
    }
    if (offset >= SHORTEST_DUMP_OFFSET && strstr(line, "  |")) {
        cut_at(line, "  |");
        return line + offset;
    }
    cut_at(line, "#");
    cut_at(line, "//");
    for (char *label_end; (label_end = strstr(line, ": "));)
        line = label_end + 2;
    return line;
}

static bool add_word(char *word, struct buffer *bytes) {
    bool has_hex_prefix = word[0] == 'x' || (word[0] == '0' && (word[1] == 'x' || word[1] == 'X'));
    word += !has_hex_prefix ? 0 : word[0] == 'x' ? 1 : 2;
    if (has_hex_prefix && hex_digit(word[0]) >= 0 && !word[1]) {
        buffer_add_u8(bytes, (unsigned)hex_digit(word[0]));
        return true;
    }
    return *word && buffer_parse_hex(bytes, word);
}

static enum status parse_hex_line(char *line, struct buffer *bytes, struct error *error) {
    char *position = NULL;
    for (char *word = strtok_r(hex_part_of(line), SEPARATORS, &position); word;
         word = strtok_r(NULL, SEPARATORS, &position))
        if (!add_word(word, bytes))
            return error_set(error, STATUS_INVALID_ARGUMENT, "\"%.40s\" is not whole bytes of hex",
                             word);
    return STATUS_OK;
}

/* Recognises a line of a trace, "TIME PORT < HEX". Bytes that were sent (">") or are masked
 * leave the piece empty. */
static bool parse_trace_line(char *line, struct capture_piece *piece, struct buffer *bytes) {
    char time[TIME_TEXT_SIZE];
    text_set(time, sizeof time, line);
    char *arrow = strstr(line, " < ");
    if (!clock_parse(time, &piece->wall_ms) || !(arrow || strstr(line, " > ")))
        return false;
    if (arrow && arrow > line + strlen(time)) {
        buffer_parse_hex(bytes, arrow + 3);
        *arrow = '\0';
        piece->port = line + TIME_TEXT_SIZE;
    }
    return true;
}

static enum status parse_text(char *text, capture_handler *take, void *context,
                              struct error *error) {
    struct buffer bytes = {0};
    enum status status = STATUS_OK;
    for (int number = 1; text && !status; number++) {
        char *line = strsep(&text, "\n");
        struct capture_piece piece = {.port = ""};
        bytes.size = 0;
        if (!parse_trace_line(line, &piece, &bytes))
            status = parse_hex_line(line, &bytes, error);
        piece.bytes = buffer_bytes(&bytes);
        if (status)
            error->line = number;
        else if (bytes.size)
            take(context, &piece);
    }
    buffer_free(&bytes);
    return status;
}

enum status capture_parse(struct bytes input, capture_handler *take, void *context,
                          struct error *error) {
    struct buffer text = {0};
    enum status status = STATUS_OK;
    if (as_text(input, &text))
        status = parse_text((char *)buffer_text(&text), take, context, error);
    else
        take(context, &(struct capture_piece){.bytes = input, .port = ""});
    buffer_free(&text);
    return status;
}
