/* The subcommands of rfid2mqtt. Each gets its own name as argv[0], and returns the exit status. */
#pragma once

#include "base/options.h"

/* A table ends with {0}. */
struct subcommand {
    const char *name;
    int (*run)(int argc, char **argv);
    const char *help;
};

/* Runs the subcommand that argv[1] names, or answers --help or --version. */
int cli_dispatch(const struct subcommand *subcommands, int argc, char **argv);
/* Parses a subcommand's options, and returns the exit status that `run` gives for them. */
int cli_run_with_options(const struct cli_usage *usage, int argc, char **argv,
                         int (*run)(const struct value *options));

int cli_run(int argc, char **argv);
int cli_check(int argc, char **argv);
int cli_health(int argc, char **argv);
int cli_detect(int argc, char **argv);
int cli_read(int argc, char **argv);
int cli_selftest(int argc, char **argv);
int cli_decode(int argc, char **argv);
int cli_call(int argc, char **argv);
int cli_fleet(int argc, char **argv);
int cli_rollout(int argc, char **argv);
int cli_encode(int argc, char **argv);
int cli_describe(int argc, char **argv);
