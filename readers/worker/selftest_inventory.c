/* The checks of the inventory modes. Each looks until it reads a tag, with the configured plan and
 * settings, and its reads are reported like any others. */
#include "base/memory.h"
#include "base/text.h"
#include "readers/core/collection.h"
#include "readers/worker/inventory.h"
#include "readers/worker/selftest_check.h"

#include <stdlib.h>

#define LOOK_MS 1000
#define LISTEN_MS 50
#define LONGEST_ROUND_MS 5000
#define QUIET_MS 100
#define AWAIT_QUIET_MS 1000

struct selftest_look {
    struct tag_collection collection; /* first, so that the reader's pointer leads here */
    int64_t give_up_ms;
    bool was_abandoned;
};

static bool abandons_round(void *context) {
    struct managed_reader *managed = context;
    struct selftest_look *look = (struct selftest_look *)managed->reader.collection;
    bool is_overdue = clock_mono_ms() >= look->give_up_ms;
    look->was_abandoned |= is_overdue;
    return is_overdue;
}

static enum status run_rounds(struct reader *reader, const struct inventory_plan *plan,
                              struct selftest_look *look, struct error *error) {
    for (int64_t until_ms = clock_mono_ms() + LOOK_MS;;) {
        bool (*abandons_wait)(void *context) = reader->owner.abandons_wait;
        reader->owner.abandons_wait = abandons_round;
        look->give_up_ms = clock_mono_ms() + LONGEST_ROUND_MS;
        enum status status = reader->driver->round(reader, plan, error);
        reader->owner.abandons_wait = abandons_wait;
        reader_redirect_tags(reader, NULL);
        bool has_tags = value_count(look->collection.tags);
        if (status == STATUS_TIMEOUT && has_tags) {
            reader->needs_take_over = true;
            return error_set(error, STATUS_READER_ERROR, "tags come, and the round %s",
                             look->was_abandoned ? "goes on for longer than the test waits"
                                                 : "has no end that the driver knows");
        }
        if (status || has_tags || clock_mono_ms() >= until_ms)
            return status;
        if (reader_listen(reader, LISTEN_MS, error))
            return error->code;
        reader_yield(reader);
    }
}

/* A stream cannot yield, so it gives way to a pulse that is to end. */
static enum status listen_for_tag(struct selftest *test, const struct value *tags,
                                  struct error *error) {
    int64_t until_ms = min_i64(clock_mono_ms() + LOOK_MS, reader_next_pulse_end_ms(test->reader));
    do {
        if (reader_listen(test->reader, LISTEN_MS, error))
            return error->code;
    } while (!value_count(tags) && clock_mono_ms() < until_ms);
    return STATUS_OK;
}

static enum status run_stream(struct selftest *test, const struct inventory_plan *plan,
                              const struct value *tags, struct error *error) {
    struct reader *reader = test->reader;
    enum status status = reader->driver->stream_start(reader, plan, error);
    if (!status)
        status = listen_for_tag(test, tags, error);
    /* Also after a failure: only the answer to the start may have been lost. */
    struct error stop_error;
    if (!reader->driver->stream_stop(reader, &stop_error) &&
        !reader_await_quiet(reader, QUIET_MS, AWAIT_QUIET_MS, &stop_error))
        return status;
    reader->needs_take_over = true;
    if (status)
        return status;
    *error = stop_error;
    error->code = error->code == STATUS_OFFLINE ? STATUS_OFFLINE : STATUS_READER_ERROR;
    return error_prefix(error, "stopping the stream");
}

/* Adds what it reads to `tags`. With no plan it only listens. */
static enum status look_for_tags(struct selftest *test, const struct inventory_plan *plan,
                                 struct value *tags, struct error *error) {
    struct reader *reader = test->reader;
    if (plan && reader->driver->prepare(reader, plan, error))
        return error->code;
    struct selftest_look look = {.collection.tags = tags};
    reader->collection = &look.collection;
    enum status status = !plan                       ? listen_for_tag(test, tags, error)
                         : plan->mode == MODE_STREAM ? run_stream(test, plan, tags, error)
                                                     : run_rounds(reader, plan, &look, error);
    reader->collection = NULL;
    collection_free(&look.collection);
    return status;
}

