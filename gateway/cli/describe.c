/* rfid2mqtt describe */
#include "base/json_writer.h"
#include "gateway/cli/cli.h"
#include "gateway/cli/reader_flags.h"
#include "readers/worker/catalog.h"

static const struct cli_option describe_options[] = {
    {"driver", 'd', "DRIVER", .help = "r600, mu, d840, uhfreader18, rf1y or qr4431"},
    {0},
};

static const struct cli_usage usage = {
    "rfid2mqtt describe",
    "--driver DRIVER",
    "Prints a driver's operations and settings as JSON, with their types, units and ranges.",
    .options = describe_options,
};

int cli_describe(int argc, char **argv) {
    int exit_status;
    struct value *options = options_parse(&usage, argc, argv, &exit_status);
    if (!options)
        return exit_status;
    const struct driver *driver = flags_named_driver(&usage, options);
    value_free(options);
    if (!driver)
        return EXIT_USAGE;
    struct value *description = catalog_describe(driver);
    json_print(stdout, description, true);
    value_free(description);
    return EXIT_DONE;
}
