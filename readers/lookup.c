/* Finding drivers by name, and checking readers against them and against each other. */
#include "readers/registry.h"

#include "base/text.h"
#include "readers/transport/transport.h"

#include <strings.h>

const char *registry_names(void) {
    static struct buffer names;
    names.size = 0;
    for (const struct driver *const *driver = all_drivers; *driver; driver++)
        buffer_printf(&names, "%s%s",
                      !names.size ? ""
                      : driver[1] ? ", "
                                  : " or ",
                      (*driver)->name);
    return buffer_text(&names);
}

enum status registry_find(const char *name, const struct driver **driver, struct error *error) {
    const struct driver *const *candidate = all_drivers;
    while (*candidate && strcasecmp((*candidate)->name, name) != 0)
        candidate++;
    *driver = *candidate;
    if (*driver || strcasecmp(name, "auto") == 0)
        return STATUS_OK;
    struct buffer names = {0};
    for (candidate = all_drivers; *candidate; candidate++)
        buffer_printf(&names, "%s, ", (*candidate)->name);
    error_set(error, STATUS_INVALID_ARGUMENT, "unknown driver \"%s\"; must be one of %sauto", name,
              buffer_text(&names));
    buffer_free(&names);
    return STATUS_INVALID_ARGUMENT;
}

struct reader_config *registry_load_reader(const char *name, const struct value *block,
                                           struct error *error) {
    const struct driver *driver = NULL;
    if (registry_find(value_text(block, "driver", "auto"), &driver, error) == STATUS_OK)
        return reader_config_new(name, block, driver, error);
    error->line = value_get(block, "driver")->line;
    error_prefix(error, "readers.%s.driver", name);
    return NULL;
}

static int baud_of(const struct reader_config *config) {
    return config->baud ? config->baud : driver_factory_baud(config->driver);
}

static enum status check_alone_on_bus(const struct reader_config *config, struct error *error) {
    const struct driver *driver = config->driver;
    struct inventory_plan plan;
    if (!driver)
        return error_set(error, STATUS_INVALID_ARGUMENT, "it needs a named driver, not auto");
    if (!driver->addressing.used)
        return error_set(error, STATUS_INVALID_ARGUMENT, "a %s reader has no address",
                         driver->name);
    if (config->address == NO_ADDRESS || config->address == driver->addressing.public_address)
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "it needs an address of its own, other than the public address %d",
                         driver->addressing.public_address);
    return reader_config_plan(config, driver, config->settings, true, &plan, error);
}

static enum status check_on_bus(const struct reader_config *config,
                                const struct reader_config *other, struct error *error) {
    enum status status = check_alone_on_bus(config, error);
    if (!status && !bytes_equal(config->heartbeat, other->heartbeat))
        status = error_set(error, STATUS_INVALID_ARGUMENT, "they need the same heartbeat");
    if (!status && config->address == other->address)
        status = error_set(error, STATUS_INVALID_ARGUMENT, "both have address %d", config->address);
    if (!status && other->driver && transport_kind_of(config->port) == TRANSPORT_SERIAL &&
        baud_of(config) != baud_of(other))
        status = error_set(error, STATUS_INVALID_ARGUMENT, "they need one baud rate, not %d and %d",
                           baud_of(config), baud_of(other));
    if (!status)
        return STATUS_OK;
    error->line = config->block->line;
    return error_prefix(error, "readers.%s: shares %s with %s", config->name, config->port,
                        other->name);
}

/* Readers with the same match are behind one serial server, and so on one bus. */
static enum status check_sharing(const struct reader_config *earlier,
                                 const struct reader_config *later, struct error *error) {
    const struct value *match = value_get(later->block, "match");
    const struct value *other_match = value_get(earlier->block, "match");
    bool has_addresses = earlier->address != NO_ADDRESS || later->address != NO_ADDRESS;
    if (transport_scheme_of(later->port) != PORT_LISTEN ||
        (has_addresses && value_equal(match, other_match)))
        return check_on_bus(earlier, later, error) ? error->code
                                                   : check_on_bus(later, earlier, error);
    if (match && other_match && !match_is_same(&earlier->match, &later->match))
        return STATUS_OK;
    return error_at(error, later->block->line, "readers.%s: shares %s with %s, so each needs %s",
                    later->name, later->port, earlier->name,
                    match && other_match ? "a `match` that differs from the other's"
                                         : "a `match` that tells its caller from the other's");
}

enum status registry_check_readers(const struct value *readers, struct error *error) {
    size_t count = value_count(readers);
    if (count > MAX_READERS)
        return error_at(error, readers->line, "readers: %zu readers are more than the limit of %d",
                        count, MAX_READERS);
    struct reader_config *configs[MAX_READERS] = {0};
    enum status status = STATUS_OK;
    for (size_t i = 0; i < count && !status; i++) {
        configs[i] = registry_load_reader(value_at(readers, i)->key, value_at(readers, i), error);
        if (!configs[i]) {
            status = error->code;
            break;
        }
        for (size_t j = 0; j < i && !status; j++)
            if (text_equal(configs[i]->port, configs[j]->port))
                status = check_sharing(configs[j], configs[i], error);
    }
    for (size_t i = 0; i < count; i++)
        reader_config_free(configs[i]);
    return status;
}
