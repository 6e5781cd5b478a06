/* The checks that only ask: identification, settings, pins, temperature and the vendor's getters.
 * An answer works if it decodes, and lies within what the driver's tables allow. */
#include "base/memory.h"
#include "base/text.h"
#include "readers/core/wire.h"
#include "readers/worker/catalog.h"
#include "readers/worker/selftest_check.h"

#include <fnmatch.h>
#include <stdlib.h>

/* What a reader's chips are rated for. */
#define COLDEST_C (-40)
#define HOTTEST_C 125

static enum status identify(struct selftest *test, const void *subject, struct value *value,
                            struct error *error) {
    (void)subject;
    struct reader *reader = test->reader;
    if (reader->driver->identify(reader, &(struct reader_identity){0}, error))
        return error->code;
    /* Some of it was asked only when the reader was taken over. */
    const struct reader_identity *identity = &reader->identity;
    if (*identity->model)
        value_put_text(value, "model", identity->model);
    if (*identity->serial)
        value_put_text(value, "serial", identity->serial);
    if (!*identity->firmware)
        return error_set(error, STATUS_READER_ERROR, "the reader does not tell its firmware");
    value_put_text(value, "firmware", identity->firmware);
    return STATUS_OK;
}

void selftest_try_identification(struct selftest *test) {
    selftest_try(test, &(struct selftest_check){"identification", .attempt = identify});
}

static enum status refuse_value(struct error *error) {
    error->code = STATUS_READER_ERROR;
    return error_prefix(error, "the driver does not expect this value");
}

static enum status get_settings(struct selftest *test, const void *subject, struct value *value,
                                struct error *error) {
    const struct setting_group *group = subject;
    struct reader *reader = test->reader;
    uint64_t frames = reader->frame_counts.frames;
    if (group->get(reader, value, error))
        return error->code;
    if (reader->frame_counts.frames == frames) {
        value_replace(value, value_new_record());
        return error_set(error, STATUS_CONFLICT, "the driver keeps this, and does not ask for it");
    }
    struct value *copy = value_copy(value);
    enum status status = settings_check(reader->driver, copy, "", error);
    value_free(copy);
    return status ? refuse_value(error) : STATUS_OK;
}

static enum status get_pins(struct selftest *test, const void *subject, struct value *value,
                            struct error *error) {
    (void)subject;
    return selftest_call(test, "gpio.get", NULL, value, error);
}

static enum status check_temperature(const struct value *value, struct error *error) {
    double celsius = value_real(value, "temperature_c", 0);
    if (celsius >= COLDEST_C && celsius <= HOTTEST_C)
        return STATUS_OK;
    return error_set(error, STATUS_READER_ERROR, "no reader works at %g C", celsius);
}

static enum status get_temperature(struct selftest *test, const void *subject, struct value *value,
                                   struct error *error) {
    (void)subject;
    if (operation_run_temperature(&(struct call){test->reader, .result = value, .error = error}))
        return error->code;
    return check_temperature(value, error);
}

/* How many bytes at the end of the reply add nothing to `decoded`. Text may be padded. */
static size_t count_surplus(const struct param *layout, struct bytes reply,
                            const struct value *decoded) {
    struct param_walk walk = param_walk(layout);
    for (const struct param *row; (row = param_next(&walk));)
        if (row->type == PARAM_TEXT)
            return 0;
    size_t size = reply.size;
    for (bool is_same = true; is_same && size > 0; size -= is_same) {
        struct value *shorter = value_new_record();
        struct error unused;
        is_same = !wire_decode(layout, bytes_slice(reply, 0, size - 1), shorter, &unused) &&
                  value_equal(shorter, decoded);
        value_free(shorter);
    }
    return reply.size - size;
}

/* As operation_run_regular(), which passes over what follows the last field. */
static enum status get_regular(struct reader *reader, const struct checked_request *request,
                               struct value *value, struct error *error) {
    const struct operation *operation = request->operation;
    struct buffer data = {0};
    struct bytes reply = NO_BYTES;
    wire_encode(operation->args, request->args, &data);
    enum status status =
        reader->driver->exchange(reader, operation, buffer_bytes(&data), &reply, error);
    buffer_free(&data);
    if (status || wire_decode(operation->results, reply, value, error))
        return error->code;
    size_t surplus = count_surplus(operation->results, reply, value);
    if (surplus)
        return error_set(error, STATUS_READER_ERROR,
                         "the reply has %zu bytes of data, and the driver expects %zu", reply.size,
                         reply.size - surplus);
    return STATUS_OK;
}

