#include "base/options.h"

#include "base/memory.h"
#include "base/suggestion.h"

#include <getopt.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define MAX_OPTIONS 64
#define FIRST_LONG_CODE 256

enum {
    CODE_HELP = 'h',
    CODE_VERSION = FIRST_LONG_CODE + MAX_OPTIONS,
};

static const struct cli_option no_options[] = {{0}};

static const struct cli_option *options_of(const struct cli_usage *usage) {
    return usage->options ? usage->options : no_options;
}

static void print_option(const struct cli_option *option) {
    char letter[] = {'-', option->letter, ',', '\0'};
    char form[64];
    snprintf(form, sizeof form, "%3s --%s %s", option->letter ? letter : "", option->name,
             option->argument ? option->argument : "");
    printf("  %-26s  %s", form, option->help); /* the manual page splits at two spaces */
    if (option->variable)
        printf(" [%s]", option->variable);
    putchar('\n');
}

static void print_help(const struct cli_usage *usage) {
    printf("Usage: %s %s\n\n%s\n\nOptions:\n", usage->command, usage->synopsis, usage->summary);
    for (const struct cli_option *option = options_of(usage); option->name; option++)
        print_option(option);
    print_option(&(struct cli_option){.name = "help", .letter = 'h', .help = "Show this help"});
    print_option(&(struct cli_option){.name = "version", .help = "Show the version"});
}

int options_refuse(const struct cli_usage *usage, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    fprintf(stderr, "%s: ", usage->command);
    vfprintf(stderr, format, arguments);
    fprintf(stderr, "\nUsage: %s %s\nSee '%s --help'.\n", usage->command, usage->synopsis,
            usage->command);
    va_end(arguments);
    return EXIT_USAGE;
}

static void fill_getopt_tables(const struct cli_option *options, struct option *longs,
                               struct buffer *letters) {
    int count = 0;
    buffer_add_text(letters, ":h");
    for (; count < MAX_OPTIONS && options[count].name; count++) {
        const struct cli_option *option = &options[count];
        longs[count] = (struct option){option->name, option->argument != NULL, NULL,
                                       option->letter ? option->letter : FIRST_LONG_CODE + count};
        if (option->letter)
            buffer_printf(letters, "%c%s", option->letter, option->argument ? ":" : "");
    }
    longs[count] = (struct option){"help", no_argument, NULL, CODE_HELP};
    longs[count + 1] = (struct option){"version", no_argument, NULL, CODE_VERSION};
}

static void store(struct value *parsed, const struct cli_option *option, const char *text) {
    struct value *item = option->argument ? value_new_text(text) : value_new_bool(true);
    if (!option->repeats) {
        value_put(parsed, option->name, item);
        return;
    }
    struct value *list = value_get(parsed, option->name);
    value_append(list ? list : value_put(parsed, option->name, value_new_list()), item);
}

static const struct cli_option *option_of_code(const struct cli_option *options, int code) {
    if (code >= FIRST_LONG_CODE)
        return &options[code - FIRST_LONG_CODE];
    while (options->letter != code)
        options++;
    return options;
}

static int refuse_option(const struct cli_usage *usage, const char *word) {
    /* getopt sets `optopt` for a letter, and for a switch that was given a value. */
    if (optopt && strncmp(word, "--", 2) == 0 && strchr(word, '='))
        return options_refuse(usage, "%.*s takes no value", (int)strcspn(word, "="), word);
    if (optopt)
        return options_refuse(usage, "unknown option -%c", optopt);
    char *given = memory_copy(word, strcspn(word, "="));
    struct suggestion likely = {.given = given + strspn(given, "-")};
    for (const struct cli_option *option = options_of(usage); option->name; option++)
        suggestion_offer(&likely, option->name);
    if (likely.name)
        options_refuse(usage, "unknown option %s; did you mean --%s?", given, likely.name);
    else
        options_refuse(usage, "unknown option %s", given);
    free(given);
    return EXIT_USAGE;
}

/* Returns false, with the exit status set, if the program is to end: after help or an error. */
static bool take_option(const struct cli_usage *usage, int code, const char *word,
                        struct value *parsed, int *exit_status) {
    *exit_status = EXIT_DONE;
    if (code == CODE_HELP)
        print_help(usage);
    else if (code == CODE_VERSION)
        printf("%.*s %s\n", (int)strcspn(usage->command, " "), usage->command, RFID2MQTT_VERSION);
    else if (code == ':')
        *exit_status = options_refuse(usage, "%s needs a value", word);
    else if (code == '?')
        *exit_status = refuse_option(usage, word);
    else
        store(parsed, option_of_code(options_of(usage), code), optarg);
    return code != CODE_HELP && code != CODE_VERSION && *exit_status == EXIT_DONE;
}

static bool turns_switch_off(const char *text) {
    return !strcmp(text, "0") || !strcasecmp(text, "false") || !strcasecmp(text, "no") ||
           !strcasecmp(text, "off");
}

static void take_variables(const struct cli_option *options, struct value *parsed) {
    for (; options->name; options++) {
        const char *text = options->variable ? getenv(options->variable) : NULL;
        if (!text || !*text || value_get(parsed, options->name))
            continue;
        if (options->argument || !turns_switch_off(text))
            store(parsed, options, text);
    }
}

static int take_operands(const struct cli_usage *usage, char **words, size_t count,
                         struct value *parsed) {
    if (count < usage->min_operands)
        return options_refuse(usage, "an argument is missing");
    if (count > usage->max_operands)
        return options_refuse(usage, "unexpected argument '%s'", words[usage->max_operands]);
    struct value *operands = value_put(parsed, "operands", value_new_list());
    for (size_t i = 0; i < count; i++)
        value_append(operands, value_new_text(words[i]));
    return EXIT_DONE;
}

struct value *options_parse(const struct cli_usage *usage, int argc, char **argv,
                            int *exit_status) {
    struct option longs[MAX_OPTIONS + 3] = {{0}};
    struct buffer letters = {0};
    fill_getopt_tables(options_of(usage), longs, &letters);
    struct value *parsed = value_new_record();
    bool proceed = true;
    optind = 0;
    for (int code;
         proceed && (code = getopt_long(argc, argv, buffer_text(&letters), longs, 0)) > 0;)
        proceed = take_option(usage, code, argv[optind - 1], parsed, exit_status);
    buffer_free(&letters);
    if (proceed) {
        take_variables(options_of(usage), parsed);
        *exit_status = take_operands(usage, argv + optind, (size_t)(argc - optind), parsed);
        if (*exit_status == EXIT_DONE)
            return parsed;
    }
    value_free(parsed);
    return NULL;
}
