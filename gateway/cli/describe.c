/* rfid2mqtt describe */
#include "base/json_writer.h"
#include "base/text.h"
#include "gateway/cli/cli.h"
#include "gateway/cli/reader_flags.h"
#include "readers/registry.h"
#include "readers/worker/catalog.h"

static struct cli_option describe_options[] = {
    {"driver", 'd', "DRIVER", .help = NULL}, /* the drivers' names */
    {0},
};

static const struct cli_usage usage = {
    "rfid2mqtt describe",
    "DRIVER [OPERATION]",
    "Prints a driver's operations and settings as JSON, with their types, units and ranges; or\n"
    "only the operation that is named, such as tag.write. --driver may stand in for DRIVER.",
    describe_options,
    0,
    2,
};

static int print_operation(const struct driver *driver, const struct value *operations,
                           const char *name) {
    for (size_t i = 0; i < value_count(operations); i++) {
        if (text_equal(value_text(value_at(operations, i), "name", NULL), name)) {
            json_print(stdout, value_at(operations, i), true);
            return EXIT_DONE;
        }
    }
    /* The catalog says why: it is misspelt, another driver's, or beyond this reader. */
    struct checked_request request;
    struct error error;
    catalog_check(driver, name, NULL, &request, &error);
    return options_refuse(&usage, "%s", error.message);
}

static int describe(struct value *options) {
    const struct value *operands = value_get(options, "operands");
    size_t next = 0;
    if (!value_get(options, "driver") && !value_count(operands))
        return options_refuse(&usage, "name a driver: %s", describe_options[0].help);
    if (!value_get(options, "driver"))
        value_put(options, "driver", value_copy(value_at(operands, next++)));
    if (value_count(operands) > next + 1)
        return options_refuse(&usage, "unexpected argument '%s'", value_at(operands, 1)->text);
    const struct driver *driver = flags_named_driver(&usage, options);
    if (!driver)
        return EXIT_USAGE;

    struct value *description = catalog_describe(driver);
    const char *operation = value_as_text(value_at(operands, next), NULL);
    int exit_status = EXIT_DONE;
    if (operation)
        exit_status = print_operation(driver, value_get(description, "ops"), operation);
    else
        json_print(stdout, description, true);
    value_free(description);
    return exit_status;
}

int cli_describe(int argc, char **argv) {
    describe_options[0].help = registry_names();
    int exit_status;
    struct value *options = options_parse(&usage, argc, argv, &exit_status);
    if (options)
        exit_status = describe(options);
    value_free(options);
    return exit_status;
}
