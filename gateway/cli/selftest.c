/* rfid2mqtt selftest */
#include "readers/worker/selftest.h"
#include "base/file.h"
#include "base/json_writer.h"
#include "base/log.h"
#include "base/signals.h"
#include "base/text.h"
#include "base/waker.h"
#include "gateway/cli/cli.h"
#include "gateway/cli/reader_flags.h"
#include "readers/worker/pool.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define CHECK_EVERY_MS 50
#define LONGEST_SHOWN_VALUE 100

static const struct cli_option selftest_options[] = {
    {"driver", 'd', "DRIVER", .help = "The protocol; by default it is detected"},
    {"baud", 'b', "RATE", .help = "The serial speed"},
    {"address", 'a', "N", .help = "The reader's address"},
    {"option", 0, "NAME=VALUE", "One of the driver's own options", .repeats = true},
    {"write", 0, "EPC", .help = "Also write one word of this spare tag, and put it back"},
    {"json", 'j', .help = "Print JSON even on a terminal"},
    {"report", 0, "FILE", .help = "The report's file, in place of selftest-TIME.json"},
    {"trace", 0, "FILE", .help = "The trace's file, in place of selftest-TIME.trace"},
    {0},
};

static const struct cli_usage usage = {
    "rfid2mqtt selftest",
    "PORT [OPTION...]",
    "Tries what the driver assumes of this reader, changes nothing, and leaves a report and a\n"
    "trace. Put a tag near an antenna first. Exits with 0 if all that was tried is working.",
    selftest_options,
    1,
    1,
};

struct selftest_answer {
    struct value *result; /* NULL with an error */
    struct error error;
    struct waker is_given;
};

static void take_answer(void *context, struct value *result, const struct error *error) {
    struct selftest_answer *answer = context;
    answer->result = result;
    if (error)
        answer->error = *error;
    waker_wake(&answer->is_given);
}

/* False if a signal came first. Where a tag is written that takes a second one, since the first
 * could leave the tag changed. */
static bool await_answer(struct reader_pool *pool, const char *port, bool writes,
                         struct selftest_answer *answer, const sigset_t *stop_signals) {
    while (!waker_wait(&answer->is_given, clock_mono_ms() + CHECK_EVERY_MS)) {
        if (sigtimedwait(stop_signals, NULL, &(struct timespec){0}) <= 0)
            continue;
        struct reader_status status;
        if (!writes || !pool_status(pool, port, &status) || status.state != READER_ONLINE)
            return false;
        fputs("Finishing, so that the tag is left as it was. Ctrl-C again stops now.\n", stderr);
        writes = false;
    }
    return true;
}

/* For a reader that was not found, or takes no commands: its trace is the most worth sending. */
static struct value *new_report_of_refusal(const struct reader_status *status,
                                           const struct error *error, bool was_stopped) {
    struct value *checks = value_new_list();
    if (was_stopped)
        selftest_add_check(checks, "identification", SELFTEST_SKIPPED, "the test was stopped");
    else
        selftest_add_check(checks, "identification", SELFTEST_MISSING, error->message);
    if (status->only_pushes && status->counters.reads)
        selftest_add_check(checks, "inventory.stream", SELFTEST_WORKING, NULL);
    else if (status->only_pushes)
        selftest_add_check(checks, "inventory.stream", SELFTEST_SKIPPED, "no tag was read");

    struct value *report = value_new_record();
    value_put_text(report, "version", RFID2MQTT_VERSION);
    if (status->only_pushes)
        value_put_text(report, "driver", status->driver->name);
    if (status->only_pushes && status->baud)
        value_put_int(report, "baud", status->baud);
    value_put_bool(report, "complete", false);
    value_put(report, "summary", selftest_summarize(checks));
    value_put(report, "checks", checks);
    return report;
}

/* NULL if the test could not begin. */
static struct value *run_selftest(const struct value *block, const struct value *args,
                                  const char *trace_path, struct error *error) {
    sigset_t stop_signals = signals_block_stops();
    const struct pool_options options = {
        .trace_path = trace_path, .commands_only = true, .is_one_shot = true};
    struct reader_pool *pool = pool_new(&options, error);
    if (!pool)
        return NULL;
    const char *port = value_text(block, "port", "");
    struct selftest_answer answer = {0};
    waker_open(&answer.is_given);
    const struct reader_job job = {"reader.selftest", args, .deadline_ms = NEVER,
                                   .context = &answer, .done = take_answer};
    bool was_stopped = false;
    if (pool_add(pool, port, block, 0, &(struct reader_listener){0}, NULL, error) ||
        pool_submit(pool, port, &job, error))
        answer.error = *error;
    else
        was_stopped = !await_answer(pool, port, value_get(args, "write"), &answer, &stop_signals);
    struct reader_status status = {0};
    pool_status(pool, port, &status);
    /* After a signal, this ends the test and brings what it has found so far. */
    pool_free(pool);
    waker_close(&answer.is_given);
    return answer.result ? answer.result
                         : new_report_of_refusal(&status, &answer.error, was_stopped);
}

