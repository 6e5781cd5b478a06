/* rfid2mqtt read */
#include "base/json_writer.h"
#include "base/log.h"
#include "base/signals.h"
#include "gateway/cli/cli.h"
#include "gateway/cli/read_table.h"
#include "gateway/cli/reader_flags.h"
#include "readers/core/gs1.h"
#include "readers/worker/pool.h"

#include <signal.h>
#include <stdatomic.h>
#include <unistd.h>

#define REDRAW_MS 250

static const struct cli_option read_options[] = {
    {"driver", 'd', "DRIVER", .help = "The protocol; by default it is detected"},
    {"baud", 'b', "RATE", .help = "The serial speed"},
    {"address", 'a', "N", .help = "The reader's address"},
    {"mode", 'm', "MODE", .help = "auto, poll, stream or buffer"},
    {"tid", .help = "Read each tag's TID too"},
    {"gs1", .help = "Show what each EPC means under GS1's standards"},
    {"set", 0, "NAME=VALUE", "A setting, such as power_dbm=20 or antennas=1,2", .repeats = true},
    {"option", 0, "NAME=VALUE", "One of the driver's own options", .repeats = true},
    {"seconds", 's', "N", .help = "Stop after this long"},
    {"json", 'j', .help = "Print JSON lines even on a terminal"},
    {"trace", 0, "FILE", .help = "Record the bytes both ways, for 'rfid2mqtt decode'"},
    {0},
};

static const struct cli_usage usage = {
    "rfid2mqtt read",
    "PORT [OPTION...]",
    "Shows the tags that a reader sees, with no broker: a live table on a terminal, and JSON\n"
    "lines in a pipe. Ctrl-C ends it.",
    read_options,
    1,
    1,
};

struct reading {
    const char *port;         /* also the reader's name */
    struct read_table *table; /* NULL: JSON lines */
    bool adds_gs1;
    int64_t seq;
    bool has_read;
    atomic_bool was_online;
    atomic_bool output_is_closed;
};

static bool take_tag(void *context, const struct tag_report *report) {
    struct reading *reading = context;
    reading->has_read = true;
    if (reading->table) {
        read_table_add(reading->table, report);
        return true;
    }
    struct value *line = value_new_record();
    value_put_text(line, "type", "tag");
    value_put_int(line, "seq", ++reading->seq);
    value_put_time(line, "time", report->time.wall_ms);
    report_describe(report, line);
    struct gs1 gs1;
    if (reading->adds_gs1 && gs1_decode_report(report, &gs1))
        value_put(line, "gs1", gs1_describe(&gs1));
    json_print(stdout, line, false);
    value_free(line);
    return true;
}

static void flush(void *context) {
    struct reading *reading = context;
    if (!reading->table && (fflush(stdout) != 0 || ferror(stdout)))
        reading->output_is_closed = true;
}

static void take_status(void *context, const struct reader_status *status) {
    struct reading *reading = context;
    if (status->state == READER_ONLINE)
        reading->was_online = true;
}

/* A reader that was never there ends the command; one that drops out is waited for. */
static int watch(struct reader_pool *pool, struct reading *reading, const sigset_t *signals,
                 int64_t until_ms) {
    struct reader_status status;
    for (bool is_over = false; !is_over;) {
        int wait_ms = clock_timeout_ms(min_i64(until_ms, clock_mono_ms() + REDRAW_MS));
        is_over = sigtimedwait(signals, NULL, &(struct timespec){0, wait_ms * 1000000L}) > 0 ||
                  clock_mono_ms() >= until_ms || reading->output_is_closed;
        pool_status(pool, reading->port, &status);
        if (!reading->was_online && status.state == READER_OFFLINE) {
            fprintf(stderr, "%s: %s\n", usage.command, status.error);
            return EXIT_FAILED;
        }
        if (reading->table)
            read_table_draw(reading->table, &status);
    }
    return EXIT_DONE;
}

static int read_tags(const struct value *options, const struct value *block, int64_t until_ms) {
    sigset_t signals = signals_block_stops();
    signal(SIGPIPE, SIG_IGN);

    struct reading reading = {.port = value_text(block, "port", ""),
                              .adds_gs1 = value_bool(options, "gs1", false)};
    if (isatty(STDOUT_FILENO) && !value_get(options, "json")) {
        reading.table = read_table_new(reading.adds_gs1);
        log_set_level(LOG_LEVEL_ERROR);
    }
    struct reader_listener listener = {&reading, take_tag, flush, .status = take_status};
    struct error error;
    const struct pool_options pool_options = {.trace_path = value_text(options, "trace", NULL),
                                              .is_one_shot = true};
    struct reader_pool *pool = pool_new(&pool_options, &error);
    int exit_status = EXIT_FAILED;
    if (pool && !pool_add(pool, reading.port, block, 0, &listener, NULL, &error))
        exit_status = watch(pool, &reading, &signals, until_ms);
    else
        fprintf(stderr, "%s: %s\n", usage.command, error.message);
    pool_free(pool);
    /* Only now, since the stop releases the tags that came while the reader was identified. */
    if (exit_status == EXIT_DONE && !reading.was_online && !reading.has_read) {
        fprintf(stderr, "%s: stopped before a reader was found\n", usage.command);
        exit_status = EXIT_FAILED;
    }
    read_table_free(reading.table);
    return exit_status;
}

int cli_read(int argc, char **argv) {
    static const struct param duration = {.type = PARAM_REAL, .unit = "seconds", .max = INT32_MAX};
    int exit_status;
    struct value *options = options_parse(&usage, argc, argv, &exit_status);
    if (!options)
        return exit_status;
    struct value *seconds = value_get(options, "seconds");
    struct value *block = NULL;
    struct error error;
    if (seconds && param_check_one(&duration, seconds, "--seconds", &error))
        options_refuse(&usage, "%s", error.message);
    else
        block =
            flags_reader_block(&usage, options, value_at(value_get(options, "operands"), 0)->text);
    int64_t until_ms =
        seconds ? clock_mono_ms() + (int64_t)(value_as_real(seconds, 0) * 1000) : NEVER;
    exit_status = block ? read_tags(options, block, until_ms) : EXIT_USAGE;
    value_free(block);
    value_free(options);
    return exit_status;
}
