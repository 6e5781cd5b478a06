/* The local configuration: a file, flags and their variables, or both. */
#pragma once

#include "base/options.h"
#include "base/param.h"

/* The name of the reader that --port makes. */
#define SINGLE_READER_NAME "reader"

/* Rows for the option table of a command that takes a configuration. */
// clang-format off
#define SOURCE_OPTIONS \
    {"config", 'c', "FILE", "The configuration file", "RFID2MQTT_CONFIG", false}, \
    {"port", 0, "PORT", "One reader's serial or network port", "RFID2MQTT_PORT", false}, \
    {"driver", 0, "NAME", "That reader's driver (default: auto)", "RFID2MQTT_DRIVER", false}, \
    {"broker", 0, "URL", "The broker, such as mqtt://localhost", "RFID2MQTT_BROKER", false}, \
    {"id", 0, "NAME", "The gateway's name in topics", "RFID2MQTT_ID", false}, \
    {"state-dir", 0, "DIR", "The folder for the outbox and other state", "RFID2MQTT_STATE_DIR", false}, \
    {"username", 0, "NAME", "The user name for the broker", "RFID2MQTT_USERNAME", false}, \
    {"password-file", 0, "FILE", "A file with the password for the broker", "RFID2MQTT_PASSWORD_FILE", false}
#define LOG_LEVEL_OPTION \
    {"log-level", 0, "LEVEL", "debug, info (default), warning or error", "RFID2MQTT_LOG_LEVEL", false}
// clang-format on

struct source {
    char *path;              /* of the file, or NULL */
    struct value *overrides; /* what the flags say, as a merge patch over the file */
};

/* From what options_parse() made of SOURCE_OPTIONS. An absent option is taken from its variable. */
void source_init(struct source *source, const struct value *options);
void source_free(struct source *source);
/* A new record, not yet checked: the file under the overrides. In the blocks that `table` names,
 * variables are expanded and paths made absolute. NULL on an error, which is already located. */
struct value *source_read(const struct source *source, const struct param *table,
                          struct error *error);
/* Puts the file and the line before the message of an error found in what source_read() gave. */
enum status source_locate(const struct source *source, struct error *error);
/* Whether it has a file, or else a port and a broker. */
bool source_is_complete(const struct source *source);

/* Parses a command line that has SOURCE_OPTIONS, and returns the exit status that `act` gives.
 * LOG_LEVEL_OPTION, where the command has it, is in force by then. */
int source_command(const struct cli_usage *usage, int argc, char **argv,
                   int (*act)(const struct value *options, const struct source *source));
