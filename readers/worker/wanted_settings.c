#include "readers/worker/wanted_settings.h"

#include "base/json_writer.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "readers/worker/antennas.h"
#include "readers/worker/as_found.h"
#include "readers/worker/block_trial.h"
#include "readers/worker/faults.h"
#include "readers/worker/inventory.h"
#include "readers/worker/state_file.h"

#include <math.h>
#include <stdlib.h>

struct wanted_settings {
    struct value *overrides;
    /* What the last trial replaced, for if it is rolled back. */
    struct value *displaced; /* in the reader */
    struct value *dropped_overrides;
    struct value *owed; /* could not be put back while the reader was silent */
    struct as_found *as_found;
    struct value *own_session; /* and target, as the reader had them; NULL until it is asked */
    struct value *told_power;  /* since it was last in doubt; or NULL */
    bool power_getter_fails;
    unsigned power_doubts;
    char *warning; /* may be NULL */
};

struct wanted_settings *wanted_settings_new(void) {
    struct wanted_settings *settings = memory_new(sizeof *settings);
    settings->overrides = value_new_record();
    settings->displaced = value_new_record();
    settings->dropped_overrides = value_new_record();
    settings->owed = value_new_record();
    settings->as_found = as_found_new();
    return settings;
}

void wanted_settings_free(struct wanted_settings *settings) {
    value_free(settings->overrides);
    value_free(settings->displaced);
    value_free(settings->dropped_overrides);
    value_free(settings->owed);
    as_found_free(settings->as_found);
    value_free(settings->own_session);
    value_free(settings->told_power);
    free(settings->warning);
    free(settings);
}

const struct value *wanted_settings_overrides(const struct managed_reader *managed) {
    return managed->wanted_settings->overrides;
}

struct as_found *wanted_settings_as_found(const struct managed_reader *managed) {
    return managed->wanted_settings->as_found;
}

const char *wanted_settings_warning(const struct managed_reader *managed) {
    return managed->wanted_settings->warning;
}

struct reader_power wanted_settings_power(const struct managed_reader *managed) {
    const struct wanted_settings *self = managed->wanted_settings;
    const struct value *dbm = self->told_power;
    const struct value *given = dbm ? NULL : value_get(managed->reader.settings, "power_dbm");
    /* A reader that cannot tell its power has the one that it has taken. */
    if (given && managed->lifecycle.setup == SETUP_READY && !faults_has(managed, FAULT_SETTINGS)) {
        const struct setting_group *group = setting_group_of(managed->reader.driver, "power_dbm");
        if (group && (!group->get || self->power_getter_fails))
            dbm = given;
    }
    struct reader_power power = {.is_known = value_count(dbm) > 0, .doubts = self->power_doubts};
    for (size_t i = 1; i < value_count(dbm); i++)
        power.is_known &= value_equal(value_at(dbm, i), value_at(dbm, 0));
    if (power.is_known)
        power.hundredths = (int)lround(value_as_real(value_at(dbm, 0), 0) * 100);
    return power;
}

void wanted_settings_doubt_power(struct managed_reader *managed) {
    struct wanted_settings *self = managed->wanted_settings;
    value_free(self->told_power);
    self->told_power = NULL;
    self->power_doubts++;
}

void wanted_settings_detach(struct managed_reader *managed) {
    value_replace(managed->wanted_settings->owed, value_new_record());
}

void wanted_settings_forget_reader(struct managed_reader *managed) {
    value_free(managed->wanted_settings->own_session);
    managed->wanted_settings->own_session = NULL;
}

/* Adds the target that keeps standing tags answering, or warns where none can. */
static void add_default_target(struct managed_reader *managed, struct value *wanted,
                               const struct inventory_plan *plan) {
    struct wanted_settings *settings = managed->wanted_settings;
    const struct reader *reader = &managed->reader;
    const struct value *own = settings->own_session;
    const char *target = session_default_target(reader->driver, plan, wanted, own);
    /* A reader that has been told to alternate goes on until it is told otherwise. */
    if (!target && value_get(own, "target") && !value_get(wanted, "target") &&
        value_get(reader->settings, "target"))
        target = value_text(own, "target", NULL);
    if (target)
        value_put_text(wanted, "target", target);

    char *warning = session_warning(reader->driver, plan, wanted, own);
    if (warning && !text_equal(warning, settings->warning))
        log_warning("reader %s: %s", managed->name, warning);
    free(settings->warning);
    settings->warning = warning;
}

static void overlay(struct value *settings, const struct value *top) {
    settings_drop_old_frequencies(settings, top);
    value_put_all(settings, top);
}

