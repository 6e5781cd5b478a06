#include "gateway/cli/reader_flags.h"

#include "base/memory.h"
#include "config/json.h"
#include "readers/registry.h"

#include <stdlib.h>
#include <string.h>

enum status flags_take_pair(struct value *record, const char *pair, struct error *error) {
    size_t length = strcspn(pair, "=");
    if (!length || !pair[length])
        return error_set(error, STATUS_INVALID_ARGUMENT, "'%s' is not NAME=VALUE", pair);
    char *name = memory_copy(pair, length);
    const char *text = pair + length + 1;
    struct value *value = *text == '{' || *text == '['
                              ? json_parse_document(bytes_of_text(text), error)
                              : value_new_text(text);
    if (value)
        value_put(record, name, value);
    else
        error_prefix(error, "%s", name);
    free(name);
    return value ? STATUS_OK : error->code;
}

static enum status take_pairs(struct value *block, const char *key, const struct value *pairs,
                              struct error *error) {
    struct value *record = pairs ? value_put(block, key, value_new_record()) : NULL;
    for (size_t i = 0; i < value_count(pairs); i++)
        if (flags_take_pair(record, value_as_text(value_at(pairs, i), ""), error))
            return error->code;
    return STATUS_OK;
}

struct value *flags_reader_block(const struct cli_usage *usage, const struct value *options,
                                 const char *port) {
    struct value *block = value_new_record();
    value_put_text(block, "port", port);
    value_put_from(block, options, "driver");
    value_put_from(block, options, "baud");
    value_put_from(block, options, "address");
    struct value *inventory = value_put(block, "inventory", value_new_record());
    value_put_from(inventory, options, "mode");
    value_put_from(inventory, options, "tid");

    struct error error;
    struct reader_config *config = NULL;
    if (!take_pairs(block, "settings", value_get(options, "set"), &error) &&
        !take_pairs(block, "options", value_get(options, "option"), &error) &&
        !param_check(reader_keys, block, "", &error))
        config = registry_load_reader("reader", block, &error);
    if (config) {
        reader_config_free(config);
        return block;
    }
    static const char path[] = "readers.reader.";
    bool has_path = strncmp(error.message, path, sizeof path - 1) == 0;
    options_refuse(usage, "%s", error.message + (has_path ? sizeof path - 1 : 0));
    value_free(block);
    return NULL;
}

const struct driver *flags_named_driver(const struct cli_usage *usage,
                                        const struct value *options) {
    const struct driver *driver = NULL;
    struct error error;
    if (registry_find(value_text(options, "driver", "auto"), &driver, &error))
        options_refuse(usage, "%s", error.message);
    else if (!driver)
        options_refuse(usage, "name a driver with --driver");
    return driver;
}
