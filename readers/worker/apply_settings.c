/* Bringing a reader's settings to the wanted ones, writing only what differs. */
#include "base/json_writer.h"
#include "base/text.h"
#include "readers/worker/station.h"

void settings_overlay(struct value *settings, const struct value *top) {
    const struct value *region = value_get(top, "region");
    if (region && !value_equal(region, value_get(settings, "region")))
        for (const struct param *row = uniform_settings; row->name; row++)
            if (text_starts_with(row->name, "frequency_"))
                value_free(value_take(settings, row->name));
    value_put_all(settings, top);
}

enum status settings_adopt(struct station *station, const struct value *overrides,
                           struct error *error) {
    struct reader *reader = &station->reader;
    struct value *wanted = value_new_record();
    struct inventory_plan plan;
    value_put_all(wanted, station->config->settings);
    settings_overlay(wanted, overrides);
    if (settings_check(reader->driver, wanted, "", error) ||
        reader_config_plan(station->config, reader->driver, wanted, reader->line->is_shared, &plan,
                           error)) {
        value_free(wanted);
        return error->code;
    }
    value_replace(reader->settings, wanted);
    reader->plan = plan;
    return STATUS_OK;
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

static enum status refuse_mismatch(const struct value *wanted, const struct value *actual,
                                   struct error *error) {
    struct buffer text = {0};
    json_write_value(&text, wanted);
    buffer_add_text(&text, ", but then reported ");
    json_write_value(&text, actual);
    error_set(error, STATUS_READER_ERROR, "the reader accepted %s", buffer_text(&text));
    buffer_free(&text);
    return STATUS_READER_ERROR;
}

/* Reads back, and remembers the keys that the reader does not tell. */
static enum status verify(struct station *station, const struct setting_group *group,
                          const struct value *wanted, struct error *error) {
    struct value *actual = value_new_record();
    struct value *untold = value_new_record();
    enum status status = group->get ? group->get(&station->reader, actual, error) : STATUS_OK;
    for (size_t i = 0; i < wanted->count && !status; i++) {
        const struct value *item = wanted->items[i];
        const struct value *told = value_get(actual, item->key);
        if (!told)
            value_put(untold, item->key, value_copy(item));
        else if (!is_met(item, told))
            status = refuse_mismatch(item, told, error);
    }
    if (!status && !group->forgets)
        memo_note_settings(&station->memo, untold);
    value_free(actual);
    value_free(untold);
    return status;
}

static enum status apply_group(struct station *station, const struct setting_group *group,
                               bool trusts_memo, struct error *error) {
    struct reader *reader = &station->reader;
    struct value *wanted = value_new_record();
    struct value *current = value_new_record();
    struct value *told = value_new_record();
    copy_group(group, reader->settings, wanted);
    copy_group(group, memo_settings(&station->memo, reader), current);
    enum status status = group->get ? group->get(reader, told, error) : STATUS_OK;
    value_put_all(current, told);
    if (!status && !are_all_met(wanted, trusts_memo ? current : told)) {
        status = group->set(reader, wanted, current, error);
        if (!status)
            status = verify(station, group, wanted, error);
    }
    if (status)
        error_prefix(error, "setting %s", wanted->items[0]->key);
    value_free(wanted);
    value_free(current);
    value_free(told);
    return status;
}

enum status settings_apply(struct station *station, const struct value *keys, bool trusts_memo,
                           struct error *error) {
    enum status first_failure = STATUS_OK;
    for (const struct setting_group *group = station->reader.driver->settings;
         group && group->keys[0].key; group++) {
        struct error failure;
        if (!group->set || !setting_group_is_in(group, keys) ||
            !apply_group(station, group, trusts_memo, &failure))
            continue;
        if (!first_failure || failure.code == STATUS_OFFLINE)
            *error = failure;
        first_failure = error->code;
        if (failure.code == STATUS_OFFLINE)
            break;
    }
    return first_failure;
}

enum status settings_read(struct station *station, const struct value *keys, struct value *out,
                          struct error *error) {
    struct reader *reader = &station->reader;
    for (const struct setting_group *group = reader->driver->settings; group && group->keys[0].key;
         group++) {
        if (keys && !setting_group_is_in(group, keys))
            continue;
        bool is_ours = !group->set || group->forgets;
        copy_group(group, is_ours ? reader->settings : memo_settings(&station->memo, reader), out);
        if (group->get && group->get(reader, out, error))
            return error->code;
    }
    if (!keys || value_get(keys, DUTY_CYCLE_KEY))
        value_put_int(out, DUTY_CYCLE_KEY, value_int(reader->settings, DUTY_CYCLE_KEY, 100));
    return STATUS_OK;
}
