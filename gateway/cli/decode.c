/* rfid2mqtt decode */
#include "base/file.h"
#include "base/json_writer.h"
#include "base/memory.h"
#include "base/text.h"
#include "gateway/cli/capture.h"
#include "gateway/cli/cli.h"
#include "gateway/cli/frame_finder.h"
#include "gateway/cli/reader_flags.h"
#include "readers/registry.h"

#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>

#define MAX_INPUT_BYTES (1u << 30)
/* In a trace, a pause this long ends any frame. */
#define IDLE_MS 400
#define MAX_WARNINGS 5

static struct cli_option decode_options[] = {
    {"driver", 'd', "DRIVER", .help = NULL}, /* the drivers' names */
    {"option", 0, "NAME=VALUE", "One of the driver's own options", .repeats = true},
    {0},
};

static const struct cli_usage usage = {
    "rfid2mqtt decode",
    "--driver DRIVER [FILE]",
    "Turns bytes from a reader into JSON lines: one for each tag, and one for each other frame.\n"
    "The file, or standard input, may be binary, what --trace recorded, or bytes as text: a\n"
    "terminal's log, a hex dump, or a value that a program printed.",
    decode_options,
    0,
    1,
};

/* The bytes from one port, or in one direction of a log. Each is framed separately. */
struct capture_input {
    struct capture_input *next;
    char *port;
    enum paste_direction direction;
    struct frame_finder finder;
    int64_t wall_ms;
    /* What the frame that is being decoded has given. */
    bool has_tags;
    struct value *event;
};

struct capture_decoder {
    const struct driver *driver;
    const struct value *options;
    const char *file_name;
    struct capture_input *inputs;
    size_t lines_left_out;
    bool has_error;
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
    struct capture_input *input = context;
    struct value *line = start_line(input, "tag");
    report_describe(report, line);
    json_print(stdout, line, false);
    value_free(line);
    input->has_tags = true;
}

static void keep_event(void *context, const struct reader_event *event) {
    struct capture_input *input = context;
    value_free(input->event);
    input->event = value_new_record();
    event_describe(event, input->event);
}

static void print_frame(void *context, const struct frame *frame, bool is_known) {
    struct capture_input *input = context;
    if (!input->has_tags) {
        struct value *line = start_line(input, "frame");
        if (frame->address != NO_ADDRESS)
            value_put_int(line, "address", frame->address);
        frame_describe_code(frame, line);
        value_put_bytes(line, "data", frame->data);
        value_put_bytes(line, "hex", frame->bytes);
        if (!is_known)
            value_put_text(line, "layout", "unknown");
        else if (input->event)
            value_put(line, "event", value_copy(input->event));
        json_print(stdout, line, false);
        value_free(line);
    }
    value_free(input->event);
    input->event = NULL;
    input->has_tags = false;
}

static void take_piece(void *context, const struct capture_piece *piece) {
    struct capture_decoder *decoder = context;
    struct capture_input **slot = &decoder->inputs;
    while (*slot &&
           !(text_equal((*slot)->port, piece->port) && (*slot)->direction == piece->direction))
        slot = &(*slot)->next;
    if (!*slot) {
        *slot = memory_new(sizeof **slot);
        (*slot)->port = text_copy(piece->port);
        (*slot)->direction = piece->direction;
        (*slot)->finder = (struct frame_finder){.driver = decoder->driver,
                                                .options = decoder->options,
                                                .sink = {*slot, print_tag, keep_event},
                                                .found = print_frame};
    }
    struct capture_input *input = *slot;
    if (piece->wall_ms - input->wall_ms >= IDLE_MS)
        frame_finder_flush(&input->finder);
    input->wall_ms = piece->wall_ms;
    frame_finder_feed(&input->finder, piece->bytes);
}

/* The first error is shown however many warnings came before it. */
static void warn_left_out(void *context, int line, const char *message, bool is_error) {
    struct capture_decoder *decoder = context;
    if (++decoder->lines_left_out <= MAX_WARNINGS || (is_error && !decoder->has_error))
        fprintf(stderr, "%s: %s:%d: %s\n", usage.command, decoder->file_name, line, message);
    decoder->has_error |= is_error;
}

/* Decodes what is still buffered, and says what gave no frames. Returns the exit status. */
static int finish(struct capture_decoder *decoder, bool has_text) {
    struct frame_counts total = {0};
    uint64_t sent_junk_bytes = 0;
    for (struct capture_input *input; (input = decoder->inputs);) {
        frame_finder_flush(&input->finder);
        const struct frame_counts *counts = &input->finder.counts;
        total.frames += counts->frames;
        total.junk_bytes += counts->junk_bytes;
        total.bad_frames += counts->bad_frames;
        sent_junk_bytes += input->direction == DIRECTION_SENT ? counts->junk_bytes : 0;
        decoder->inputs = input->next;
        frame_finder_free(&input->finder);
        value_free(input->event);
        free(input->port);
        free(input);
    }
    if (decoder->lines_left_out > MAX_WARNINGS)
        fprintf(stderr, "%s: text was left out on %zu lines in all\n", usage.command,
                decoder->lines_left_out);
    if (total.frames && total.junk_bytes && total.junk_bytes == sent_junk_bytes)
        fprintf(stderr, "%s: skipped %" PRIu64 " bytes that are marked as sent to the reader\n",
                usage.command, total.junk_bytes);
    else if (total.junk_bytes)
        fprintf(stderr,
                "%s: skipped %" PRIu64 " bytes in %" PRIu64 " places that are no %s frames%s\n",
                usage.command, total.junk_bytes, total.bad_frames, decoder->driver->name,
                total.frames ? "" : "; is it the right driver, and was the baud rate right?");
    bool has_bytes = total.frames || total.junk_bytes;
    if (!has_bytes)
        fprintf(stderr, "%s: found no bytes from a reader in %s\n", usage.command,
                decoder->file_name);
    return decoder->has_error || (!has_bytes && has_text) ? EXIT_FAILED : EXIT_DONE;
}

static int decode_file(struct capture_decoder *decoder, const char *path) {
    bool is_piped = text_equal(path, "-");
    decoder->file_name = is_piped ? "standard input" : path;
    struct buffer content = {0};
    struct error error;
    int exit_status = EXIT_FAILED;
    if (is_piped
            ? file_read_open(STDIN_FILENO, decoder->file_name, MAX_INPUT_BYTES, &content, &error)
            : file_read(path, MAX_INPUT_BYTES, &content, &error)) {
        fprintf(stderr, "%s: %s\n", usage.command, error.message);
    } else {
        bool has_text =
            capture_parse(buffer_bytes(&content), decoder->driver, decoder->options,
                          &(struct capture_listener){decoder, take_piece, warn_left_out});
        exit_status = finish(decoder, has_text);
    }
    buffer_free(&content);
    return exit_status;
}

int cli_decode(int argc, char **argv) {
    decode_options[0].help = registry_names();
    int exit_status;
    struct value *options = options_parse(&usage, argc, argv, &exit_status);
    if (!options)
        return exit_status;
    const struct driver *driver = flags_named_driver(&usage, options);
    /* No port is opened, and every driver takes one that is written like this. */
    struct value *block = driver ? flags_reader_block(&usage, options, "tcp://capture:1") : NULL;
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