/* The same with the configured plan in that mode. STATUS_CONFLICT if that cannot be tried. */
static enum status look_in_mode(struct selftest *test, enum inventory_mode mode, struct value *tags,
                                struct error *error) {
    struct reader *reader = test->reader;
    const struct driver *driver = reader->driver;
    if (mode == MODE_STREAM && (driver->abilities & DRIVER_STREAM_IS_STORED))
        return error_set(error, STATUS_CONFLICT,
                         "starting a stream would write the reader's flash");
    if (mode == MODE_STREAM && reader->bus->is_shared)
        return error_set(error, STATUS_CONFLICT, "a reader on a shared bus cannot stream");
    struct inventory_plan plan = reader->plan;
    plan.mode = mode;
    struct value *options = value_new_record();
    value_put_all(options, reader->config->options);
    enum status status =
        driver->plan_as_stored ? driver->plan_as_stored(reader, &plan, options, error) : STATUS_OK;
    if (!status && driver->check_plan(&plan, error))
        status = error->code = STATUS_CONFLICT;
    if (!status) {
        const struct reader_config *configured = reader->config;
        struct reader_config config = *configured;
        config.options = options;
        reader->config = &config;
        status = look_for_tags(test, &plan, tags, error);
        reader->config = configured;
    }
    value_free(options);
    return status;
}

/* `subject` is the mode, or NULL for a stream that runs already. */
static enum status take_inventory(struct selftest *test, const void *subject, struct value *value,
                                  struct error *error) {
    const struct choice *mode = subject;
    const struct reader *reader = test->reader;
    const struct frame_counts before = reader->frame_counts;
    struct value *tags = value_new_list();
    enum status status = mode ? look_in_mode(test, (enum inventory_mode)mode->code, tags, error)
                              : look_for_tags(test, NULL, tags, error);

    const struct value *first = value_at(tags, 0);
    if (first) {
        value_put_int(value, "tags", (int64_t)tags->count);
        value_put_all(value, first);
        for (const char *const *key = (const char *const[]){"time", "count", "data", NULL}; *key;
             key++)
            value_free(value_take(value, *key));
    }
    bool is_6b = value_get(first, "uid");
    bool lacks_dbm = (reader->driver->abilities & DRIVER_MEASURES_DBM) && !is_6b &&
                     !value_get(first, "rssi_dbm");
    if (!status && !first)
        status = error_set(error, STATUS_NO_TAG, "no tag was read%s",
                           value_count(test->tags) ? ", though another mode read one"
                                                   : "; hold one near an antenna");
    else if (!status && reader->frame_counts.unknown_frames != before.unknown_frames)
        status =
            error_set(error, STATUS_READER_ERROR,
                      "tags were read, among frames of a layout that the driver does not know");
    else if (!status && reader->frame_counts.bad_frames != before.bad_frames)
        status = error_set(error, STATUS_READER_ERROR,
                           "tags were read, among bytes that are no frame; the line may be noisy");
    else if (!status && lacks_dbm)
        status = error_set(error, STATUS_READER_ERROR,
                           "tags were read, with a signal strength that the driver cannot convert");
    if (value_count(test->tags))
        value_free(tags);
    else
        value_replace(test->tags, tags);
    return status;
}

void selftest_try_running_stream(struct selftest *test) {
    selftest_try(test, &(struct selftest_check){"inventory.stream", .attempt = take_inventory});
}

void selftest_try_modes(struct selftest *test) {
    for (const struct choice *mode = inventory_mode_choices; mode->name; mode++) {
        char *name = text_format("inventory.%s", mode->name);
        if (test->reader->driver->modes >> mode->code & 1)
            selftest_try(test, &(struct selftest_check){name, take_inventory, .subject = mode});
        free(name);
    }
}

bool selftest_sees_tag(struct selftest *test, struct bytes epc) {
    struct value *tags = value_new_list();
    struct error unused;
    look_in_mode(test, MODE_POLL, tags, &unused);
    bool is_seen = false;
    for (size_t i = 0; i < tags->count; i++)
        is_seen |= bytes_equal(value_bytes(tags->items[i], "epc"), epc);
    value_free(tags);
    return is_seen;
}
