/* The self-test's order, its trace and its result. */
#include "readers/worker/selftest.h"

#include "base/file.h"
#include "base/text.h"
#include "readers/worker/inventory.h"
#include "readers/worker/selftest_check.h"

#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

/* A field of 20 tags gives a tenth of this at most. */
#define MAX_TRACE_BYTES (256 * 1024)

const struct choice selftest_result_choices[] = {
    {"working", SELFTEST_WORKING},
    {"missing", SELFTEST_MISSING},
    {"different", SELFTEST_DIFFERENT},
    {"skipped", SELFTEST_SKIPPED},
    {0},
};

const struct param selftest_args[] = {
    {"write", PARAM_HEX,
     "The EPC of a spare tag, one word of which is written and put back. The rules of tag.write "
     "then apply",
     .min = 2, .max = MAX_EPC_BYTES, .multiple = 2, .optional = true},
    {0},
};

static const struct param check_fields[] = {
    {"name", PARAM_TEXT, .help = "What was tried"},
    {"result", PARAM_CHOICE, "How it went", .choices = selftest_result_choices},
    {"reason", PARAM_TEXT, "Why it is not working", .optional = true},
    {"vendor_code", PARAM_INT, "The status that the reader gave", .optional = true},
    {"value", PARAM_ANY, "What the reader told, with passwords hidden", .optional = true},
    {0},
};

static const struct param check_item = {.type = PARAM_RECORD, .fields = check_fields};
static const struct param count_item = {.type = PARAM_INT};

const struct param selftest_results[] = {
    {"version", PARAM_TEXT, .help = "The version of rfid2mqtt"},
    {"driver", PARAM_TEXT, .help = "The driver in use"},
    {"baud", PARAM_INT, "The serial speed", "baud", .optional = true},
    {"address", PARAM_INT, "The reader's address", .optional = true},
    {"complete", PARAM_BOOL, .help = "False if the reader was lost, or the test stopped"},
    {"summary", PARAM_MAP, "How many checks have each result", .item = &count_item},
    {"checks", PARAM_LIST, "In the order in which they were tried", .item = &check_item},
    {"trace", PARAM_TEXT, "The bytes both ways, for `decode`; absent while --trace records them",
     .optional = true},
    {0},
};

struct value *selftest_add_check(struct value *checks, const char *name,
                                 enum selftest_result result, const char *reason) {
    struct value *check = value_append(checks, value_new_record());
    value_put_text(check, "name", name);
    value_put_text(check, "result", choice_name(selftest_result_choices, (int)result));
    if (reason)
        value_put_text(check, "reason", reason);
    return check;
}

struct value *selftest_summarize(const struct value *checks) {
    struct value *summary = value_new_record();
    for (const struct choice *result = selftest_result_choices; result->name; result++) {
        int64_t count = 0;
        for (size_t i = 0; i < value_count(checks); i++)
            count += text_equal(value_text(value_at(checks, i), "result", NULL), result->name);
        value_put_int(summary, result->name, count);
    }
    return summary;
}

/* Has the bus write its trace to a file in memory, and returns that; -1 if it cannot. */
static int begin_trace(struct reader_bus *bus) {
    int fd = memfd_create("selftest", MFD_CLOEXEC);
    if (fd < 0)
        return -1;
    char *path = text_format("/proc/self/fd/%d", fd);
    struct error unused;
    bus->trace = trace_open(path, &unused);
    free(path);
    if (bus->trace)
        return fd;
    close(fd);
    return -1;
}

static void end_trace(struct reader_bus *bus, int fd, struct value *result) {
    trace_close(bus->trace);
    bus->trace = NULL;
    struct buffer text = {0};
    uint8_t *start = buffer_reserve(&text, MAX_TRACE_BYTES);
    ssize_t size = pread(fd, start, MAX_TRACE_BYTES, 0);
    close(fd);
    const uint8_t *last_line_end = size > 0 ? memrchr(start, '\n', (size_t)size) : NULL;
    if (last_line_end) {
        text.size = (size_t)(last_line_end - start) + 1;
        if (size == MAX_TRACE_BYTES)
            buffer_add_text(&text, "# the rest is left out\n");
        value_put_text(result, "trace", buffer_text(&text));
    }
    buffer_free(&text);
}

enum status selftest_run(const struct call *call) {
    struct reader *reader = call->reader;
    struct managed_reader *managed = managed_of(reader);
    bool stream_writes_flash = reader->driver->abilities & DRIVER_STREAM_IS_STORED;
    bool keeps_streaming = stream_writes_flash && inventory_is_streaming(managed);
    if (!keeps_streaming && inventory_pause(managed, call->error)) {
        managed_advance(managed, LIFECYCLE_WENT_SILENT, call->error);
        return error_prefix(call->error, "inventory could not be paused, so nothing was tried");
    }
    int trace_fd = reader->bus->trace ? -1 : begin_trace(reader->bus);

    struct selftest test = {managed, reader, value_new_list(), .tags = value_new_list()};
    selftest_try_identification(&test);
    if (stream_writes_flash) {
        /* A one-shot command leaves such a stream running, until a request needs it stopped. */
        keeps_streaming |= selftest_try_work_mode(&test);
        keeps_streaming |= managed->options->commands_only && managed->counters.reads > 0;
    }
    if (keeps_streaming) {
        selftest_try_running_stream(&test);
        if (!test.skip_reason)
            test.skip_reason = "the reader reads by itself, and stopping it would write its flash";
    }
    selftest_try_getters(&test);
    selftest_try_modes(&test);
    selftest_try_tag_read(&test);
    if (value_get(call->args, "write"))
        selftest_try_tag_write(&test, value_get(call->args, "write"));
    const char *fallback =
        reader->driver->fallback_in_use ? reader->driver->fallback_in_use(reader->state) : NULL;
    if (fallback)
        selftest_add_check(test.checks, "fallback", SELFTEST_DIFFERENT, fallback);
    /* Last, since after one that fails the rest of the trace is hidden. */
    selftest_try_secret_getters(&test);
    value_free(test.tags);

    struct value *result = call->result;
    value_put_text(result, "version", RFID2MQTT_VERSION);
    value_put_text(result, "driver", reader->driver->name);
    if (managed->last_link.baud)
        value_put_int(result, "baud", managed->last_link.baud);
    if (reader->address != NO_ADDRESS)
        value_put_int(result, "address", reader->address);
    value_put_bool(result, "complete", !test.was_cut_short);
    value_put(result, "summary", selftest_summarize(test.checks));
    value_put(result, "checks", test.checks);
    if (trace_fd >= 0)
        end_trace(reader->bus, trace_fd, result);
    return STATUS_OK;
}