struct value *wanted_settings_hidden(const struct managed_reader *managed) {
    const struct value *configured = managed->config->settings;
    const struct value *overrides = managed->wanted_settings->overrides;
    struct value *wanted = value_new_record();
    value_put_all(wanted, configured);
    overlay(wanted, overrides);
    struct value *hidden = value_new_record();
    for (size_t i = 0; i < value_count(configured); i++) {
        const char *key = value_at(configured, i)->key;
        const struct value *in_force = value_get(wanted, key);
        if (!value_equal(in_force, value_at(configured, i)))
            value_put(hidden, key,
                      value_copy(in_force ? in_force : value_get(overrides, "region")));
    }
    value_free(wanted);
    return hidden;
}

static enum status set_wanted(struct managed_reader *managed, const struct value *overrides,
                              struct error *error) {
    struct reader *reader = &managed->reader;
    struct value *wanted = value_new_record();
    struct inventory_plan plan;
    value_put_all(wanted, managed->config->settings);
    overlay(wanted, overrides);
    if (settings_check(reader->driver, wanted, "", error) ||
        reader_config_plan(managed->config, reader->driver, wanted, reader->bus->is_shared, &plan,
                           error)) {
        value_free(wanted);
        return error->code;
    }
    if (!managed->options->commands_only)
        add_default_target(managed, wanted, &plan);
    value_replace(reader->settings, wanted);
    reader->plan = plan;
    inventory_spare_own_stream(managed);
    return STATUS_OK;
}

enum status wanted_settings_update(struct managed_reader *managed, struct error *error) {
    struct value *overrides = managed->wanted_settings->overrides;
    enum status status = set_wanted(managed, overrides, error);
    if (!status || !value_count(overrides))
        return status;
    log_warning("reader %s: what settings.set gave no longer fits, and is dropped: %s",
                managed->name, error->message);
    value_put_all(managed->wanted_settings->dropped_overrides, overrides);
    value_replace(overrides, value_new_record());
    return set_wanted(managed, overrides, error);
}

static void copy_group(const struct setting_group *group, const struct value *from,
                       struct value *to) {
    for (size_t i = 0; i < setting_group_size(group); i++)
        if (value_get(from, group->keys[i].key))
            value_put(to, group->keys[i].key, value_copy(value_get(from, group->keys[i].key)));
}

/* One power stands for every antenna, and a short list leaves the further antennas alone. */
static bool is_met(const struct value *wanted, const struct value *actual) {
    if (!actual)
        return false;
    if (text_equal(wanted->key, "antennas"))
        return value_as_bits(wanted, 1) == value_as_bits(actual, 1);
    bool wants_list = value_is(wanted, VALUE_LIST);
    bool has_list = value_is(actual, VALUE_LIST);
    for (size_t i = 0; i < value_count(wants_list ? wanted : actual); i++)
        if (!value_equal(value_at(wanted, wants_list ? i : 0), value_at(actual, has_list ? i : 0)))
            return false;
    return true;
}

static bool are_all_met(const struct value *wanted, const struct value *current) {
    for (size_t i = 0; i < wanted->count; i++)
        if (!is_met(wanted->items[i], value_get(current, wanted->items[i]->key)))
            return false;
    return true;
}

/* Fails at the first key that the reader tells, with another value than it was given. */
static enum status check_reported(const struct value *wanted, const struct value *reported,
                                  struct error *error) {
    for (size_t i = 0; i < wanted->count; i++) {
        const struct value *actual = value_get(reported, wanted->items[i]->key);
        if (!actual || is_met(wanted->items[i], actual))
            continue;
        struct buffer text = {0};
        json_write_value(&text, wanted->items[i]);
        buffer_add_text(&text, ", but then reported ");
        json_write_value(&text, actual);
        error_set(error, STATUS_READER_ERROR, "the reader accepted %s", buffer_text(&text));
        buffer_free(&text);
        return STATUS_READER_ERROR;
    }
    return STATUS_OK;
}

/* Asks twice, to tell a lost reply from firmware that lacks the getter. */
enum status wanted_settings_read_group(struct reader *reader, const struct setting_group *group,
                                       struct value *reported, struct error *error) {
    if (!group->get)
        return STATUS_OK;
    reader_begin_extras(reader);
    enum status status = group->get(reader, reported, error);
    if (status == STATUS_TIMEOUT)
        status = group->get(reader, reported, error);
    reader_end_extras(reader, status);
    if (group == setting_group_of(reader->driver, "power_dbm")) {
        struct wanted_settings *self = managed_of(reader)->wanted_settings;
        const struct value *power = status ? NULL : value_get(reported, "power_dbm");
        value_free(self->told_power);
        self->told_power = power ? value_copy(power) : NULL;
        self->power_getter_fails = status != STATUS_OK;
    }
    return status;
}

