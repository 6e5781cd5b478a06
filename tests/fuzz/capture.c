/* The reader of pasted text and traces. The input is a file, and then the data of a frame. */
#include "tests/fuzz/fuzz.h"

#include "base/hash.h"
#include "base/memory.h"
#include "gateway/cli/capture.h"
#include "gateway/cli/capture_text.h"
#include "readers/core/framer.h"
#include "readers/registry.h"

#include <stdlib.h>
#include <string.h>

/* Choosing a style reads the text dozens of times, so only some inputs, cut short, go that way. */
#define INPUTS_PER_CHOICE 16
#define LONGEST_FILE 256
#define LONGEST_DATA 24
#define GET_FIRMWARE 0x72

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
static void read_spelled(const struct driver *driver, const struct spelling *spelling,
                         size_t per_line, struct bytes data) {
    void *state = driver_state_new(driver, NULL);
    struct buffer frame = {0};
    driver->encode(state, 0, GET_FIRMWARE, data, &frame);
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

static void read_in_one_style(struct bytes input, uint64_t choice) {
    const struct paste_style style = {.notation = (enum paste_notation)(choice % NOTATION_COUNT),
                                      .extent = (enum paste_extent)((choice >> 8) % EXTENT_COUNT),
                                      .leading_numbers = choice >> 16 & 1,
                                      .takes_prose = choice >> 17 & 1,
                                      .takes_comments = choice >> 18 & 1};
    struct buffer text = {0};
    capture_text(input, &text);
    char *rest = (char *)buffer_text(&text);
    REQUIRE(strlen(rest) == text.size);
    struct paste_reader reader = {0};
    while (rest) {
        struct paste_line line =
            paste_read_line(&reader, &style, bytes_of_text(strsep(&rest, "\n")));
        REQUIRE(!line.is_mistyped || line.left_out.size);
    }
    paste_reader_free(&reader);
    buffer_free(&text);
}

void fuzz_capture(struct bytes input) {
    uint64_t hash = hash_bytes(0, input);
    read_in_one_style(input, hash);
    if ((hash >> 32) % INPUTS_PER_CHOICE)
        return;
    const struct driver *driver;
    REQUIRE(registry_find("r600", &driver, &(struct error){0}) == STATUS_OK);
    struct parsed_capture parsed = parse(bytes_slice(input, 0, LONGEST_FILE), driver);
    buffer_free(&parsed.bytes);
    struct cursor cursor = cursor_over(input);
    const struct spelling *spelling = &spellings[cursor_u8(&cursor) % COUNT_OF(spellings)];
    size_t per_line = 1u + cursor_u8(&cursor) % 32;
    struct bytes data = bytes_slice(take_piece(&cursor), 0, LONGEST_DATA);
    if (data.size)
        read_spelled(driver, spelling, per_line, data);
}
