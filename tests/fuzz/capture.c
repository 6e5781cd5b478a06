/* The reader of hex text and traces. The input is a file, and then the bytes that one spells. */
#include "tests/fuzz/fuzz.h"

#include "base/memory.h"
#include "gateway/cli/capture.h"

#include <string.h>

/* How people and programs write bytes. */
static const struct spelling {
    const char *line_start;
    const char *byte;
    const char *line_end;
} spellings[] = {
    {"", "%02X", "\n"},
    {"RX: ", "%02x ", " # a comment\r\n"},
    {"{", "0x%X, ", "},\r"},
    {"\"", "\\x%02x", "\"\n"},
    {"00000010: ", "%02x ", " text\n"},
    {"2026-12-25T08:30:00.123Z /dev/ttyUSB0 <", " %02X", "\n"},
};

static void take(void *found, const struct capture_piece *piece) {
    REQUIRE(!strchr(piece->port, '\n'));
    buffer_add_bytes(found, piece->bytes);
}

static void read_as_file(struct bytes input) {
    struct buffer found = {0};
    struct error error;
    if (capture_parse(input, take, &found, &error)) {
        require_explained(&error);
        REQUIRE(error.line >= 1 && (size_t)error.line <= input.size);
    }
    bool is_binary = bytes_equal(buffer_bytes(&found), input);
    REQUIRE(is_binary || 2 * found.size <= input.size);
    buffer_free(&found);
}

static void read_spelled(const struct spelling *spelling, size_t per_line, struct bytes bytes) {
    struct buffer text = {0};
    for (size_t i = 0; i < bytes.size; i++) {
        if (i % per_line == 0)
            buffer_add_text(&text, spelling->line_start);
        buffer_printf(&text, spelling->byte, bytes.data[i]);
        if ((i + 1) % per_line == 0 || i + 1 == bytes.size)
            buffer_add_text(&text, spelling->line_end);
    }
    struct buffer found = {0};
    REQUIRE(capture_parse(buffer_bytes(&text), take, &found, &(struct error){0}) == STATUS_OK);
    REQUIRE(bytes_equal(buffer_bytes(&found), bytes));
    buffer_free(&found);
    buffer_free(&text);
}

void fuzz_capture(struct bytes input) {
    read_as_file(input);
    struct cursor cursor = cursor_over(input);
    const struct spelling *spelling = &spellings[cursor_u8(&cursor) % COUNT_OF(spellings)];
    size_t per_line = 1u + cursor_u8(&cursor) % 32;
    read_spelled(spelling, per_line, take_piece(&cursor));
}