/* What is known of one group while it is applied. */
struct group_write {
    const struct setting_group *group;
    struct value *wanted;
    struct value *reported;  /* by the reader, just now */
    bool has_getter;         /* that works on this firmware */
    bool trusts_state_file;  /* else what cannot be read back is written */
    struct value *displaced; /* gets what the reader had before; may be NULL */
};

/* The state file's entry for a write that the reader accepted and did not keep, as when it clamps a
 * power. Repeating that at each connect would only wear its flash. */
static struct value *new_not_kept_note(const struct group_write *write) {
    char *key = text_format("futile_%s", write->group->keys[0].key);
    struct value *note = value_new_record();
    struct value *pair = value_put(note, key, value_new_list());
    value_append(pair, value_copy(write->wanted));
    value_append(pair, value_copy(write->reported));
    free(key);
    return note;
}

static bool was_not_kept(const struct group_write *write, const struct value *remembered) {
    struct value *note = new_not_kept_note(write);
    bool is_known = value_equal(note->items[0], value_get(remembered, note->items[0]->key));
    value_free(note);
    return is_known;
}

/* Reads back, and remembers the keys that the reader does not tell. */
static enum status verify(struct managed_reader *managed, const struct group_write *write,
                          struct error *error) {
    value_replace(write->reported, value_new_record());
    if (write->has_getter &&
        wanted_settings_read_group(&managed->reader, write->group, write->reported, error))
        return error->code;
    enum status status = check_reported(write->wanted, write->reported, error);
    struct value *note = status ? new_not_kept_note(write) : value_copy(write->wanted);
    for (size_t i = 0; i < write->reported->count; i++)
        value_free(value_take(note, write->reported->items[i]->key));
    if (!write->group->forgets)
        state_file_note_settings(managed, note);
    value_free(note);
    return status;
}

/* Notes the whole group, since one key can change another, as a region does the frequencies. Those
 * may also be a group of their own. */
static void note_displaced(struct reader *reader, const struct group_write *write,
                           const struct value *current) {
    if (!write->displaced || setting_group_is_in(write->group, write->displaced))
        return;
    copy_group(write->group, current, write->displaced);
    const struct value *region = value_get(write->wanted, "region");
    const struct setting_group *frequencies = setting_group_of(reader->driver, "frequency_min_khz");
    struct error unused; /* the write meets the same failure */
    if (region && !is_met(region, value_get(current, "region")) && frequencies &&
        !setting_group_is_in(frequencies, write->displaced) && frequencies != write->group)
        wanted_settings_read_group(reader, frequencies, write->displaced, &unused);
}

static enum status try_group(struct managed_reader *managed, struct group_write *write,
                             struct error *error) {
    struct reader *reader = &managed->reader;
    bool trusts_state_file = write->trusts_state_file;
    value_replace(write->reported, value_new_record());
    enum status status = wanted_settings_read_group(reader, write->group, write->reported, error);
    if (status == STATUS_OFFLINE)
        return status;
    write->has_getter = write->group->get && !status;
    const struct value *remembered = state_file_settings(managed);
    if (trusts_state_file && was_not_kept(write, remembered))
        return check_reported(write->wanted, write->reported, error);

    struct value *current = value_new_record();
    copy_group(write->group, remembered, current);
    value_put_all(current, write->reported);
    note_displaced(reader, write, current);
    bool fails =
        !are_all_met(write->wanted, trusts_state_file ? current : write->reported) &&
        (write->group->set(reader, write->wanted, current, error) || verify(managed, write, error));
    value_free(current);
    return fails ? error->code : STATUS_OK;
}

static enum status apply_group(struct managed_reader *managed, const struct setting_group *group,
                               const struct value *settings, bool trusts_state_file,
                               struct value *displaced, struct error *error) {
    struct group_write write = {group, value_new_record(), .reported = value_new_record(),
                                .trusts_state_file = trusts_state_file, .displaced = displaced};
    copy_group(group, settings, write.wanted);
    if (group->round)
        group->round(&managed->reader, write.wanted);
    enum status status = try_group(managed, &write, error);
    /* The getter shows whether the request was lost, or only its reply. */
    if (status == STATUS_TIMEOUT && write.has_getter)
        status = try_group(managed, &write, error);
    if (status)
        error_prefix(error, "setting %s", write.wanted->items[0]->key);
    value_free(write.wanted);
    value_free(write.reported);
    return status;
}

