/* The options with which a command names its broker and its login. */
#pragma once

#include "config/client.h"

/* Rows for the option table. */
// clang-format off
#define BROKER_OPTIONS \
    {"config", 'c', "FILE", "Use the broker that this file names", "RFID2MQTT_CONFIG", false}, \
    {"broker", 0, "URL", "Use this broker, such as mqtt://localhost", "RFID2MQTT_BROKER", false}, \
    {"username", 0, "NAME", "The user name for the broker", "RFID2MQTT_USERNAME", false}, \
    {"password-file", 0, "FILE", "A file with the password for the broker", "RFID2MQTT_PASSWORD_FILE", false}
// clang-format on

/* On wrong usage these print why, and return false. */

/* A command that could work on a port instead says so with `takes_port`. */
bool broker_options_load(const struct cli_usage *usage, const struct value *options,
                         bool takes_port, struct client_config *config);
/* Whether it can be a gateway, group or reader in a topic. */
bool broker_options_check_name(const char *name);
