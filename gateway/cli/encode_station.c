/* Each look lists the EPCs in the field. An EPC is of interest if it matches the pattern, or if an
 * unfinished tag may have it: word by word, it is that tag's old EPC or its new one. The tags that
 * have such an EPC are then listed with their TIDs, and the TID decides. One that the log knows
 * keeps the EPC that was reserved for it. Any other gets the first EPC of the plan that the log
 * does not have, and that is on disk before the tag is written. */
#include "gateway/cli/encode_station.h"

#include "base/clock.h"
#include "base/json_writer.h"
#include "base/text.h"
#include "gateway/cli/stop_signals.h"
#include "readers/core/epc_pattern.h"
#include "readers/core/tag_access.h"
#include "readers/core/tag_commission.h"

#include <inttypes.h>
#include <poll.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define LOOK_MS 200
#define PAUSE_AFTER_FAULT_MS 250
#define FIRST_RETRY_MS 250
#define LONGEST_RETRY_MS 8000
/* So many tags in a row point to a wrong password or power, which would use up the serials. */
#define MAX_FAILED_TAGS 10
/* With no serial left, unfinished tags are awaited for this long. */
#define LAST_IDLE_MS 10000
#define MAX_REMARKS 1000
#define MAX_UNFINISHED_SHOWN 20
#define WORD_DIGITS 4

struct encode_station {
    const struct encode_job *job;
    uint64_t next_index; /* no EPC of the plan before this one is free */
    uint64_t free_count;
    int64_t done_count;
    int64_t void_count;
    int64_t last_done_ms;
    unsigned failed_tags; /* since the last that was finished */
    bool has_looked;
    struct value *remarks; /* a list of what has been said */
};

/* Says it once. */
PRINTF_LIKE(2) static void remark(struct encode_station *station, const char *format, ...) {
    char text[1024];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    if (value_count(station->remarks) == MAX_REMARKS)
        value_replace(station->remarks, value_new_list());
    struct value *said = value_new_text(text);
    if (value_contains(station->remarks, said))
        value_free(said);
    else
        fprintf(stderr, "%s\n", value_append(station->remarks, said)->text);
}

/* The first signal lets the tag be finished. */
static bool is_stopped_twice(void) {
    return stop_signals_count() > 1;
}

/* Takes over `args`. The result is the caller's to free, and NULL on an error. */
static struct value *send_command(const struct encode_job *job, const char *operation,
                                  struct value *args, struct error *error) {
    const struct client_request request = {operation, args, .is_repeatable = true,
                                           .is_abandoned = is_stopped_twice};
    struct value *reply = job->port ? port_client_send(job->port, &request)
                                    : broker_client_send(job->broker, &request, error);
    value_free(args);
    struct value *result = value_take(reply, "result");
    if (reply && !result) {
        const struct value *failure = value_get(reply, "error");
        enum status code = STATUS_BAD_REQUEST;
        while (code < STATUS_IO && !text_equal(status_name(code), value_text(failure, "code", "")))
            code++;
        error_set(error, code, "%s", value_text(failure, "message", "the reply has no result"));
    }
    value_free(reply);
    return result;
}

/* Waiting does not mend it. */
static bool is_fatal(enum status status) {
    return status == STATUS_BAD_REQUEST || status == STATUS_UNKNOWN_OP ||
           status == STATUS_UNSUPPORTED || status == STATUS_INVALID_ARGUMENT ||
           status == STATUS_FORBIDDEN || status == STATUS_NOT_FOUND || status == STATUS_IO;
}

/* A port's results hold bytes, and a broker's hold text. */
static void take_hex(const struct value *tag, const char *key, char out[HEX_TEXT_SIZE]) {
    struct buffer bytes = {0};
    buffer_add_bytes(&bytes,
                     value_is(value_get(tag, key), VALUE_BYTES) ? value_bytes(tag, key) : NO_BYTES);
    buffer_parse_hex(&bytes, value_text(tag, key, ""));
    bytes_to_hex(buffer_bytes(&bytes), out, HEX_TEXT_SIZE);
    buffer_free(&bytes);
}

static bool is_blank(const struct encode_job *job, const char *epc) {
    struct buffer bytes = {0};
    buffer_parse_hex(&bytes, epc);
    bool matches = epc_pattern_matches(job->pattern, buffer_bytes(&bytes));
    buffer_free(&bytes);
    const struct encode_entry *entry = encode_log_find_epc(job->log, epc);
    return matches && (!entry || entry->state == ENTRY_VOID);
}

/* A longer PC uncovers words behind the old EPC, which may hold anything. */
static bool may_be_half_written(const struct encode_entry *entry, const char *epc) {
    size_t size = strlen(epc), old_size = strlen(entry->old_epc), new_size = strlen(entry->epc);
    if (size != old_size && size != new_size)
        return false;
    for (size_t at = 0; at < size && at < old_size; at += WORD_DIGITS)
        if (at / WORD_DIGITS != INTERIM_EPC_WORD &&
            strncmp(epc + at, entry->old_epc + at, WORD_DIGITS) != 0 &&
            (at >= new_size || strncmp(epc + at, entry->epc + at, WORD_DIGITS) != 0))
            return false;
    return true;
}

