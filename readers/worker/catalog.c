#include "readers/worker/catalog.h"

#include "base/memory.h"
#include "base/suggestion.h"
#include "base/text.h"
#include "readers/core/gen2_args.h"
#include "readers/core/tag_operations.h"
#include "readers/registry.h"
#include "readers/worker/observers.h"
#include "readers/worker/selftest.h"

#include <string.h>

/* A driver's tables in turn, the common ones first; NULL past the last. */
static const struct operation *table_at(const struct driver *driver, size_t index) {
    const struct operation *const common[] = {common_operations, observer_operations,
                                              tag_operations};
    if (index < COUNT_OF(common))
        return common[index];
    return driver && driver->operations ? driver->operations[index - COUNT_OF(common)] : NULL;
}

static const struct operation *find(const struct driver *driver, const char *name,
                                    struct suggestion *likely) {
    const struct operation *operation;
    for (size_t i = 0; (operation = table_at(driver, i)); i++) {
        for (; operation->name; operation++) {
            if (strcmp(operation->name, name) == 0)
                return operation;
            if (likely)
                suggestion_offer(likely, operation->name);
        }
    }
    return NULL;
}

static bool is_supported(const struct driver *driver, const char *name) {
    const struct tag_access *access = driver->tag_access;
    if (text_starts_with(name, "tag.") && !access)
        return false;
    if (text_equal(name, "tag.lock") || text_equal(name, "tag.kill"))
        return (text_equal(name, "tag.lock") ? access->lock : access->kill) != NULL;
    if (text_equal(name, "tag.commission"))
        return !access->cannot_select;
    if (text_starts_with(name, "gpio."))
        return text_equal(name, "gpio.get") ? driver->input_pins : driver->output_pins;
    return !text_equal(name, "reader.reboot") || driver->reboot;
}

static enum status refuse_unknown(const struct driver *driver, const char *name,
                                  struct error *error) {
    for (const struct driver *const *other = all_drivers; driver && *other; other++)
        if (find(*other, name, NULL))
            return error_set(error, STATUS_UNSUPPORTED, "%s is for %s readers, and this is a %s",
                             name, (*other)->name, driver->name);
    struct suggestion likely = {.given = name};
    find(driver, name, &likely);
    if (likely.name)
        return error_set(error, STATUS_UNKNOWN_OP, "unknown operation \"%s\"; did you mean \"%s\"?",
                         name, likely.name);
    return error_set(error, STATUS_UNKNOWN_OP, "unknown operation \"%s\"; `describe` lists them",
                     name);
}

static enum status check_args(const struct driver *driver, const struct operation *operation,
                              struct value *args, struct error *error) {
    /* So that the result of settings.get can be sent back as it is. */
    if (operation->args == uniform_settings && value_is(args, VALUE_RECORD))
        value_free(value_take(args, TEMPORARY_KEY));
    if (driver && operation->args == uniform_settings)
        return settings_check(driver, args, "", error);
    if (param_check(operation->args, args, "", error))
        return error->code;
    if ((operation->flags & OP_CHANGES_TAG) && driver && driver->tag_access &&
        driver->tag_access->cannot_select && gen2_names_tag(args))
        return error_set(error, STATUS_UNSUPPORTED,
                         "a %s reader cannot select a tag, and writes whichever answers; with one "
                         "tag in the field, leave out epc and tid, and allow bulk_write",
                         driver->name);
    return operation->check ? operation->check(args, error) : STATUS_OK;
}

enum status catalog_check(const struct driver *driver, const char *operation,
                          const struct value *args, struct checked_request *request,
                          struct error *error) {
    *request = (struct checked_request){.operation = find(driver, operation, NULL)};
    if (!request->operation)
        return refuse_unknown(driver, operation, error);
    if (driver && !is_supported(driver, operation))
        return error_set(error, STATUS_UNSUPPORTED, "a %s reader cannot do %s", driver->name,
                         operation);
    struct value *checked =
        args && args->type != VALUE_NULL ? value_copy(args) : value_new_record();
    if (check_args(driver, request->operation, checked, error)) {
        value_free(checked);
        return error->code;
    }
    request->args = checked;
    request->guards = operation_guards(request->operation, checked);
    if (request->operation->args == selftest_args && value_get(checked, "write"))
        request->tag_changes[0] = "tag.write";
    if (request->operation->args == commission_args)
        commission_parts(checked, request->tag_changes);
    return STATUS_OK;
}

