/* The reader of pasted text and traces. The input is a file, and then the data of a frame. */
#include "tests/fuzz/fuzz.h"

#include "base/memory.h"
#include "gateway/cli/capture.h"
#include "readers/core/framer.h"
#include "readers/registry.h"

#include <stdlib.h>
#include <string.h>

#define LONGEST_FILE 512
#define LONGEST_DATA 64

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
    {"00000010: ", "%02x ", "\n"},
    {"20:12:01.062 -> ", "%X ", "\n"},
    {"[", "%u, ", "]\n"},
    {"2026-12-25T08:30:00.123Z /dev/ttyUSB0 <", " %02X", "\n"},
};

struct parsed_capture {
    struct buffer bytes;
    size_t input_size;
    bool has_left_out;
};

static void take(void *context, const struct capture_piece *piece) {
    struct parsed_capture *parsed = context;
    REQUIRE(piece->bytes.size && !strchr(piece->port, '\n'));
    buffer_add_bytes(&parsed->bytes, piece->bytes);
}

static void note_left_out(void *context, int line, const char *message, bool is_error) {
    (void)is_error;
    struct parsed_capture *parsed = context;
    REQUIRE(line >= 1 && (size_t)line <= parsed->input_size && *message && !strchr(message, '\n'));
    parsed->has_left_out = true;
}

static struct parsed_capture parse(struct bytes input, const struct driver *driver) {
    struct parsed_capture parsed = {.input_size = input.size};
    capture_parse(input, driver, NULL, &(struct capture_listener){&parsed, take, note_left_out});
    return parsed;
}

/* A frame must come back whole, however it is spelled and wrapped. */
static void read_spelled(const struct spelling *spelling, size_t per_line, struct bytes data) {
    const struct driver *driver;
    REQUIRE(registry_find("uhfreader18", &driver, &(struct error){0}) == STATUS_OK);
    void *state = driver_state_new(driver, NULL);
    struct buffer frame = {0};
    driver->encode(state, 0, 0x21, data, &frame);
    struct buffer text = {0};
    for (size_t i = 0; i < frame.size; i++) {
        if (i % per_line == 0)
            buffer_add_text(&text, spelling->line_start);
        buffer_printf(&text, spelling->byte, frame.data[i]);
        if ((i + 1) % per_line == 0 || i + 1 == frame.size)
            buffer_add_text(&text, spelling->line_end);
    }
    struct parsed_capture parsed = parse(buffer_bytes(&text), driver);
    REQUIRE(bytes_equal(buffer_bytes(&parsed.bytes), buffer_bytes(&frame)) && !parsed.has_left_out);
    buffer_free(&parsed.bytes);
    buffer_free(&text);
    buffer_free(&frame);
    free(state);
}

void fuzz_capture(struct bytes input) {
    /* The file is read in over a hundred styles, so a long one would slow the search. */
    struct parsed_capture parsed = parse(bytes_slice(input, 0, LONGEST_FILE), all_drivers[0]);
    buffer_free(&parsed.bytes);
    struct cursor cursor = cursor_over(input);
    const struct spelling *spelling = &spellings[cursor_u8(&cursor) % COUNT_OF(spellings)];
    size_t per_line = 1u + cursor_u8(&cursor) % 32;
    struct bytes data = bytes_slice(take_piece(&cursor), 0, LONGEST_DATA);
    if (data.size)
        read_spelled(spelling, per_line, data);
}
