/* Choosing the inventory mode. */
#include "base/memory.h"
#include "readers/core/driver.h"

const char *reader_config_reason_against_streaming(const struct reader_config *config,
                                                   const struct driver *driver,
                                                   const struct value *settings, bool shares_bus) {
    if (shares_bus)
        return "readers on a shared bus would talk over each other";
    bool has_pins = driver->abilities & DRIVER_ANSWERS_WHILE_STREAMING;
    if (config->trigger.pin && !has_pins)
        return "the trigger pin cannot be read during a stream";
    if (config->inputs && !has_pins)
        return "inputs cannot be read during a stream";
    if (value_count(value_get(config->block, "outputs")) && !has_pins)
        return "outputs cannot be driven during a stream";
    if (value_int(settings, DUTY_CYCLE_KEY, 100) < 100)
        return "a stream has no pauses for a duty cycle";
    return NULL;
}

static enum status check_mode(const struct driver *driver, const struct inventory_plan *plan,
                              const char *against_streaming, struct error *error) {
    if (!(driver->modes >> plan->mode & 1))
        return error_set(error, STATUS_UNSUPPORTED, "a %s reader has no %s mode; use auto",
                         driver->name, choice_name(inventory_mode_choices, (int)plan->mode));
    if (plan->mode == MODE_STREAM && against_streaming)
        return error_set(error, STATUS_UNSUPPORTED, "streaming is refused because %s; use poll",
                         against_streaming);
    return driver->check_plan(plan, error);
}

enum status reader_config_plan(const struct reader_config *config, const struct driver *driver,
                               const struct value *settings, bool shares_bus,
                               struct inventory_plan *plan, struct error *error) {
    const char *against_streaming =
        reader_config_reason_against_streaming(config, driver, settings, shares_bus);
    *plan = config->inventory;
    if (plan->mode != MODE_AUTO && plan->mode != MODE_OFF)
        return check_mode(driver, plan, against_streaming, error);
    /* Polling is tried again last, so that if no mode serves, the error is the one for polling. */
    const enum inventory_mode modes[] = {driver->automatic, MODE_POLL, MODE_BUFFER, MODE_POLL};
    for (size_t i = 0; i < COUNT_OF(modes); i++) {
        plan->mode = modes[i];
        if (check_mode(driver, plan, against_streaming, error) == STATUS_OK)
            return STATUS_OK;
    }
    return error->code;
}
