#include "gateway/cli/cli.h"

#include "base/suggestion.h"
#include "base/text.h"

#include <stdio.h>

static void print_help(FILE *stream, const struct subcommand *subcommands) {
    fputs("Usage: rfid2mqtt COMMAND [OPTION...]\n\n"
          "An MQTT gateway for UHF RFID readers.\n\n"
          "Commands:\n",
          stream);
    for (const struct subcommand *command = subcommands; command->name; command++)
        fprintf(stream, "  %-10s %s\n", command->name, command->help);
    fputs("\nOptions:\n"
          "  -h, --help     Show this help\n"
          "      --version  Show the version\n\n"
          "'rfid2mqtt COMMAND --help' shows a command's options.\n",
          stream);
}

static const struct subcommand *find(const struct subcommand *subcommands, const char *name) {
    for (const struct subcommand *command = subcommands; command->name; command++) {
        if (text_equal(command->name, name))
            return command;
    }
    return NULL;
}

static int refuse(const struct subcommand *subcommands, const char *name) {
    struct suggestion likely = {.given = name};
    for (const struct subcommand *command = subcommands; command->name; command++)
        suggestion_offer(&likely, command->name);
    fprintf(stderr, "rfid2mqtt: '%s' is not a command", name);
    if (likely.name)
        fprintf(stderr, "; did you mean '%s'?", likely.name);
    fputs("\nTry 'rfid2mqtt --help'.\n", stderr);
    return EXIT_USAGE;
}

static int answer_help(const struct subcommand *subcommands, char *topic) {
    if (!topic) {
        print_help(stdout, subcommands);
        return EXIT_DONE;
    }
    const struct subcommand *command = find(subcommands, topic);
    char option[] = "--help";
    return command ? command->run(2, (char *[]){topic, option, NULL}) : refuse(subcommands, topic);
}

int cli_dispatch(const struct subcommand *subcommands, int argc, char **argv) {
    if (argc < 2) {
        print_help(stderr, subcommands);
        return EXIT_USAGE;
    }
    const char *name = argv[1];
    if (text_equal(name, "--help") || text_equal(name, "-h") || text_equal(name, "help"))
        return answer_help(subcommands, argv[2]);
    if (text_equal(name, "--version")) {
        puts("rfid2mqtt " RFID2MQTT_VERSION);
        return EXIT_DONE;
    }
    const struct subcommand *command = find(subcommands, name);
    return command ? command->run(argc - 1, argv + 1) : refuse(subcommands, name);
}

int cli_run_with_options(const struct cli_usage *usage, int argc, char **argv,
                         int (*run)(const struct value *options)) {
    int exit_status;
    struct value *options = options_parse(usage, argc, argv, &exit_status);
    if (options)
        exit_status = run(options);
    value_free(options);
    return exit_status;
}
