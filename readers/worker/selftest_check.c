/* One check is tried twice unless it works, since a frame can be lost or damaged, and the second
 * try counts. Silence means a missing command only if the reader still answers afterwards. */
#include "readers/worker/selftest_check.h"

#include "base/text.h"
#include "readers/worker/catalog.h"
#include "readers/worker/inventory.h"

#include <inttypes.h>

/* After so many getters were ignored, the others are awaited only briefly. */
#define PATIENT_CHECKS 2
#define LONGEST_REPEATED_MS 4000

static const struct value *find_check(const struct selftest *test, const char *name) {
    for (size_t i = 0; i < value_count(test->checks); i++)
        if (text_equal(value_text(value_at(test->checks, i), "name", NULL), name))
            return value_at(test->checks, i);
    return NULL;
}

const struct value *selftest_value_of(const struct selftest *test, const char *name) {
    return value_get(find_check(test, name), "value");
}

static enum selftest_result result_of(enum status status) {
    switch (status) {
    case STATUS_OK:
        return SELFTEST_WORKING;
    case STATUS_TIMEOUT:
    case STATUS_UNSUPPORTED:
        return SELFTEST_MISSING;
    case STATUS_NO_TAG:
    case STATUS_MULTIPLE_TAGS:
    case STATUS_ACCESS_DENIED:
    case STATUS_ANTENNA_ERROR:
    case STATUS_CONFLICT:
    case STATUS_BUSY:
    case STATUS_OFFLINE:
        return SELFTEST_SKIPPED;
    default:
        return SELFTEST_DIFFERENT;
    }
}

static enum status attempt(struct selftest *test, const struct selftest_check *check, bool is_brief,
                           struct value *value, struct error *error) {
    struct reader *reader = test->reader;
    const struct frame_counts before = reader->frame_counts;
    int64_t start_ms = clock_mono_ms();
    bool ignored_extras = reader->ignores_extras;
    if (check->is_getter) {
        reader_begin_extras(reader);
        reader->ignores_extras = is_brief;
    }
    value_replace(value, value_new_record());
    enum status status = check->attempt(test, check->subject, value, error);
    if (check->is_getter) {
        reader_end_extras(reader, status);
        reader->ignores_extras = ignored_extras;
    }
    /* A driver sees silence, or an empty field, where it cannot make out what came. */
    if (status != STATUS_TIMEOUT && status != STATUS_NO_TAG)
        return status;
    if (reader->frame_counts.unknown_frames != before.unknown_frames)
        return error_set(error, STATUS_READER_ERROR,
                         "the reader answers in a layout that the driver does not know");
    if (reader->frame_counts.bad_frames != before.bad_frames)
        return error_set(error, STATUS_READER_ERROR,
                         "the reader sent %" PRIu64 " bytes that are no frame",
                         reader->frame_counts.junk_bytes - before.junk_bytes);
    if (status == STATUS_TIMEOUT && check->is_one_request && reader->tag_ms < start_ms &&
        reader->frame_counts.frames != before.frames)
        return error_set(error, STATUS_READER_ERROR,
                         "the reader sent a frame that the driver does not take for the reply");
    return status;
}

static bool still_answers(struct reader *reader) {
    struct error error;
    enum status status = STATUS_TIMEOUT;
    for (int i = 0; i < 2 && status == STATUS_TIMEOUT; i++)
        status = reader->driver->identify(reader, &(struct reader_identity){0}, &error);
    return status != STATUS_TIMEOUT && status != STATUS_OFFLINE;
}

void selftest_try(struct selftest *test, const struct selftest_check *check) {
    struct reader *reader = test->reader;
    if (find_check(test, check->name))
        return;
    if (test->skip_reason) {
        selftest_skip(test, check->name, test->skip_reason);
        return;
    }
    if (!inventory_is_streaming(test->managed))
        reader_yield(reader);
    struct trace_redaction *redaction = &reader->bus->redaction;
    bool hid_everything = redaction->hides_everything;
    redaction->hides_everything |= check->has_secret;

    struct value *value = value_new_record();
    struct error error = {0};
    int64_t start_ms = clock_mono_ms();
    enum status status = attempt(test, check, test->silent_checks >= PATIENT_CHECKS, value, &error);
    /* Otherwise a late reply may still bring the secret. */
    if (check->has_secret && !status)
        redaction->hides_everything = hid_everything;
    reader->needs_take_over |= check->has_secret && status;
    bool may_be_chance = status == STATUS_TIMEOUT || result_of(status) == SELFTEST_DIFFERENT;
    if (may_be_chance && !check->changes_tag && clock_mono_ms() < start_ms + LONGEST_REPEATED_MS) {
        if (!inventory_is_streaming(test->managed))
            reader_yield(reader);
        error = (struct error){0};
        status = attempt(test, check, true, value, &error);
    }

    enum selftest_result result = result_of(status);
    test->silent_checks += status == STATUS_TIMEOUT;
    bool may_be_gone = status == STATUS_TIMEOUT || status == STATUS_OUTCOME_UNKNOWN;
    if (status == STATUS_OFFLINE || (may_be_gone && !still_answers(reader))) {
        result = SELFTEST_SKIPPED;
        test->was_cut_short = reader->needs_take_over = true;
        test->skip_reason = managed_is_stopping(test->managed) ? "the test was stopped"
                                                               : "the reader no longer answers";
        if (may_be_gone)
            error_prefix(&error, "%s", test->skip_reason);
    }
    struct value *entry =
        selftest_add_check(test->checks, check->name, result, status ? error.message : NULL);
    if (status && error.has_vendor_code)
        value_put_int(entry, "vendor_code", error.vendor_code);
    if (value_count(value))
        value_put(entry, "value", value);
    else
        value_free(value);
}

void selftest_skip(struct selftest *test, const char *name, const char *reason) {
    selftest_add_check(test->checks, name, SELFTEST_SKIPPED, reason);
}

enum status selftest_call(struct selftest *test, const char *operation, const struct value *args,
                          struct value *result, struct error *error) {
    struct checked_request request;
    if (catalog_check(test->reader->driver, operation, args, &request, error))
        return error->code;
    const struct call call = {test->reader, request.operation, request.args, result, error};
    enum status status = catalog_authorize(&request, 0, error);
    if (!status)
        status = call.operation->run ? call.operation->run(&call) : operation_run_regular(&call);
    reader_redirect_tags(test->reader, NULL);
    value_free(request.args);
    return status;
}
