#include "readers/worker/observers.h"

#include "base/memory.h"
#include "readers/worker/mailbox.h"

#include <stdlib.h>

static enum status check_since(const struct value *args, struct error *error) {
    const char *since = value_text(args, "since", NULL);
    if (since && !clock_parse(since, &(int64_t){0}))
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "since: must be a time such as 2026-12-25T08:30:00Z");
    return STATUS_OK;
}

enum status observe_recent(const struct managed_reader *managed, const struct value *args,
                           struct value *result, struct error *error) {
    const struct reader_listener *listener = &managed->listener;
    if (!listener->list_recent)
        return error_set(error, STATUS_UNSUPPORTED,
                         "only a running gateway has recent reads; use inventory.once");
    int64_t since_ms = 0;
    if (value_get(args, "since"))
        clock_parse(value_text(args, "since", ""), &since_ms);
    value_put_time(result, "time", clock_wall_ms());
    listener->list_recent(listener->context, since_ms, result);
    return STATUS_OK;
}

struct running_trace *observe_start_trace(struct managed_reader *managed,
                                          const struct reader_job *job, const struct value *args) {
    struct running_trace *trace = memory_new(sizeof *trace);
    trace->job = (struct reader_job){.context = job->context, .done = job->done};
    trace->ends_ms = clock_mono_ms() + value_int(args, "duration_ms", 0);
    trace_tap_start(managed->reader.trace_tap);
    return trace;
}

void observe_end_trace(struct managed_reader *managed, struct running_trace *trace,
                       struct running_trace **ended) {
    struct reader_status status;
    mailbox_status(managed->mailbox, &status);
    struct buffer text;
    bool is_whole = trace_tap_stop(managed->reader.trace_tap, &text);
    trace->result = value_new_record();
    if (status.driver)
        value_put_text(trace->result, "driver", status.driver->name);
    if (!is_whole || clock_mono_ms() < trace->ends_ms)
        value_put_bool(trace->result, "truncated", true);
    value_put_text(trace->result, "trace", buffer_text(&text));
    buffer_free(&text);
    trace->next = *ended;
    *ended = trace;
}

void observe_answer_traces(struct running_trace *ended) {
    for (struct running_trace *next; ended; ended = next) {
        next = ended->next;
        ended->job.done(ended->job.context, ended->result, NULL);
        free(ended);
    }
}

static const struct param recent_args[] = {
    {"since", PARAM_TEXT,
     "Only tags that were read at or after this time, such as a reply's `time`", .max = 40,
     .optional = true},
    {0},
};

static const struct param any_item = {.type = PARAM_ANY};
static const struct param recent_results[] = {
    {"time", PARAM_TEXT, .help = "The gateway's time"},
    {"forgotten_until", PARAM_TEXT, "Tags that were last read up to this time may be missing",
     .optional = true},
    {"antennas", PARAM_MAP, "By number, how many of the `tags` it read", .item = &any_item},
    {"tags", PARAM_LIST, "Each tag once for each antenna that read it, in the order of antennas",
     .item = &any_item},
    {0},
};

static const struct param trace_args[] = {
    {"duration_ms", PARAM_INT, "How long to record", "ms", .min = 1, .max = 60000,
     .fallback = "3000"},
    {0},
};

static const struct param trace_results[] = {
    {"driver", PARAM_TEXT, "The driver to decode it with, if one is known", .optional = true},
    {"truncated", PARAM_BOOL, "True if it ends early, as for lack of room", .optional = true},
    {"trace", PARAM_TEXT, .help = "The text that `rfid2mqtt decode` reads"},
    {0},
};

const struct operation observer_operations[] = {
    {"inventory.recent", "List the tags that inventory has read, before any filter",
     .args = recent_args, .results = recent_results, .flags = OP_OBSERVES, .check = check_since},
    {"reader.trace", "Record the bytes on the reader's port, with secrets masked",
     .args = trace_args, .results = trace_results, .flags = OP_OBSERVES},
    {0},
};
