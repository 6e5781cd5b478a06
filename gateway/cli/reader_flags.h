/* A reader described by command-line flags in place of a configuration file. */
#pragma once

#include "base/options.h"
#include "readers/core/driver.h"

/* Adds NAME=VALUE to a record, as text, or as JSON where VALUE starts with '{' or '['. */
enum status flags_take_pair(struct value *record, const char *pair, struct error *error);
/* The checked block for `port`, from those of --driver, --baud, --address, --mode, --tid, --set
 * and --option that were given. On wrong usage it prints why, and returns NULL. */
struct value *flags_reader_block(const struct cli_usage *usage, const struct value *options,
                                 const char *port);
/* The driver that --driver names, which must not be auto. Otherwise prints why, and returns
 * NULL. */
const struct driver *flags_named_driver(const struct cli_usage *usage, const struct value *options);
