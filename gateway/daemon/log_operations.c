#include "gateway/daemon/log_operations.h"

#include "base/clock.h"
#include "base/log_ring.h"

#include <inttypes.h>

static const struct choice levels[] = {
    {"debug", LOG_LEVEL_DEBUG},
    {"info", LOG_LEVEL_INFO},
    {"warning", LOG_LEVEL_WARNING},
    {"error", LOG_LEVEL_ERROR},
    {0},
};

static enum log_level level_in(const struct value *args) {
    return (enum log_level)choice_code(levels, args, "level", LOG_LEVEL_DEBUG);
}

static void run_get(void *context, struct command *command, const struct value *args) {
    (void)context;
    struct value *result = value_new_record();
    value_put(result, "lines", log_ring_lines(level_in(args), (size_t)value_int(args, "lines", 0)));
    command_answer(command, result, NULL);
}

static void run_level(void *context, struct command *command, const struct value *args) {
    (void)context;
    struct value *result = value_new_record();
    if (value_get(args, "level")) {
        int64_t duration_ms = value_int(args, "duration_ms", 0);
        struct stamp now = clock_now();
        /* First, so that a log which falls quiet says why. */
        log_warning("log.level: the log's level is %s for %" PRId64 " ms",
                    log_level_name(level_in(args)), duration_ms);
        log_set_level_until(level_in(args), now.mono_ms + duration_ms);
        value_put_text(result, "level", log_level_name(level_in(args)));
        value_put_time(result, "until", now.wall_ms + duration_ms);
    } else {
        value_put_text(result, "level", log_level_name(log_get_level()));
    }
    command_answer(command, result, NULL);
}

static const struct param get_args[] = {
    {"lines", PARAM_INT, "How many of the latest", .min = 1, .max = LOG_RING_LINES,
     .fallback = "100"},
    {"level", PARAM_CHOICE, "Only lines of this level or above", .choices = levels,
     .fallback = "debug"},
    {0},
};

static const struct param get_results[] = {
    {"lines", PARAM_ANY, .help = "As on standard error, oldest first"},
    {0},
};

static const struct param level_args[] = {
    {"level", PARAM_CHOICE, "Without it, nothing changes", .choices = levels, .optional = true},
    {"duration_ms", PARAM_INT, "After this the usual level holds again", "ms", .min = 1,
     .max = 86400000, .fallback = "600000"},
    {0},
};

static const struct param level_results[] = {
    {"level", PARAM_TEXT, .help = "The one in force"},
    {"until", PARAM_TEXT, "When a level that was just set ends", .optional = true},
    {0},
};

const struct gateway_operation log_operations[] = {
    {"log.get", "The latest lines of the log", get_args, get_results, .run = run_get},
    {"log.level", "Log more, or less, for a while", level_args, level_results, .run = run_level},
    {0},
};