enum status wanted_settings_write_group(struct managed_reader *managed,
                                        const struct setting_group *group,
                                        const struct value *settings, struct error *error) {
    return apply_group(managed, group, settings, false, NULL, error);
}

/* A group that is refused does not keep the others from being set. */
static enum status apply_groups(struct managed_reader *managed, const struct value *settings,
                                struct value *displaced, struct error *error) {
    enum status first_failure = STATUS_OK;
    for (const struct setting_group *group = managed->reader.driver->settings;
         group && group->keys[0].key; group++) {
        struct error failure;
        if (!group->set || !setting_group_is_in(group, settings) ||
            !apply_group(managed, group, settings, true, displaced, &failure))
            continue;
        if (!first_failure || failure.code == STATUS_OFFLINE)
            *error = failure;
        first_failure = error->code;
        if (failure.code == STATUS_OFFLINE)
            break;
    }
    return first_failure;
}

/* The parameters of inventory among `keys`. A one-shot command meets a refusal in its round. */
static enum status try_out_parameters(struct reader *reader, const struct value *keys,
                                      struct error *error) {
    for (const struct setting_group *group = reader->driver->settings;
         group && group->keys[0].key && !reader->is_one_shot; group++)
        if (group->try_out && group->try_out(reader, keys, error))
            return error_prefix(error, "setting %s",
                                group == setting_group_of(reader->driver, "antennas")
                                    ? "antennas"
                                    : group->keys[0].key);
    return STATUS_OK;
}

/* A reader that does not answer is given them at its next setup. */
static enum status put_back(struct managed_reader *managed, const struct value *displaced,
                            struct error *error) {
    enum status status = error_set(error, STATUS_OFFLINE, "it does not answer");
    if (managed->lifecycle.setup >= SETUP_TAKEN && !(status = inventory_pause(managed, error)))
        status = apply_groups(managed, displaced, NULL, error);
    if (status == STATUS_OFFLINE || status == STATUS_TIMEOUT)
        value_put_all(managed->wanted_settings->owed, displaced);
    return status;
}

/* A reader that keeps a session of its own may have been left in one that needs another target. */
static enum status learn_own_session(struct managed_reader *managed, struct error *error) {
    struct wanted_settings *settings = managed->wanted_settings;
    const struct setting_group *group = setting_group_of(managed->reader.driver, "session");
    if (settings->own_session || managed->options->commands_only || !group || !group->set)
        return STATUS_OK;
    settings->own_session = value_new_record();
    if (wanted_settings_read_group(&managed->reader, group, settings->own_session, error) ==
        STATUS_OFFLINE)
        return STATUS_OFFLINE;
    return wanted_settings_update(managed, error);
}

enum status wanted_settings_apply(struct managed_reader *managed, struct error *error) {
    struct wanted_settings *self = managed->wanted_settings;
    const struct value *settings = managed->reader.settings;
    wanted_settings_doubt_power(managed);
    if (apply_groups(managed, self->owed, NULL, error) == STATUS_OFFLINE)
        return STATUS_OFFLINE;
    value_replace(self->owed, value_new_record());
    if (learn_own_session(managed, error) || as_found_note_settings(managed, error))
        return error->code;
    enum status status = apply_groups(managed, settings,
                                      block_trial_is_open(managed) ? self->displaced : NULL, error);
    if (!status)
        status = try_out_parameters(&managed->reader, settings, error);
    struct error lost;
    if (status != STATUS_OFFLINE && as_found_note_applied(managed, &lost))
        return (*error = lost).code;
    return status;
}

static void add_to_message(struct error *error, const char *what, const char *outcome) {
    char *message = text_format("%s; %s %s", error->message, what, outcome);
    text_set(error->message, sizeof error->message, message);
    free(message);
}

/* Stops at the first refusal, and then undoes what it has written. A group with no getter cannot be
 * undone, and so stands last in its driver's list. */
static enum status write_all_or_none(struct managed_reader *managed, const struct value *changes,
                                     struct error *error) {
    struct reader *reader = &managed->reader;
    if (try_out_parameters(reader, changes, error))
        return error->code;
    struct value *displaced = value_new_record();
    struct value *written = value_new_record();
    enum status status = STATUS_OK;
    for (const struct setting_group *group = reader->driver->settings;
         !status && group && group->keys[0].key; group++) {
        if (group->set && setting_group_is_in(group, changes) &&
            !(status = apply_group(managed, group, reader->settings, false, displaced, error)))
            copy_group(group, changes, written);
    }

    struct error failure;
    if (status && (set_wanted(managed, managed->wanted_settings->overrides, &failure) ||
                   (displaced->count && put_back(managed, displaced, &failure)))) {
        bool is_owed = managed->wanted_settings->owed->count > 0 && !reader->is_one_shot;
        add_to_message(error, "what was changed",
                       is_owed ? "is put back when the reader answers again"
                               : "could not all be put back, so see settings.get");
    }
    for (size_t i = 0; status && i < written->count; i++) {
        const char *key = written->items[i]->key;
        if (!setting_group_is_in(setting_group_of(reader->driver, key), displaced) &&
            !value_get(reader->settings, key))
            add_to_message(error, key,
                           "stays changed, since the reader did not tell its old value");
    }
    value_free(written);
    value_free(displaced);
    return status;
}

