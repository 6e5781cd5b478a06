/* rfid2mqtt decode */
#include "base/file.h"
#include "base/json_writer.h"
#include "base/memory.h"
#include "base/text.h"
#include "gateway/cli/capture.h"
#include "gateway/cli/cli.h"
#include "gateway/cli/reader_flags.h"
#include "readers/core/framer.h"

#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>

#define MAX_INPUT_BYTES (1u << 30)
/* In a trace, a pause this long ends any frame. */
#define IDLE_MS 400

static const struct cli_option decode_options[] = {
    {"driver", 'd', "DRIVER", .help = "r600, mu, d840, uhfreader18, rf1y or qr4431"},
    {"option", 0, "NAME=VALUE", "One of the driver's own options", .repeats = true},
    {0},
};

static const struct cli_usage usage = {
    "rfid2mqtt decode",
    "--driver DRIVER [FILE]",
    "Turns bytes from a reader into JSON lines: one for each tag, and one for each other frame.\n"
    "The file, or standard input, may be binary, hex text, or what --trace recorded.",
    decode_options,
    0,
    1,
};

/* A trace may hold several ports, and each has its own run of bytes. */
struct source {
    struct source *next;
    char *port;
    struct framer framer;
    void *state;
    int64_t wall_ms;
};

struct decoding {
    const struct driver *driver;
    const struct value *options;
    struct source *sources;
    struct source *current;
    struct frame_counts counts;
    struct value *frame_line; /* NULL once the frame has given a tag */
};

static struct value *start_line(const struct source *source, const char *type) {
    struct value *line = value_new_record();
    value_put_text(line, "type", type);
    if (source->wall_ms) {
        value_put_time(line, "time", source->wall_ms);
        value_put_text(line, "port", source->port);
    }
    return line;
}

static void print_tag(void *context, struct tag_report *report) {
    struct decoding *decoding = context;
    struct value *line = start_line(decoding->current, "tag");
    report_describe(report, line);
    json_print(stdout, line, false);
    value_free(line);
    value_free(decoding->frame_line);
    decoding->frame_line = NULL;
}

static void note_event(void *context, const struct reader_event *event) {
    struct decoding *decoding = context;
    if (decoding->frame_line)
        event_describe(event, value_put(decoding->frame_line, "event", value_new_record()));
}

static void decode_waiting(struct decoding *decoding, struct source *source, bool is_idle) {
    const struct driver *driver = decoding->driver;
    struct sink sink = {decoding, print_tag, note_event};
    struct frame frame;
    decoding->current = source;
    while (
        framer_next(&source->framer, driver, source->state, is_idle, &frame, &decoding->counts)) {
        struct value *line = decoding->frame_line = start_line(source, "frame");
        if (frame.address != NO_ADDRESS)
            value_put_int(line, "address", frame.address);
        value_put_bytes(line, "code", BYTES(frame.code));
        value_put_bytes(line, "data", frame.data);
        value_put_bytes(line, "hex", frame.bytes);
        if (driver->decode(source->state, &frame, &sink) == FRAME_MALFORMED)
            framer_reject(&source->framer, &decoding->counts);
        else if (decoding->frame_line)
            json_print(stdout, decoding->frame_line, false);
        value_free(decoding->frame_line);
    }
}

static void take_piece(void *context, const struct capture_piece *piece) {
    struct decoding *decoding = context;
    struct source **slot = &decoding->sources;
    while (*slot && !text_equal((*slot)->port, piece->port))
        slot = &(*slot)->next;
    if (!*slot) {
        *slot = memory_new(sizeof **slot);
        (*slot)->port = text_copy(piece->port);
        (*slot)->state = driver_state_new(decoding->driver, decoding->options);
    }
    struct source *source = *slot;
    if (piece->wall_ms - source->wall_ms >= IDLE_MS)
        decode_waiting(decoding, source, true);
    source->wall_ms = piece->wall_ms;
    framer_feed(&source->framer, piece->bytes);
    decode_waiting(decoding, source, false);
}

static void finish(struct decoding *decoding) {
    for (struct source *source; (source = decoding->sources);) {
        decode_waiting(decoding, source, true);
        decoding->sources = source->next;
        framer_free(&source->framer);
        free(source->state);
        free(source->port);
        free(source);
    }
    const struct frame_counts *counts = &decoding->counts;
    if (counts->junk_bytes)
        fprintf(stderr,
                "%s: skipped %" PRIu64 " bytes in %" PRIu64 " places that are no %s frames%s\n",
                usage.command, counts->junk_bytes, counts->bad_frames, decoding->driver->name,
                counts->frames ? "" : "; is it the right driver, and was the baud rate right?");
}

static int decode_file(struct decoding *decoding, const char *path) {
    bool is_piped = text_equal(path, "-");
    struct buffer input = {0};
    struct error error;
    enum status status =
        is_piped ? file_read_open(STDIN_FILENO, "standard input", MAX_INPUT_BYTES, &input, &error)
                 : file_read(path, MAX_INPUT_BYTES, &input, &error);
    if (!status && capture_parse(buffer_bytes(&input), take_piece, decoding, &error))
        status = error_prefix(&error, "%s:%d", is_piped ? "standard input" : path, error.line);
    finish(decoding);
    if (status)
        fprintf(stderr, "%s: %s\n", usage.command, error.message);
    buffer_free(&input);
    return status ? EXIT_FAILED : EXIT_DONE;
}

int cli_decode(int argc, char **argv) {
    int exit_status;
    struct value *options = options_parse(&usage, argc, argv, &exit_status);
    if (!options)
        return exit_status;
    const struct driver *driver = flags_named_driver(&usage, options);
    struct value *block = driver ? flags_reader_block(&usage, options, "capture") : NULL;
    exit_status = EXIT_USAGE;
    if (block) {
        struct error error;
        struct reader_config *config = reader_config_new("reader", block, driver, &error);
        struct decoding decoding = {.driver = driver, .options = config->options};
        exit_status =
            decode_file(&decoding, value_as_text(value_at(value_get(options, "operands"), 0), "-"));
        reader_config_free(config);
    }
    value_free(block);
    value_free(options);
    return exit_status;
}
