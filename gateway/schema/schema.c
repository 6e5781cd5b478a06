#include "gateway/schema/schema.h"

#include "base/memory.h"
#include "base/text.h"
#include "config/identity.h"
#include "gateway/commands/config.h"
#include "gateway/homeassistant/config.h"
#include "gateway/lists/config.h"
#include "gateway/outbox/outbox.h"
#include "gateway/passes/config.h"
#include "gateway/rules/config.h"
#include "gateway/schema/all_readers.h"
#include "gateway/schema/payload_limit.h"
#include "gateway/schema/reports.h"
#include "mqtt/config.h"
#include "readers/registry.h"
#include "readers/worker/pool.h"
#include "topics/templates.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

static const struct param text_item = {.type = PARAM_TEXT};

static const struct param gateway_keys[] = {
    {"id", PARAM_TEXT,
     "The gateway's name in topics (default: the client certificate's common name, else a random "
     "id kept in state_dir)",
     .optional = true, .local_only = true},
    {"state_dir", PARAM_TEXT,
     "Folder for the outbox and all else that is kept (default: systemd's state directory, else "
     "the usual place for root or the user)",
     .min = 1, .max = 2048, .optional = true, .is_path = true},
    {"groups", PARAM_LIST, "Groups whose commands and desired configuration the gateway follows",
     .max = MAX_GROUPS, .item = &text_item, .optional = true, .local_only = true},
    {"health_s", PARAM_INT, "Time between health messages", "s", .min = 1, .max = 86400,
     .fallback = "30"},
    {0},
};

static const struct param remote_keys[] = {
    {"enabled", PARAM_BOOL, "Take configuration from config.patch and the desired topics",
     .fallback = "true"},
    {"broker", PARAM_BOOL, "Let it change the mqtt block", .fallback = "false"},
    {"ports", PARAM_LIST, "Ports that it may give a reader; * stands for anything but /",
     .max = MAX_READERS, .item = &text_item,
     .fallback = "/dev/ttyUSB*,/dev/ttyACM*,/dev/serial/by-id/*,/dev/serial/by-path/*"},
    {"trial_s", PARAM_INT, "Time that new broker settings have to prove themselves", "s", .min = 1,
     .max = 3600, .fallback = "20"},
    {0},
};

static const struct param reader_block_keys[] = {
    {.type = PARAM_INCLUDE, .fields = reader_keys},
    {"reports", PARAM_RECORD, "Overrides the top-level reports, key by key",
     .fields = reader_reports_block_keys, .optional = true},
    {"pass", PARAM_RECORD, "One event for all that passes a door, or is in a cabinet",
     .fields = pass_keys, .optional = true},
    {0},
};

static const struct param reader_block = {.type = PARAM_RECORD, .fields = reader_block_keys};

const struct param document_keys[] = {
    {"gateway", PARAM_RECORD, "The gateway itself", .fields = gateway_keys, .fallback = "{}"},
    {"mqtt", PARAM_RECORD, "The broker, and how to reach it", .fields = mqtt_keys,
     .fallback = "{}"},
    {"outbox", PARAM_RECORD, "Where reports wait for the broker", .fields = outbox_keys,
     .fallback = "{}", .local_only = true},
    {"reports", PARAM_RECORD, "Which reads are published, and how", .fields = reports_block_keys,
     .fallback = "{}"},
    {"presence", PARAM_RECORD, "Arrivals, moves and departures; off without this block",
     .fields = presence_block_keys, .optional = true},
    {"lists", PARAM_MAP, "Lists of tags, by name", .max = MAX_LISTS, .item = &list_block,
     .optional = true},
    {"rules", PARAM_MAP, "What to do about a tag or a pass, by name", .max = MAX_RULES,
     .item = &rule_block, .optional = true},
    {"homeassistant", PARAM_RECORD, "Show the gateway and its readers in Home Assistant",
     .fields = homeassistant_keys, .optional = true},
    {"commands", PARAM_RECORD, "What commands may do", .fields = commands_keys, .fallback = "{}",
     .local_only = true},
    {"remote", PARAM_RECORD, "What remote configuration may do", .fields = remote_keys,
     .fallback = "{}", .local_only = true},
    {"readers", PARAM_MAP, "The readers, by name", .max = MAX_READERS, .item = &reader_block,
     .fallback = "{}"},
    {0},
};

struct value *document_get(const struct value *document, const char *block, const char *key) {
    return value_get(value_get(document, block), key);
}

static enum status check_name(const char *name, const char *path, int line, struct error *error) {
    if (text_is_name(name))
        return STATUS_OK;
    return error_at(error, line,
                    "%s: \"%.80s\" is not a name; use up to 64 letters, digits, '-', '_' and '.'",
                    path, name);
}

static enum status check_gateway_names(const struct value *document, struct error *error) {
    const struct value *id = document_get(document, "gateway", "id");
    if (id && check_name(id->text, "gateway.id", id->line, error))
        return error->code;
    const struct value *groups = document_get(document, "gateway", "groups");
    for (size_t i = 0; i < value_count(groups); i++) {
        const struct value *group = value_at(groups, i);
        if (check_name(group->text, "gateway.groups", group->line, error))
            return error->code;
        for (size_t earlier = 0; earlier < i; earlier++) {
            if (value_equal(value_at(groups, earlier), group))
                return error_at(error, group->line, "gateway.groups: \"%s\" is there twice",
                                group->text);
        }
    }
    return STATUS_OK;
}