static void print_table(const struct value *report) {
    const struct value *checks = value_get(report, "checks");
    int width = 0;
    for (size_t i = 0; i < checks->count; i++)
        width = (int)max_i64(width, (int64_t)strlen(value_text(checks->items[i], "name", "")));
    if (value_get(report, "driver"))
        printf("Driver %s on %s\n\n", value_text(report, "driver", ""),
               value_text(report, "port", ""));
    for (size_t i = 0; i < checks->count; i++) {
        const struct value *check = checks->items[i];
        const struct value *value = value_get(check, "value");
        struct buffer detail = {0};
        buffer_add_text(&detail, value_text(check, "reason", ""));
        for (size_t j = 0; !value_get(check, "reason") && j < value_count(value); j++) {
            const struct value *field = value->items[j];
            if (detail.size + json_member_size(field->key, field) > LONGEST_SHOWN_VALUE) {
                buffer_add_text(&detail, "...");
                break;
            }
            buffer_printf(&detail, "%s=", field->key);
            json_write_value(&detail, field);
            buffer_add_text(&detail, j + 1 < value->count ? " " : "");
        }
        printf("%-*s  %-9s  %s\n", width, value_text(check, "name", ""),
               value_text(check, "result", ""), buffer_text(&detail));
        buffer_free(&detail);
    }
    const struct value *summary = value_get(report, "summary");
    for (size_t i = 0; i < summary->count; i++)
        printf("%s%d %s", i ? ", " : "\n", (int)summary->items[i]->integer, summary->items[i]->key);
    puts(value_bool(report, "complete", false) ? "." : ". The test did not finish.");
}

/* A write that was asked for and skipped is a failure too. */
static bool has_passed(const struct value *report) {
    const struct value *checks = value_get(report, "checks");
    for (size_t i = 0; i < checks->count; i++) {
        int result = choice_code(selftest_result_choices, checks->items[i], "result", 0);
        bool is_write = text_equal(value_text(checks->items[i], "name", NULL), "tag.write");
        if (result != SELFTEST_WORKING && (result != SELFTEST_SKIPPED || is_write))
            return false;
    }
    return value_bool(report, "complete", false);
}

/* The file that the option names, or else one that does not exist yet. The caller frees it. */
static char *choose_path(const struct value *options, const char *option, int64_t wall_ms,
                         const char *suffix) {
    if (value_get(options, option))
        return text_copy(value_text(options, option, ""));
    char time[TIME_TEXT_SIZE];
    clock_format(wall_ms, time);
    char *stem = text_format("selftest-%.13s%.2s%.2sZ", time, time + 14, time + 17);
    char *path = file_unused_name(stem, suffix);
    free(stem);
    return path;
}

static int test_and_report(const struct value *options, const struct value *block,
                           const struct value *args) {
    const char *port = value_text(block, "port", "");
    int64_t wall_ms = clock_wall_ms();
    char *report_path = choose_path(options, "report", wall_ms, ".json");
    char *trace_path = choose_path(options, "trace", wall_ms, ".trace");
    bool shows_table = isatty(STDOUT_FILENO) && !value_get(options, "json");
    log_set_level(LOG_LEVEL_ERROR);

    struct error error;
    struct value *report = NULL;
    FILE *file = fopen(report_path, "we");
    if (file && shows_table)
        fprintf(stderr, "Testing the reader on %s...\n", port);
    if (file)
        report = run_selftest(block, args, trace_path, &error);
    if (report) {
        value_put_text(report, "port", port);
        value_put_time(report, "time", wall_ms);
        value_put_text(report, "report_file", report_path);
        value_put_text(report, "trace_file", trace_path);
        json_print(file, report, true);
    }
    bool is_saved = file && fclose(file) == 0;
    if (!is_saved)
        error_system(&error, "cannot write the report %s", report_path);

    if (report && shows_table)
        print_table(report);
    else if (report)
        json_print(stdout, report, false);
    fflush(stdout);
    if (report && is_saved)
        fprintf(stderr, "Report: %s\nTrace:  %s\n", report_path, trace_path);
    else
        fprintf(stderr, "%s: %s\n", usage.command, error.message);
    if (file && !report && !value_get(options, "report"))
        unlink(report_path);
    int exit_status = report && is_saved && has_passed(report) ? EXIT_DONE : EXIT_FAILED;
    value_free(report);
    free(report_path);
    free(trace_path);
    return exit_status;
}

int cli_selftest(int argc, char **argv) {
    int exit_status;
    struct value *options = options_parse(&usage, argc, argv, &exit_status);
    if (!options)
        return exit_status;
    struct value *args = value_new_record();
    if (value_get(options, "write"))
        value_put(args, "write", value_take(options, "write"));
    const char *report_path = value_text(options, "report", NULL);
    struct value *block = NULL;
    struct error error;
    if (param_check(selftest_args, args, "", &error))
        options_refuse(&usage, "--%s", error.message);
    else if (report_path && text_equal(report_path, value_text(options, "trace", NULL)))
        options_refuse(&usage, "--report and --trace name the same file");
    else
        block =
            flags_reader_block(&usage, options, value_at(value_get(options, "operands"), 0)->text);
    exit_status = block ? test_and_report(options, block, args) : EXIT_USAGE;
    value_free(block);
    value_free(args);
    value_free(options);
    return exit_status;
}
