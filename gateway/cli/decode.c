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

/* The bytes from one port. A trace may hold several ports, and each is framed separately. */
struct capture_input {
    struct capture_input *next;
    char *port;
    struct framer framer;
    void *state;
    int64_t wall_ms;
};

struct capture_decoder {
    const struct driver *driver;
    const struct value *options;
    struct capture_input *inputs;
    struct capture_input *current;
    struct frame_counts counts;
    struct value *frame_line; /* NULL once the frame has given a tag */
};

static struct value *start_line(const struct capture_input *input, const char *type) {
    struct value *line = value_new_record();
    value_put_text(line, "type", type);
    if (input->wall_ms) {
        value_put_time(line, "time", input->wall_ms);
        value_put_text(line, "port", input->port);
    }
    return line;
}

static void print_tag(void *context, struct tag_report *report) {
    struct capture_decoder *decoder = context;
    struct value *line = start_line(decoder->current, "tag");
    report_describe(report, line);
    json_print(stdout, line, false);
    value_free(line);
    value_free(decoder->frame_line);
    decoder->frame_line = NULL;
}

static void add_event_to_line(void *context, const struct reader_event *event) {
    struct capture_decoder *decoder = context;
    if (decoder->frame_line)
        event_describe(event, value_put(decoder->frame_line, "event", value_new_record()));
}

static void decode_buffered(struct capture_decoder *decoder, struct capture_input *input,
                            bool is_idle) {
    const struct driver *driver = decoder->driver;
    struct sink sink = {decoder, print_tag, add_event_to_line};
    struct frame frame;
    decoder->current = input;
    while (framer_next(&input->framer, driver, input->state, is_idle, &frame, &decoder->counts)) {
        struct value *line = decoder->frame_line = start_line(input, "frame");
        if (frame.address != NO_ADDRESS)
            value_put_int(line, "address", frame.address);
        frame_describe_code(&frame, line);
        value_put_bytes(line, "data", frame.data);
        value_put_bytes(line, "hex", frame.bytes);
        if (driver->decode(input->state, &frame, &sink) == FRAME_MALFORMED)
            framer_reject(&input->framer, &decoder->counts);
        else if (decoder->frame_line)
            json_print(stdout, decoder->frame_line, false);
        value_free(decoder->frame_line);
    }
}

static void take_piece(void *context, const struct capture_piece *piece) {
    struct capture_decoder *decoder = context;
    struct capture_input **slot = &decoder->inputs;
    while (*slot && !text_equal((*slot)->port, piece->port))
        slot = &(*slot)->next;
    if (!*slot) {
        *slot = memory_new(sizeof **slot);
        (*slot)->port = text_copy(piece->port);
        (*slot)->state = driver_state_new(decoder->driver, decoder->options);
    }
    struct capture_input *input = *slot;
    if (piece->wall_ms - input->wall_ms >= IDLE_MS)
        decode_buffered(decoder, input, true);
    input->wall_ms = piece->wall_ms;
    framer_feed(&input->framer, piece->bytes);
    decode_buffered(decoder, input, false);
}

static void finish(struct capture_decoder *decoder) {
    for (struct capture_input *input; (input = decoder->inputs);) {
        decode_buffered(decoder, input, true);
        decoder->inputs = input->next;
        framer_free(&input->framer);
        free(input->state);
        free(input->port);
        free(input);
    }
    const struct frame_counts *counts = &decoder->counts;
    if (counts->junk_bytes)
        fprintf(stderr,
                "%s: skipped %" PRIu64 " bytes in %" PRIu64 " places that are no %s frames%s\n",
                usage.command, counts->junk_bytes, counts->bad_frames, decoder->driver->name,
                counts->frames ? "" : "; is it the right driver, and was the baud rate right?");
}

static int decode_file(struct capture_decoder *decoder, const char *path) {
    bool is_piped = text_equal(path, "-");
    struct buffer content = {0};
    struct error error;
    enum status status =
        is_piped ? file_read_open(STDIN_FILENO, "standard input", MAX_INPUT_BYTES, &content, &error)
                 : file_read(path, MAX_INPUT_BYTES, &content, &error);
    if (!status && capture_parse(buffer_bytes(&content), take_piece, decoder, &error))
        status = error_prefix(&error, "%s:%d", is_piped ? "standard input" : path, error.line);
    finish(decoder);
    if (status)
        fprintf(stderr, "%s: %s\n", usage.command, error.message);
    buffer_free(&content);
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
        struct capture_decoder decoder = {.driver = driver, .options = config->options};
        exit_status =
            decode_file(&decoder, value_as_text(value_at(value_get(options, "operands"), 0), "-"));
        reader_config_free(config);
    }
    value_free(block);
    value_free(options);
    return exit_status;
}
