/* One setting can change another, as a region does the frequencies. So all are read before the
 * command's own are applied (`before`), and again afterwards (`applied`). At the end each gets its
 * old value, unless an operation has changed it since. */
#include "readers/worker/as_found.h"

#include "base/log.h"
#include "base/memory.h"
#include "readers/worker/wanted_settings.h"

#include <stdlib.h>

#define ATTEMPTS 3
/* The stop may have cut a round short, and a reader takes no command until it has finished that. */
#define LONGEST_ROUND_MS 30000
/* Some settings restart the reader. */
#define ATTEMPT_MS 15000

struct as_found {
    /* Both are NULL until read. A group that the reader does not tell has null for its keys. */
    struct value *before;
    struct value *applied;
    struct value *driver_notes;
};

struct as_found *as_found_new(void) {
    struct as_found *as_found = memory_new(sizeof *as_found);
    as_found->driver_notes = value_new_record();
    return as_found;
}

void as_found_free(struct as_found *as_found) {
    value_free(as_found->before);
    value_free(as_found->applied);
    value_free(as_found->driver_notes);
    free(as_found);
}

void as_found_lend(struct managed_reader *managed) {
    struct reader *reader = &managed->reader;
    if (reader->is_one_shot && reader->driver && reader->driver->borrow)
        reader->driver->borrow(reader, wanted_settings_as_found(managed)->driver_notes);
}

static size_t count_groups(const struct driver *driver) {
    size_t count = 0;
    while (driver->settings && driver->settings[count].keys[0].key)
        count++;
    return count;
}

/* Replaces `*settings` with what the reader has now. */
static enum status read_all(struct reader *reader, struct value **settings, struct error *error) {
    struct value *told = value_new_record();
    for (size_t i = 0; i < count_groups(reader->driver); i++) {
        const struct setting_group *group = &reader->driver->settings[i];
        if (!group->set)
            continue;
        enum status status = wanted_settings_read_group(reader, group, told, error);
        if (status == STATUS_OFFLINE) {
            value_free(told);
            return status;
        }
        for (size_t j = 0; (status || !group->get) && j < setting_group_size(group); j++)
            value_put(told, group->keys[j].key, value_new_null());
    }
    value_free(*settings);
    *settings = told;
    return STATUS_OK;
}

enum status as_found_note_settings(struct managed_reader *managed, struct error *error) {
    struct as_found *as_found = wanted_settings_as_found(managed);
    struct reader *reader = &managed->reader;
    bool writes_any = false;
    for (size_t i = 0; reader->is_one_shot && i < count_groups(reader->driver); i++) {
        const struct setting_group *group = &reader->driver->settings[i];
        writes_any |= group->set && setting_group_is_in(group, reader->settings);
    }
    return writes_any && !as_found->before ? read_all(reader, &as_found->before, error) : STATUS_OK;
}

enum status as_found_note_applied(struct managed_reader *managed, struct error *error) {
    struct as_found *as_found = wanted_settings_as_found(managed);
    bool may_have_run_jobs =
        managed->lifecycle.connection == READER_ONLINE || managed->lifecycle.reconnects > 0;
    if (!as_found->before || may_have_run_jobs)
        return STATUS_OK;
    return read_all(&managed->reader, &as_found->applied, error);
}

static bool is_told(const struct value *settings, const char *key) {
    const struct value *value = value_get(settings, key);
    return value && !value_is(value, VALUE_NULL);
}

/* Turns `before` into the settings that the reader is to be left with. */
static enum status keep_what_operations_changed(struct managed_reader *managed,
                                                struct error *error) {
    struct as_found *as_found = wanted_settings_as_found(managed);
    struct value *now = NULL;
    if (as_found->applied && read_all(&managed->reader, &now, error))
        return error->code;
    for (size_t i = 0; i < value_count(as_found->applied); i++) {
        const char *key = value_at(as_found->applied, i)->key;
        const struct value *present = value_get(now, key);
        bool is_untold = value_is(present, VALUE_NULL);
        if (!is_told(as_found->before, key) || !is_told(as_found->applied, key) ||
            value_equal(present, value_at(as_found->applied, i)) ||
            (is_untold && value_get(managed->config->settings, key)))
            continue;
        if (present && !is_untold)
            value_put(as_found->before, key, value_copy(present));
        else
            value_free(value_take(as_found->before, key));
    }
    value_free(now);
    value_free(as_found->applied);
    as_found->applied = NULL;
    const struct value *overrides = wanted_settings_overrides(managed);
    for (size_t i = 0; i < overrides->count; i++)
        value_put(as_found->before, overrides->items[i]->key, value_copy(overrides->items[i]));
    return STATUS_OK;
}