static bool may_be_unfinished(const struct encode_station *station, const char *epc) {
    for (const struct encode_entry *entry = encode_log_unfinished(station->job->log); entry;
         entry = entry->next_unfinished)
        if (clock_mono_ms() >= entry->retry_at_ms && may_be_half_written(entry, epc))
            return true;
    return false;
}

static bool is_interrupted(const struct encode_station *station) {
    return stop_signals_count() > 0 || station->failed_tags >= MAX_FAILED_TAGS ||
           (station->job->max_tags && station->done_count >= station->job->max_tags);
}

static struct encode_entry *reserve(struct encode_station *station, const char *old_epc,
                                    const char *tid, struct error *error) {
    const struct encode_job *job = station->job;
    char epc[HEX_TEXT_SIZE];
    do
        encode_plan_epc(job->plan, station->next_index++, epc);
    while (encode_log_find_epc(job->log, epc));
    station->free_count--;
    return encode_log_reserve(job->log, epc, old_epc, tid, error);
}

static void show_done(const struct encode_station *station, const struct encode_entry *entry) {
    struct value *line = encode_describe_epc(entry->epc);
    value_put_text(line, "tid", entry->tid);
    value_put_int(line, "done", station->done_count);
    value_put_int(line, "left", (int64_t)station->free_count);
    if (isatty(STDOUT_FILENO))
        printf("%6" PRId64 " done, %" PRIu64 " left  %s  %s\n", station->done_count,
               station->free_count, entry->epc, value_text(line, "uri", ""));
    else
        json_print(stdout, line, false);
    fflush(stdout);
    value_free(line);
}

/* A failure that is this tag's alone is logged, and is STATUS_OK unless the tag has gone. */
static enum status commission(struct encode_station *station, struct encode_entry *entry,
                              const char *present_epc, struct error *error) {
    const struct encode_job *job = station->job;
    struct value *args = value_copy(job->args);
    if (!encode_plan_add_args(job->plan, entry->epc, args)) {
        remark(station, "tag %s is left alone: its EPC %s is not in the file", entry->tid,
               entry->epc);
        entry->retry_at_ms = NEVER;
        value_free(args);
        return STATUS_OK;
    }
    if (*present_epc)
        value_put_text(args, "epc", present_epc);
    value_put_text(args, "tid", entry->tid);
    value_put_text(args, "new_epc", entry->epc);
    struct error failure;
    struct value *result = send_command(job, "tag.commission", args, &failure);
    if (result) {
        value_free(result);
        if (encode_log_update(job->log, entry, ENTRY_DONE, NULL, error))
            return error->code;
        station->done_count++;
        station->failed_tags = 0;
        station->last_done_ms = clock_mono_ms();
        show_done(station, entry);
        return STATUS_OK;
    }
    if (is_fatal(failure.code) || failure.code == STATUS_OFFLINE || failure.code == STATUS_BUSY) {
        *error = failure;
        return error->code;
    }

    /* While the tag still looks blank, the next look gives it another EPC. */
    if (failure.code == STATUS_CONFLICT && is_blank(job, present_epc)) {
        remark(station, "%s is skipped: another tag in the field has it", entry->epc);
        station->void_count++;
        return encode_log_update(job->log, entry, ENTRY_VOID, &failure, error);
    }
    remark(station, "tag %s is not finished: %s", entry->tid, failure.message);
    station->failed_tags += entry->state != ENTRY_FAILED;
    entry->retry_wait_ms =
        min_i64(max_i64(2 * entry->retry_wait_ms, FIRST_RETRY_MS), LONGEST_RETRY_MS);
    entry->retry_at_ms = clock_mono_ms() + entry->retry_wait_ms;
    if (entry->state != ENTRY_FAILED &&
        encode_log_update(job->log, entry, ENTRY_FAILED, &failure, error))
        return error->code;
    *error = failure;
    return failure.code == STATUS_NO_TAG ? STATUS_NO_TAG : STATUS_OK;
}

static enum status encode_tag(struct encode_station *station, const char *epc, const char *tid,
                              struct error *error) {
    const struct encode_job *job = station->job;
    struct encode_entry *entry = encode_log_find_tid(job->log, tid);
    if (entry && entry->state != ENTRY_DONE)
        return clock_mono_ms() >= entry->retry_at_ms ? commission(station, entry, epc, error)
                                                     : STATUS_OK;
    if (!is_blank(job, epc) || station->free_count == 0)
        return STATUS_OK;
    if (entry) {
        remark(station, "tag %s is left alone: the log says that it was given %s", tid, entry->epc);
        return STATUS_OK;
    }
    if (strlen(tid) < 2 * (size_t)UNIQUE_TID_BYTES) {
        remark(station, "a tag with the EPC %s is left alone: it gave no TID with a serial number",
               epc);
        return STATUS_OK;
    }
    entry = reserve(station, epc, tid, error);
    return entry ? commission(station, entry, epc, error) : error->code;
}

