/* Command-line options and their help, from one table. */
#pragma once

#include "base/value.h"

enum exit_status {
    EXIT_DONE = 0,
    EXIT_FAILED = 1,
    EXIT_USAGE = 2,
};

/* A table ends with {0}. */
struct cli_option {
    const char *name; /* without the dashes */
    char letter;
    const char *argument; /* its name in the help; NULL for a switch */
    const char *help;
    const char *variable; /* the environment variable that stands in for it */
    bool repeats;
};

struct cli_usage {
    const char *command;  /* "rfid2mqtt read" */
    const char *synopsis; /* "PORT [OPTION...]" */
    const char *summary;
    const struct cli_option *options;
    size_t min_operands;
    size_t max_operands;
};

/* Parses argv[1...] into a record by option name: text, true for a switch, a list where it repeats,
 * and the list "operands". Returns NULL with `exit_status` set once it has answered --help or
 * --version, or has explained wrong usage. */
struct value *options_parse(const struct cli_usage *usage, int argc, char **argv, int *exit_status);
/* Explains wrong usage on standard error, and returns EXIT_USAGE. */
int options_refuse(const struct cli_usage *usage, const char *format, ...) PRINTF_LIKE(2);
