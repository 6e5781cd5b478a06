#include "gateway/cli/cli.h"

#include "base/json_writer.h"
#include "base/log.h"
#include "base/text.h"
#include "config/credentials.h"
#include "gateway/lists/list_file.h"
#include "gateway/output/service.h"
#include "gateway/remote/preview.h"
#include "gateway/schema/payload_limit.h"
#include "gateway/schema/schema.h"
#include "mqtt/check.h"
#include "readers/registry.h"
#include "readers/transport/tcp.h"
#include "topics/topics.h"

#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

static const struct cli_option options[] = {
    SOURCE_OPTIONS,
    {.name = "connect", .help = "Also try each broker, and name the step that fails"},
    {.name = "keys", .help = "Print every key of the configuration as JSON, and check nothing"},
    {0},
};

static const struct cli_usage usage = {
    .command = "rfid2mqtt check",
    .synopsis = "-c FILE [--connect] [OPTION...]",
    .summary = "Validates the configuration and its list files, and prints what `run` would have\n"
               "in force, with secrets hidden. A running gateway does not notice.",
    .options = options,
};

/* A new topic at or below `topic` with a dot, if any of the gateway's topics has one; else NULL. */
static char *dotted_topic(const struct value *document, const char *topic) {
    if (strchr(topic, '.'))
        return text_copy(topic);
    const struct value *readers = value_get(document, "readers");
    for (size_t i = 0; i < readers->count; i++)
        if (strchr(readers->items[i]->key, '.'))
            return text_format("%s/%s", topic, readers->items[i]->key);
    const struct value *groups = document_get(document, "gateway", "groups");
    for (size_t i = 0; i < value_count(groups); i++)
        if (strchr(value_at(groups, i)->text, '.'))
            return text_format("%s/%s", topic, value_at(groups, i)->text);
    return NULL;
}

/* On a topic of its own, so that no consumer mistakes the test for a gateway's message. */
static bool try_brokers(const struct value *document, const struct mqtt_config *broker) {
    signal(SIGPIPE, SIG_IGN);
    const char *id = value_as_text(document_get(document, "gateway", "id"), "rfid2mqtt");
    char *topic = topic_text(&(struct topic){broker->prefix, id, .leaf = "check"});
    /* The clouds keep dots, and hang up on a subscription that their policy does not name. */
    char *dotted =
        broker->profile->id == MQTT_PROFILE_GENERIC ? dotted_topic(document, topic) : NULL;
    struct output_service *service = service_new(broker, id);
    struct mqtt_check check = {.client_id = id,
                               .rewrite_growth = service ? service->output->growth : 0,
                               .filters = service ? service->output->filters : NULL,
                               .dotted_topic = dotted};
    const struct output_message message = {
        .usual = {.topic = topic, .payload = bytes_of_text("{\"kind\":\"check\"}")},
        .leaf = "check"};
    service_outbound(service, &message, &check.message);
    bool passed = mqtt_check(broker, &check, stderr);
    free(dotted);
    service_free(service);
    free(topic);
    return passed;
}

/* Only warnings: the file may be meant for another machine. No port is opened, since a running
 * gateway may have it. */
static void warn_of_missing_ports(const struct value *readers) {
    for (size_t i = 0; i < value_count(readers); i++) {
        const struct value *reader = value_at(readers, i);
        const char *port = value_text(reader, "port", NULL);
        if (!port || transport_scheme_of(port) != PORT_DEVICE)
            continue;
        struct stat file;
        bool exists = stat(port, &file) == 0;
        bool is_missing = !exists && (errno == ENOENT || errno == ENOTDIR);
        struct error error;
        if (exists && !S_ISCHR(file.st_mode))
            log_warning("readers.%s.port: %s is not a serial port", reader->key, port);
        else if (is_missing && tcp_suggest_scheme(port, &error))
            log_warning("readers.%s.port: %s", reader->key, error.message);
        else if (is_missing)
            log_warning("readers.%s.port: %s does not exist on this machine, so the gateway would "
                        "wait for it; 'rfid2mqtt detect' lists the ports",
                        reader->key, port);
    }
}

static void warn_of_readers(const struct value *readers) {
    for (size_t i = 0; i < value_count(readers); i++) {
        const struct value *block = value_at(readers, i);
        struct error unused; /* the document has been checked */
        struct reader_config *config = registry_load_reader(block->key, block, &unused);
        struct value *warnings = config ? reader_config_warnings(config, config->driver) : NULL;
        for (size_t j = 0; j < value_count(warnings); j++)
            log_warning("%s", value_at(warnings, j)->text);
        value_free(warnings);
        reader_config_free(config);
    }
}

/* A gateway would start all the same, and wait for the file to be mended. */
static bool check_list_files(const struct value *lists) {
    bool passed = true;
    for (size_t i = 0; i < value_count(lists); i++) {
        const struct value *list = value_at(lists, i);
        const char *path = value_text(list, "file", NULL);
        struct error error;
        struct list_table *table = path ? list_file_read(path, NULL, &error) : NULL;
        if (path && !table) {
            log_error("lists.%s.file: %s", list->key, error.message);
            passed = false;
        }
        list_table_release(table);
    }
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
    struct value *document = preview_document(local);
    struct mqtt_config *broker = mqtt_config_new(value_get(document, "mqtt"), &error);
    credentials_use_stored(&broker, value_get(local, "mqtt"),
                           document_get(local, "gateway", "state_dir")->text);
    mqtt_config_warn(broker, LOG_LEVEL_WARNING);
    payload_limit_warn(document);
    warn_of_missing_ports(value_get(document, "readers"));
    warn_of_readers(value_get(document, "readers"));
    bool are_lists_readable = check_list_files(value_get(document, "lists"));
    print_and_free(document_show(document));
    bool passed = !value_get(parsed, "connect") || try_brokers(document, broker);
    mqtt_config_free(broker);
    value_free(document);
    value_free(local);
    if (!are_lists_readable)
        return EXIT_USAGE;
    return passed ? EXIT_DONE : EXIT_FAILED;
}

int cli_check(int argc, char **argv) {
    return source_command(&usage, argc, argv, check);
}
