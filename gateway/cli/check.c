#include "gateway/cli/cli.h"

#include "base/json_writer.h"
#include "base/log.h"
#include "base/text.h"
#include "gateway/cloud/cloud.h"
#include "gateway/remote/remote.h"
#include "gateway/schema/schema.h"
#include "mqtt/check.h"

#include <signal.h>
#include <stdlib.h>

static const struct cli_option options[] = {
    SOURCE_OPTIONS,
    {.name = "connect", .help = "Also try each broker, and name the step that fails"},
    {.name = "keys", .help = "Print every key of the configuration as JSON, and check nothing"},
    {0},
};

static const struct cli_usage usage = {
    .command = "rfid2mqtt check",
    .synopsis = "-c FILE [--connect] [OPTION...]",
    .summary = "Validates the configuration, and prints what `run` would have in force, with\n"
               "secrets hidden. A running gateway does not notice.",
    .options = options,
};

/* On a topic of its own, so that no consumer mistakes the test for the gateway's word. */
static bool try_brokers(const struct value *document) {
    signal(SIGPIPE, SIG_IGN);
    struct error error;
    struct mqtt_config *broker = mqtt_config_new(value_get(document, "mqtt"), &error);
    const char *id = value_as_text(document_get(document, "gateway", "id"), "rfid2mqtt");
    char *topic = text_format("%s/%s/check", broker->prefix, id);
    const struct mqtt_message message = {.topic = topic,
                                         .payload = bytes_of_text("{\"kind\":\"check\"}")};
    struct mqtt_adapter *adapter = cloud_adapter_new(broker, id);
    const struct mqtt_client_options client = {.client_id = id, .adapter = adapter};
    bool passed = mqtt_check(broker, &client, &message, stderr);
    cloud_adapter_free(adapter);
    free(topic);
    mqtt_config_free(broker);
    return passed;
}

static void print_and_free(struct value *value) {
    json_print(stdout, value, true);
    fflush(stdout);
    value_free(value);
}

static int check(const struct value *parsed, const struct source *source) {
    if (value_get(parsed, "keys")) {
        print_and_free(param_describe(document_keys));
        return EXIT_DONE;
    }
    if (!source_is_complete(source))
        return options_refuse(&usage, "give -c FILE, or both --port and --broker");
    struct error error;
    struct value *local = document_load(source, &error);
    if (!local) {
        log_error("%s", error.message);
        return EXIT_USAGE;
    }
    struct value *document = remote_preview(local);
    print_and_free(document_show(document));
    bool passed = !value_get(parsed, "connect") || try_brokers(document);
    value_free(document);
    value_free(local);
    return passed ? EXIT_DONE : EXIT_FAILED;
}

int cli_check(int argc, char **argv) {
    return source_command(&usage, argc, argv, check);
}