static enum status restore_group(struct managed_reader *managed, const struct setting_group *group,
                                 struct error *error) {
    const struct value *before = wanted_settings_as_found(managed)->before;
    if (!group->set || !group->get || !setting_group_is_in(group, before))
        return STATUS_OK;
    for (size_t i = 0; i < setting_group_size(group); i++)
        if (value_is(value_get(before, group->keys[i].key), VALUE_NULL))
            return STATUS_OK;
    return wanted_settings_write_group(managed, group, before, error);
}

/* Backwards first, since an early group may save the later ones to flash. Then forwards, since it
 * may also reset them. Only differences are written. */
static enum status restore_settings(struct managed_reader *managed, struct error *error) {
    const struct driver *driver = managed->reader.driver;
    if (!wanted_settings_as_found(managed)->before)
        return STATUS_OK;
    if (keep_what_operations_changed(managed, error))
        return error->code;
    for (size_t i = count_groups(driver); i-- > 0;)
        if (restore_group(managed, &driver->settings[i], error) == STATUS_OFFLINE)
            return STATUS_OFFLINE;
    enum status status = STATUS_OK;
    for (size_t i = 0; i < count_groups(driver); i++) {
        struct error failure;
        if (restore_group(managed, &driver->settings[i], &failure) && !status)
            status = (*error = failure).code;
    }
    return status;
}

/* Takes the reader over again where it was last found. The driver keeps its state, if it still has
 * one. */
static enum status regain_reader(struct managed_reader *managed, struct error *error) {
    struct reader *reader = &managed->reader;
    const struct driver *driver = managed->last_driver;
    if (reader->driver != driver)
        reader_use_driver(reader, driver);
    reader->address = managed->last_link.address;
    if (bus_set_baud(reader->bus, managed->last_link.baud, error) ||
        driver->identify(reader, &(struct reader_identity){0}, error))
        return error->code;
    as_found_lend(managed);
    return driver->take_over ? driver->take_over(reader, &reader->identity, error) : STATUS_OK;
}

static enum status try_to_restore(struct managed_reader *managed, bool is_in_doubt,
                                  struct error *error) {
    struct reader *reader = &managed->reader;
    const struct driver *driver = managed->last_driver;
    reader->abort_at_ms = clock_mono_ms() + ATTEMPT_MS;
    if (is_in_doubt && regain_reader(managed, error))
        return error->code;
    enum status status = restore_settings(managed, error);
    /* Also after a failure, so that a reader that worked by itself does so again. */
    if (driver->give_back && driver->give_back(reader, error))
        return error->code;
    return status;
}

void as_found_restore(struct managed_reader *managed) {
    const struct as_found *as_found = wanted_settings_as_found(managed);
    struct reader *reader = &managed->reader;
    if (!as_found->before && as_found->driver_notes->count == 0)
        return;
    struct error error;
    bool was_cut_short = reader->was_aborted && managed->lifecycle.connection != READER_OFFLINE;
    int64_t busy_until_ms = was_cut_short ? clock_mono_ms() + LONGEST_ROUND_MS : 0;
    enum status status = try_to_restore(
        managed, reader->was_aborted || managed->lifecycle.setup == SETUP_UNKNOWN, &error);
    for (int attempt = 1; status && bus_is_up(reader->bus); attempt++) {
        bool may_be_busy = status == STATUS_TIMEOUT && clock_mono_ms() < busy_until_ms;
        if (attempt >= ATTEMPTS && !may_be_busy)
            break;
        status = try_to_restore(managed, true, &error);
    }
    if (status) {
        log_error("reader %s could not be left as it was found; check its settings and its work "
                  "mode: %s",
                  managed->name, error.message);
        return;
    }
    for (size_t i = 0; i < value_count(managed->config->settings); i++) {
        const char *key = value_at(managed->config->settings, i)->key;
        if (value_is(value_get(as_found->before, key), VALUE_NULL))
            log_error("reader %s does not tell what its %s was, so that is not put back",
                      managed->name, key);
    }
}
