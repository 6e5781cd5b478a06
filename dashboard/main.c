#include "dashboard/dashboard.h"

#include <stdio.h>

static const struct cli_option options[] = {
    {"config", 'c', "FILE", "A file with an mqtt block", "RFID2MQTT_CONFIG", false},
    {"broker", 0, "URL", "The broker, such as mqtt://localhost", "RFID2MQTT_BROKER", false},
    {"username", 0, "NAME", "The user name for the broker", "RFID2MQTT_USERNAME", false},
    {"password-file", 0, "FILE", "A file with its password", "RFID2MQTT_PASSWORD_FILE", false},
    {"listen", 0, "ADDR:PORT", "Where to serve (default: " DEFAULT_LISTEN ")",
     "RFID2MQTT_DASHBOARD_LISTEN", false},
    {"token-file", 0, "FILE", "A file with the access token", "RFID2MQTT_DASHBOARD_TOKEN_FILE",
     false},
    {"allow-host", 0, "NAME,...", "Host names to answer to, besides localhost and addresses",
     "RFID2MQTT_DASHBOARD_ALLOW_HOST", true},
    {"tls-cert", 0, "FILE", "Serve HTTPS with this PEM chain", "RFID2MQTT_DASHBOARD_TLS_CERT",
     false},
    {"tls-key", 0, "FILE", "Its key, unless it is in that file", "RFID2MQTT_DASHBOARD_TLS_KEY",
     false},
    {"read-only", 0, NULL, "Refuse every change", "RFID2MQTT_DASHBOARD_READ_ONLY", false},
    LOG_LEVEL_OPTION,
    {0},
};

static const struct cli_usage usage = {
    .command = "rfid2mqtt-dashboard",
    .synopsis = "(-c FILE | --broker URL) [OPTION...]",
    .summary = "Serves a web page and Prometheus metrics for every gateway on a broker.\n"
               "All data needs the token, from --token-file or " TOKEN_VARIABLE ".\n"
               "With neither, one is made and printed as a link.",
    .options = options,
};

static int run(const struct value *parsed, const struct source *source) {
    if (!source->path && !value_get(value_get(source->overrides, "mqtt"), "url"))
        return options_refuse(&usage, "give -c FILE or --broker URL");

    struct dashboard_settings settings;
    struct error error;
    int exit_status = EXIT_USAGE;
    if (settings_load(&settings, parsed, source, &error) == STATUS_OK)
        exit_status = dashboard_run(&settings, &error);
    if (exit_status != EXIT_DONE)
        fprintf(stderr, "%s: %s\n", usage.command, error.message);
    settings_free(&settings);
    return exit_status;
}

int main(int argc, char **argv) {
    return source_command(&usage, argc, argv, run);
}