static enum status get_vendor_value(struct selftest *test, const void *subject, struct value *value,
                                    struct error *error) {
    const struct checked_request *request = subject;
    const struct operation *operation = request->operation;
    enum status status = operation->run ? selftest_call(test, operation->name, NULL, value, error)
                                        : get_regular(test->reader, request, value, error);
    /* A buffer may hold thousands, and the inventory checks look at tags. */
    struct value *tags = value_take(value, "tags");
    struct value *copy = value_copy(value);
    if (tags)
        value_put_int(value, "tags", (int64_t)value_count(tags));
    else if (!status && param_check(operation->results, copy, "", error))
        status = refuse_value(error);
    value_free(tags);
    value_free(copy);
    param_hide_secrets(operation->results, value);
    return status ? status : check_temperature(value, error);
}

static bool matches_any(const char *const *patterns, const char *name) {
    while (*patterns && fnmatch(*patterns, name, 0) != 0)
        patterns++;
    return *patterns != NULL;
}

/* Neither the name nor the flag is enough: r600.get_and_clear_buffer erases, and so does
 * mu.clear_buffer, which is safe to retry. */
static bool is_getter(const struct operation *operation) {
    static const char *const always[] = {"*.get_buffer", "*.get_temperature", NULL};
    static const char *const if_safe[] = {"*.get_*", "*.count_*", "*.check_antenna", NULL};
    if (operation->guards || !operation->results || param_find(operation->args, "epc"))
        return false;
    return matches_any(always, operation->name) ||
           ((operation->flags & OP_SAFE_TO_RETRY) && matches_any(if_safe, operation->name));
}

static bool gives_secret(const struct operation *operation) {
    struct param_walk walk = param_walk(operation->results);
    const struct param *row = param_next(&walk);
    while (row && !row->secret)
        row = param_next(&walk);
    return row != NULL;
}

static void try_vendor_getters(struct selftest *test, const char *pattern, bool with_secret) {
    const struct driver *driver = test->reader->driver;
    for (const struct operation *const *table = driver->operations; table && *table; table++) {
        for (const struct operation *operation = *table; operation->name; operation++) {
            if (!is_getter(operation) || fnmatch(pattern, operation->name, 0) != 0 ||
                gives_secret(operation) != with_secret)
                continue;
            struct checked_request request;
            struct error unused;
            if (catalog_check(driver, operation->name, NULL, &request, &unused)) {
                selftest_skip(test, operation->name, "it needs an argument");
                continue;
            }
            selftest_try(test, &(struct selftest_check){
                                   operation->name, get_vendor_value, &request, .is_getter = true,
                                   .is_one_request = !operation->run, .has_secret = with_secret});
            value_free(request.args);
        }
    }
}

bool selftest_try_work_mode(struct selftest *test) {
    char *name = text_format("%s.get_work_mode", test->reader->driver->name);
    try_vendor_getters(test, "*.get_info", false);
    try_vendor_getters(test, name, false);
    const struct value *mode = value_get(selftest_value_of(test, name), "mode");
    free(name);
    return mode && !text_equal(value_as_text(mode, NULL), "answer");
}

void selftest_try_getters(struct selftest *test) {
    const struct driver *driver = test->reader->driver;
    for (const struct setting_group *group = driver->settings; group && group->keys[0].key;
         group++) {
        char *name = text_format("settings.%s", group->keys[0].key);
        if (group->get)
            selftest_try(test,
                         &(struct selftest_check){name, get_settings, group, .is_getter = true});
        else
            selftest_skip(test, name, "the protocol has no command that reads it");
        free(name);
    }
    if (driver->input_pins)
        selftest_try(test, &(struct selftest_check){"gpio.get", get_pins, .is_getter = true,
                                                    .is_one_request = true});
    if (driver->read_temperature && test->reader->identity.lacks_temperature) {
        char *name = text_format("%s.get_temperature", driver->name);
        selftest_skip(test, "temperature", "this make does not tell it");
        selftest_skip(test, name, "this make does not tell it");
        free(name);
    }
    if (driver->read_temperature)
        selftest_try(test, &(struct selftest_check){"temperature", get_temperature,
                                                    .is_getter = true, .is_one_request = true});
    try_vendor_getters(test, "*", false);
}

void selftest_try_secret_getters(struct selftest *test) {
    try_vendor_getters(test, "*", true);
}