static enum status check_reader_names(const struct value *readers, struct error *error) {
    for (size_t i = 0; i < readers->count; i++) {
        const struct value *reader = readers->items[i];
        if (check_name(reader->key, "readers", reader->line, error))
            return error->code;
        if (topic_word_is_reserved(reader->key))
            return error_at(error, reader->line,
                            "readers.%s: that word ends a topic, so it cannot name a reader",
                            reader->key);
    }
    return STATUS_OK;
}

static void lower_case(struct value *text) {
    for (size_t i = 0; text && i < text->size; i++)
        text->text[i] = (char)tolower((unsigned char)text->text[i]);
}

/* These choices depend on the drivers, so the tables have them as text. They are put in lower case
 * here, so that another spelling does not count as a change. */
static void lower_case_choices(const struct value *readers) {
    for (size_t i = 0; i < readers->count; i++) {
        lower_case(value_get(readers->items[i], "driver"));
        lower_case(document_get(readers->items[i], "settings", "region"));
    }
}

/* Ports are shown and logged. This comes before the checks whose errors quote them. */
static enum status check_ports_have_no_login(const struct value *readers, struct error *error) {
    for (size_t i = 0; i < readers->count; i++) {
        const struct value *port = value_get(readers->items[i], "port");
        if (strstr(port->text, "://") && strchr(port->text, '@'))
            return error_at(error, port->line, "readers.%s.port: a port takes no login",
                            readers->items[i]->key);
    }
    return STATUS_OK;
}

/* ThingsBoard's own guides give the access token as a user name with no password. It is sent the
 * same way from `password`, where it is hidden and stays with its host. */
static void treat_access_token_as_password(struct value *mqtt) {
    int profile = choice_code(mqtt_profile_choices, mqtt, "profile", MQTT_PROFILE_GENERIC);
    if (mqtt_profile_of((enum mqtt_profile_id)profile)->login == MQTT_LOGIN_ACCESS_TOKEN &&
        *value_text(mqtt, "username", "") && !*value_text(mqtt, "password", "") &&
        !*value_text(mqtt, "password_file", ""))
        value_put(mqtt, "password", value_take(mqtt, "username"));
}

static enum status check_mqtt(const struct value *document, bool with_files, struct error *error) {
    struct mqtt_config *mqtt = mqtt_config_new(value_get(document, "mqtt"), error);
    if (!mqtt)
        return error->code;
    enum status status = with_files ? mqtt_config_check_files(mqtt, error) : STATUS_OK;
    mqtt_config_free(mqtt);
    return status;
}

/* The checks that depend on the gateway's id. Until that is known, it is taken to be a random one.
 */
static enum status check_with_id(const struct value *document, struct error *error) {
    const char *id = value_as_text(document_get(document, "gateway", "id"), SAMPLE_GATEWAY);
    struct mqtt_config *mqtt = mqtt_config_new(value_get(document, "mqtt"), error);
    bool fails =
        !mqtt || homeassistant_config_check(document, mqtt, id, error) ||
        topic_templates_check(
            mqtt, id, value_get(document, "readers"),
            value_as_text(document_get(document, "homeassistant", "prefix"), NULL), error) ||
        payload_limit_check(document, error);
    mqtt_config_free(mqtt);
    return fails ? error->code : STATUS_OK;
}

enum status document_check(struct value *document, struct error *error) {
    if (all_readers_check(document, error))
        return error->code;
    all_readers_fill_in(document);
    homeassistant_config_add_presence(document);
    if (param_check(document_keys, document, "", error))
        return error->code;
    const struct value *readers = value_get(document, "readers");
    lower_case_choices(readers);
    treat_access_token_as_password(value_get(document, "mqtt"));
    if (check_gateway_names(document, error) || check_reader_names(readers, error) ||
        check_ports_have_no_login(readers, error) || check_mqtt(document, false, error) ||
        registry_check_readers(readers, error) || lists_config_check(document, error) ||
        reports_check(document, error) || passes_config_check(document, error) ||
        rules_config_check(document, error) ||
        commands_config_check(value_get(document, "commands"), error) ||
        check_with_id(document, error))
        return error->code;
    return STATUS_OK;
}

static enum status fill_in_identity(struct value *document, struct error *error) {
    char *id;
    enum status status = identity_find(document, &id, error);
    char *state_dir = identity_state_dir(document);
    struct value *gateway = value_get(document, "gateway");
    if (id && !value_get(gateway, "id"))
        value_put_text(gateway, "id", id);
    if (!value_get(gateway, "state_dir"))
        value_put_text(gateway, "state_dir", state_dir);
    free(state_dir);
    free(id);
    return status == STATUS_NOT_FOUND ? STATUS_OK : status;
}

struct value *document_load(const struct source *source, struct error *error) {
    struct value *document = source_read(source, document_keys, error);
    if (!document)
        return NULL;
    if (document_check(document, error) || check_mqtt(document, true, error) ||
        fill_in_identity(document, error) || check_with_id(document, error)) {
        source_locate(source, error);
        value_free(document);
        return NULL;
    }
    return document;
}