enum status wanted_settings_override(struct managed_reader *managed, const struct value *changes,
                                     struct error *error) {
    struct value *overrides = value_copy(managed->wanted_settings->overrides);
    /* The region that is in force may be the configuration's, and naming it again is no change. */
    if (!value_equal(value_get(changes, "region"), value_get(managed->reader.settings, "region")))
        settings_drop_old_frequencies(overrides, changes);
    value_put_all(overrides, changes);
    if (set_wanted(managed, overrides, error) || write_all_or_none(managed, changes, error)) {
        value_free(overrides);
        antennas_doubt(managed);
        managed_advance(managed, LIFECYCLE_SETTINGS_CHANGED, NULL);
        return error->code;
    }
    value_replace(managed->wanted_settings->overrides, overrides);
    /* It may have put right what the reader had refused. */
    if (faults_has(managed, FAULT_SETTINGS))
        managed_advance(managed, LIFECYCLE_SETTINGS_IN_DOUBT, NULL);
    return STATUS_OK;
}

void wanted_settings_reconfigure(struct managed_reader *managed, const struct value *before,
                                 const struct value *after) {
    struct wanted_settings *settings = managed->wanted_settings;
    value_replace(settings->displaced, value_new_record());
    value_replace(settings->dropped_overrides, value_new_record());
    /* Frequencies that were set for the old region do not outlast it. */
    if (!value_equal(value_get(after, "region"), value_get(before, "region"))) {
        struct value *all = value_copy(settings->overrides);
        settings_drop_old_frequencies(settings->overrides, after);
        for (size_t i = 0; i < all->count; i++)
            if (!value_get(settings->overrides, all->items[i]->key))
                value_put(settings->dropped_overrides, all->items[i]->key,
                          value_copy(all->items[i]));
        value_free(all);
    }
    for (size_t i = 0; i < value_count(after); i++) {
        const char *key = value_at(after, i)->key;
        if (value_get(settings->overrides, key) &&
            !value_equal(value_at(after, i), value_get(before, key)))
            value_put(settings->dropped_overrides, key, value_take(settings->overrides, key));
    }
}

void wanted_settings_undo_trial(struct managed_reader *managed) {
    struct wanted_settings *settings = managed->wanted_settings;
    overlay(settings->dropped_overrides, settings->overrides);
    value_replace(settings->overrides, value_copy(settings->dropped_overrides));
    struct error error;
    if (settings->displaced->count && put_back(managed, settings->displaced, &error))
        log_warning("reader %s may keep settings of the change that was rolled back: %s",
                    managed->name, error.message);
}

void wanted_settings_save_commanded(const struct managed_reader *managed, struct value *record) {
    value_put(record, "overrides", value_copy(managed->wanted_settings->overrides));
}

void wanted_settings_restore_commanded(struct managed_reader *managed, const struct value *record) {
    value_put_all(managed->wanted_settings->overrides, value_get(record, "overrides"));
}

enum status wanted_settings_read(struct managed_reader *managed, const struct value *keys,
                                 struct value *out, struct error *error) {
    struct reader *reader = &managed->reader;
    enum status failure = STATUS_OK;
    bool has_answered = keys != NULL;
    for (const struct setting_group *group = reader->driver->settings; group && group->keys[0].key;
         group++) {
        if (keys && !setting_group_is_in(group, keys))
            continue;
        bool is_ours = !group->set || group->forgets;
        copy_group(group, is_ours ? reader->settings : state_file_settings(managed), out);
        enum status status = wanted_settings_read_group(reader, group, out, error);
        if (status == STATUS_OFFLINE)
            return status;
        failure = status ? status : failure;
        has_answered |= group->get && !status;
    }
    if (failure && !has_answered)
        return failure;
    if (!keys || value_get(keys, DUTY_CYCLE_KEY))
        value_put_int(out, DUTY_CYCLE_KEY, value_int(reader->settings, DUTY_CYCLE_KEY, 100));
    return STATUS_OK;
}