enum status catalog_authorize(const struct checked_request *request, unsigned allowed_guards,
                              struct error *error) {
    struct buffer names = {0};
    for (const struct choice *guard = guard_choices; guard->name; guard++)
        if (request->guards & ~allowed_guards & (unsigned)guard->code)
            buffer_printf(&names, "%s\"%s\"", names.size ? " and " : "", guard->name);
    if (!names.size)
        return STATUS_OK;
    bool is_bulk = request->guards & ~allowed_guards & GUARD_BULK_WRITE;
    error_set(error, STATUS_FORBIDDEN,
              "%s is guarded%s; add %s to commands.allow in the gateway's own file",
              request->operation->name, is_bulk ? " when it does not name exactly one tag" : "",
              buffer_text(&names));
    buffer_free(&names);
    return STATUS_FORBIDDEN;
}

bool catalog_only_observes(const char *operation) {
    const struct operation *found = find(NULL, operation, NULL);
    return found && (found->flags & OP_OBSERVES);
}

bool catalog_needs_no_reader(const char *operation) {
    return text_equal(operation, "describe");
}

static struct value *describe_codes(const char *codes) {
    struct value *list = value_new_list();
    struct buffer bytes = {0};
    buffer_parse_hex(&bytes, codes ? codes : "");
    for (size_t i = 0; i < bytes.size; i++)
        value_append(list, value_new_bytes(bytes_slice(buffer_bytes(&bytes), i, 1)));
    buffer_free(&bytes);
    return list;
}

static struct value *describe_operation(const struct operation *operation, const char *codes) {
    struct value *entry = value_new_record();
    value_put_text(entry, "name", operation->name);
    value_put_text(entry, "help", operation->help);
    value_put(entry, "codes", describe_codes(codes));
    value_put(entry, "args", param_describe(operation->args));
    value_put(entry, "results", param_describe(operation->results));
    value_put(entry, "guards", guard_names(operation->guards));
    if (operation->guards_of)
        value_put_bool(entry, "guarded_by_args", true);
    if (operation->flags & OP_CHANGES_TAG)
        value_put_bool(entry, "changes_tag", true);
    if (operation->flags & OP_REBOOTS)
        value_put_bool(entry, "reboots", true);
    return entry;
}

static struct value *describe_for(const struct driver *driver, const struct operation *operation) {
    const char *codes = operation->codes;
    for (const struct common_codes *row = driver->common_codes; row && row->operation; row++)
        if (text_equal(row->operation, operation->name))
            codes = row->codes;
    struct value *entry = describe_operation(operation, codes);
    if (operation->args == uniform_settings)
        value_put(entry, "args", settings_describe(driver));
    if (operation->results == uniform_settings)
        value_put(entry, "results", settings_describe(driver));
    if (text_equal(operation->name, "settings.get")) {
        struct value *extras = param_describe(settings_get_extras);
        for (size_t i = 0; i < extras->count; i++)
            value_append(value_get(entry, "results"), value_copy(extras->items[i]));
        value_free(extras);
    }
    return entry;
}

struct value *catalog_describe(const struct driver *driver) {
    struct value *description = value_new_record();
    value_put_text(description, "driver", driver->name);
    value_put_text(description, "title", driver->title);
    struct value *modes = value_put(description, "modes", value_new_list());
    for (const struct choice *mode = inventory_mode_choices; mode->name; mode++)
        if (driver->modes >> mode->code & 1)
            value_append(modes, value_new_text(mode->name));
    value_put(description, "input_pins", value_new_bit_list(driver->input_pins, 0));
    value_put(description, "output_pins", value_new_bit_list(driver->output_pins, 0));
    value_put(description, "options", param_describe(driver->options));
    value_put(description, "settings", settings_describe(driver));
    struct value *operations = value_put(description, "ops", value_new_list());
    const struct operation *operation;
    for (size_t i = 0; (operation = table_at(driver, i)); i++)
        for (; operation->name; operation++)
            if (is_supported(driver, operation->name))
                value_append(operations, describe_for(driver, operation));
    return description;
}