static enum status encode_tags_with(struct encode_station *station, const char *epc,
                                    struct error *error) {
    struct value *args = value_new_record();
    if (*epc)
        value_put_text(args, "epc", epc);
    struct value *found = send_command(station->job, "tag.find", args, error);
    if (!found)
        return error->code;
    const struct value *tags = value_get(found, "tags");
    size_t count = value_count(tags);
    if (count > 1 && !value_bool(found, "selects_by_tid", false)) {
        remark(station,
               "several tags have the EPC %s, and this reader selects by EPC alone; "
               "bring them one at a time",
               epc);
        count = 0;
    }
    enum status status = STATUS_OK;
    for (size_t i = 0; i < count && !status && !is_interrupted(station); i++) {
        char present_epc[HEX_TEXT_SIZE], tid[HEX_TEXT_SIZE];
        take_hex(value_at(tags, i), "epc", present_epc);
        take_hex(value_at(tags, i), "tid", tid);
        status = encode_tag(station, present_epc, tid, error);
    }
    value_free(found);
    /* The rest of the list may have gone with that tag. */
    return status == STATUS_NO_TAG ? STATUS_OK : status;
}

static enum status look_and_encode(struct encode_station *station, struct error *error) {
    struct value *args = value_new_record();
    value_put_int(args, "duration_ms", LOOK_MS);
    struct value *seen = send_command(station->job, "inventory.once", args, error);
    if (!seen)
        return error->code;
    if (!station->has_looked) /* finding the reader is not idling */
        station->last_done_ms = clock_mono_ms();
    station->has_looked = true;
    const struct value *tags = value_get(seen, "tags");
    struct text_index tried = {0}; /* with inventory.tid, an EPC is listed for each tag */
    enum status status = STATUS_OK;
    /* Twice through the list, so that unfinished tags come before blank ones. */
    size_t count = value_count(tags);
    for (size_t i = 0; i < 2 * count && !status && !is_interrupted(station); i++) {
        const struct value *tag = value_at(tags, i < count ? i : i - count);
        char epc[HEX_TEXT_SIZE];
        take_hex(tag, "epc", epc);
        bool is_due = i < count ? may_be_unfinished(station, epc)
                                : station->free_count > 0 && is_blank(station->job, epc);
        if (!is_due || value_get(tag, "protocol") || text_index_get(&tried, epc))
            continue;
        text_index_put(&tried, epc, station);
        status = encode_tags_with(station, epc, error);
    }
    text_index_free(&tried);
    value_free(seen);
    return status;
}

/* NULL while the run goes on. */
static const char *reason_to_end(const struct encode_station *station) {
    const struct encode_job *job = station->job;
    int64_t idle_ms = clock_mono_ms() - station->last_done_ms;
    if (station->free_count == 0 &&
        (!encode_log_unfinished(job->log) || (!job->idle_ms && idle_ms >= LAST_IDLE_MS)))
        return "every EPC is used";
    if (station->failed_tags >= MAX_FAILED_TAGS)
        return "ten tags in a row failed";
    if (is_interrupted(station))
        return stop_signals_count() > 0 ? "stopped" : "--count is reached";
    return station->has_looked && job->idle_ms && idle_ms >= job->idle_ms ? "--idle-s has passed"
                                                                          : NULL;
}

int encode_station_run(const struct encode_job *job) {
    struct encode_station station = {.job = job,
                                     .free_count = encode_plan_size(job->plan),
                                     .last_done_ms = clock_mono_ms(),
                                     .remarks = value_new_list()};
    for (const struct encode_entry *entry = encode_log_entries(job->log); entry;
         entry = entry->next)
        station.free_count -= encode_plan_has(job->plan, entry->epc);

    const char *reason;
    struct error error;
    enum status status = STATUS_OK;
    while (!(reason = reason_to_end(&station))) {
        status = look_and_encode(&station, &error);
        if (status && (is_fatal(status) || !station.has_looked))
            break;
        if (status) {
            remark(&station, "waiting for the reader: %s", error.message);
            poll(NULL, 0, PAUSE_AFTER_FAULT_MS);
        }
    }

    size_t unfinished = 0;
    for (const struct encode_entry *entry = encode_log_unfinished(job->log); entry;
         entry = entry->next_unfinished)
        if (++unfinished <= MAX_UNFINISHED_SHOWN)
            fprintf(stderr, "unfinished: tag %s, which is to have %s\n", entry->tid, entry->epc);
    fprintf(stderr,
            "%s: %" PRId64 " encoded, %zu unfinished, %" PRId64 " skipped, %" PRIu64 " left\n",
            reason ? reason : error.message, station.done_count, unfinished, station.void_count,
            station.free_count);
    value_free(station.remarks);
    /* A run that ends while the reader is away has not seen that no tag is waiting. */
    return status || unfinished ? EXIT_FAILED : EXIT_DONE;
}
