#include "mqtt/config.h"

#include "base/memory.h"
#include "base/text.h"
#include "mqtt/login.h"
#include "mqtt/tls.h"
#include "mqtt/topic.h"

#include <stdlib.h>
#include <string.h>

#define DEFAULT_TOKEN_LIFETIME_S 3600
#define LEVELS_AFTER_PREFIX 3 /* GATEWAY/READER/tags */

/* Empty text counts as absent, so that "${NAME:-}" can leave a key unset. */
static const char *text_of(const struct value *record, const char *key) {
    const char *text = value_text(record, key, "");
    return text[0] ? text : NULL;
}

static struct mqtt_tls_config load_tls(const struct value *tls) {
    return (struct mqtt_tls_config){
        .ca_file = text_of(tls, "ca_file"),
        .cert_file = text_of(tls, "cert_file"),
        .key_file = text_of(tls, "key_file"),
        .key_password = text_of(tls, "key_password"),
        .key_password_file = text_of(tls, "key_password_file"),
        .alpn = value_get(tls, "alpn"),
        .verify = value_bool(tls, "verify", true),
    };
}

static void load(struct mqtt_config *config) {
    const struct value *block = config->block;
    int profile = choice_code(mqtt_profile_choices, block, "profile", MQTT_PROFILE_GENERIC);
    config->profile = mqtt_profile_of((enum mqtt_profile_id)profile);
    config->version = (enum mqtt_version)choice_code(mqtt_version_choices, block, "version", 0);
    if (config->profile->only_3_1_1 && config->version == MQTT_VERSION_AUTO)
        config->version = MQTT_VERSION_3_1_1;
    if (config->profile->needs_5 && config->version == MQTT_VERSION_AUTO)
        config->version = MQTT_VERSION_5;
    config->prefix = value_text(block, "prefix", "");
    config->topics = value_get(block, "topics");
    config->client_id = text_of(block, "client_id");
    config->username = text_of(block, "username");
    config->password = text_of(block, "password");
    config->password_file = text_of(block, "password_file");
    config->shared_access_key = text_of(block, "shared_access_key");
    config->shared_access_key_file = text_of(block, "shared_access_key_file");
    config->tls = load_tls(value_get(block, "tls"));
    config->retain = value_bool(block, "retain", true) && !config->profile->no_retain;
    config->subscribe_qos = (int)value_int(block, "subscribe_qos", 1);
    config->keepalive_s = (int)value_int(block, "keepalive_s", 0);
    config->token_lifetime_s = (int)value_int(block, "token_lifetime_s", DEFAULT_TOKEN_LIFETIME_S);
    config->connect_timeout_ms = (int)value_int(block, "connect_timeout_ms", 0);
    config->ack_timeout_ms = (int)value_int(block, "ack_timeout_ms", 0);
    config->reconnect_min_ms = (int)value_int(block, "reconnect_min_ms", 0);
    config->reconnect_max_ms = (int)value_int(block, "reconnect_max_ms", 0);
    if (config->reconnect_min_ms > config->reconnect_max_ms)
        config->reconnect_min_ms = config->reconnect_max_ms;
    config->max_payload_bytes = (size_t)value_int(block, "max_payload_bytes", 0);
    config->max_publishes_per_s =
        (int)value_int(block, "max_publishes_per_s", config->profile->publishes_per_s);
    /* Under 3.1.1 no refusal would show that a guess was too high. */
    int safe_points =
        config->version == MQTT_VERSION_3_1_1 ? config->profile->fewest_data_points_per_s : 0;
    config->max_data_points_per_s = (int)value_int(block, "max_data_points_per_s", safe_points);
}

void mqtt_config_warn(const struct mqtt_config *config, enum log_level level) {
    if (config->profile->needs_5 && config->version == MQTT_VERSION_3_1_1)
        log_line(level,
                 "mqtt.version is 3.1.1, under which %s acknowledges messages that it drops, so "
                 "reports can be lost unseen; remove the key to use MQTT 5",
                 config->profile->name);
}

enum status mqtt_config_locate_error(const struct mqtt_config *config, const char *key,
                                     struct error *error) {
    const struct value *record = config->block;
    const char *name = key;
    if (strncmp(key, "tls.", 4) == 0) {
        record = value_get(record, "tls");
        name += 4;
    }
    const struct value *item = value_get(record, name);
    error->code = STATUS_INVALID_ARGUMENT;
    error->line = item && item->line ? item->line : config->block->line;
    return error_prefix(error, "mqtt.%s", key);
}

static enum status refuse(const struct mqtt_config *config, const char *key, const char *why,
                          struct error *error) {
    error_set(error, STATUS_INVALID_ARGUMENT, "%s", why);
    return mqtt_config_locate_error(config, key, error);
}

static enum status load_urls(struct mqtt_config *config, struct error *error) {
    const struct value *urls = value_get(config->block, "url");
    config->url_count = value_count(urls);
    for (size_t i = 0; i < config->url_count; i++) {
        const struct value *url = value_at(urls, i);
        if (mqtt_url_parse(value_as_text(url, ""), &config->urls[i], error) != STATUS_OK) {
            mqtt_config_locate_error(config, "url", error);
            error->line = url->line;
            return error->code;
        }
    }
    return STATUS_OK;
}

static enum status check_names(const struct mqtt_config *config, struct error *error) {
    const char *prefix = config->prefix;
    if (mqtt_topic_check(prefix, error) != STATUS_OK)
        return mqtt_config_locate_error(config, "prefix", error);
    if (prefix[0] == '/' || prefix[strlen(prefix) - 1] == '/' || strstr(prefix, "//"))
        return refuse(config, "prefix", "must have no slash at either end and no empty level",
                      error);
    if (text_starts_with(prefix, "$SYS") || text_starts_with(prefix, "$share"))
        return refuse(config, "prefix",
                      "$SYS and $share belong to the broker, which passes no message on there",
                      error);
    if (config->client_id && mqtt_text_check(config->client_id, error) != STATUS_OK)
        return mqtt_config_locate_error(config, "client_id", error);
    if (config->client_id && config->profile->login == MQTT_LOGIN_IOT_HUB &&
        strpbrk(config->client_id, "+#/"))
        return refuse(config, "client_id", "a device id stands in topics, so it has no +, # or /",
                      error);
    if (config->username && mqtt_text_check(config->username, error) != STATUS_OK)
        return mqtt_config_locate_error(config, "username", error);
    return STATUS_OK;
}

static enum status check_pairs(const struct mqtt_config *config, struct error *error) {
    const struct mqtt_tls_config *tls = &config->tls;
    if (config->password && config->password_file)
        return refuse(config, "password_file", "give either this or password", error);
    if (config->shared_access_key && config->shared_access_key_file)
        return refuse(config, "shared_access_key_file", "give either this or shared_access_key",
                      error);
    if (tls->key_password && tls->key_password_file)
        return refuse(config, "tls.key_password_file", "give either this or key_password", error);
    if (tls->key_file && !tls->cert_file)
        return refuse(config, "tls.key_file", "needs cert_file too", error);
    return STATUS_OK;
}

static enum status check_login(const struct mqtt_config *config, struct error *error) {
    enum mqtt_login_kind kind = config->profile->login;
    bool has_password = config->password || config->password_file;
    bool has_key = config->shared_access_key || config->shared_access_key_file;
    bool has_login = has_password || has_key || config->username || config->tls.cert_file;
    if (has_key && kind != MQTT_LOGIN_IOT_HUB)
        return refuse(config, "profile", "a shared access key needs profile azure-iot-hub", error);
    if (has_key && has_password)
        return refuse(config, "password", "give either this or a shared access key", error);
    if (kind == MQTT_LOGIN_IOT_HUB && !has_key && !has_password && !config->tls.cert_file)
        return refuse(config, "profile", "azure-iot-hub needs shared_access_key or tls.cert_file",
                      error);
    if (kind == MQTT_LOGIN_ACCESS_TOKEN && !has_login)
        return refuse(config, "profile", "thingsboard needs the access token as password", error);
    if ((kind == MQTT_LOGIN_CERTIFICATE || kind == MQTT_LOGIN_NAMED_CERTIFICATE) && !has_login)
        return refuse(config, "profile", "this service needs tls.cert_file", error);
    bool names_itself = kind != MQTT_LOGIN_AS_CONFIGURED && kind != MQTT_LOGIN_CERTIFICATE;
    if (has_password && !config->username && !names_itself && config->version != MQTT_VERSION_5)
        return refuse(config, config->password ? "password" : "password_file", "needs username too",
                      error);
    if (config->shared_access_key && !mqtt_is_shared_access_key(config->shared_access_key))
        return refuse(config, "shared_access_key",
                      "must be base64: only what follows SharedAccessKey= in a connection string",
                      error);
    return STATUS_OK;
}

static enum status check_profile(const struct mqtt_config *config, struct error *error) {
    const struct mqtt_profile *profile = config->profile;
    const char *key = NULL;
    if (profile->only_3_1_1 && config->version == MQTT_VERSION_5) {
        key = "version";
        error_set(error, STATUS_INVALID_ARGUMENT, "%s speaks only 3.1.1", profile->name);
    } else if (config->max_data_points_per_s && !profile->usual_data_points_per_s) {
        key = "max_data_points_per_s";
        error_set(error, STATUS_INVALID_ARGUMENT, "only profile thingsboard counts data points");
    } else if (profile->max_payload_bytes &&
               config->max_payload_bytes > profile->max_payload_bytes) {
        key = "max_payload_bytes";
        error_set(error, STATUS_INVALID_ARGUMENT, "%s takes at most %zu", profile->name,
                  profile->max_payload_bytes);
    } else if (profile->max_keepalive_s && config->keepalive_s > profile->max_keepalive_s) {
        key = "keepalive_s";
        error_set(error, STATUS_INVALID_ARGUMENT, "%s takes at most %d", profile->name,
                  profile->max_keepalive_s);
    } else if (config->keepalive_s < profile->min_keepalive_s) {
        key = "keepalive_s";
        error_set(error, STATUS_INVALID_ARGUMENT, "%s takes at least %d", profile->name,
                  profile->min_keepalive_s);
    } else if (profile->max_topic_levels && mqtt_topic_levels(config->prefix) >
                                                profile->max_topic_levels - LEVELS_AFTER_PREFIX) {
        key = "prefix";
        error_set(error, STATUS_INVALID_ARGUMENT, "%s leaves room for at most %zu levels here",
                  profile->name, profile->max_topic_levels - LEVELS_AFTER_PREFIX);
    }
    return key ? mqtt_config_locate_error(config, key, error) : STATUS_OK;
}

struct mqtt_config *mqtt_config_new(const struct value *block, struct error *error) {
    struct mqtt_config *config = memory_new(sizeof *config);
    config->block = value_copy(block);
    load(config);
    if (load_urls(config, error) != STATUS_OK || check_names(config, error) != STATUS_OK ||
        check_pairs(config, error) != STATUS_OK || check_login(config, error) != STATUS_OK ||
        check_profile(config, error) != STATUS_OK) {
        mqtt_config_free(config);
        return NULL;
    }
    return config;
}

struct mqtt_config *mqtt_config_copy(const struct mqtt_config *config) {
    struct mqtt_config *copy = memory_copy(config, sizeof *config);
    copy->block = value_copy(config->block);
    load(copy);
    return copy;
}

void mqtt_config_free(struct mqtt_config *config) {
    if (!config)
        return;
    value_free(config->block);
    free(config);
}

struct value *mqtt_block_hosts(const struct value *block) {
    struct value *hosts = value_new_list();
    struct value *urls = value_copy(value_get(block, "url"));
    struct error malformed;
    if (urls)
        param_check_one(param_find(mqtt_keys, "url"), urls, "", &malformed);
    for (size_t i = 0; i < value_count(urls); i++) {
        struct mqtt_url url;
        if (mqtt_url_parse(value_as_text(value_at(urls, i), ""), &url, &malformed))
            continue;
        char *host = text_format("%s:%d", url.host, url.port);
        value_append(hosts, value_new_text(host));
        free(host);
    }
    value_free(urls);
    return hosts;
}

static bool uses_tls(const struct mqtt_config *config) {
    for (size_t i = 0; i < config->url_count; i++)
        if (config->urls[i].tls)
            return true;
    return false;
}

enum status mqtt_config_check_files(const struct mqtt_config *config, struct error *error) {
    struct mqtt_login login;
    enum status status = mqtt_login_make(config, &config->urls[0], "any", &login, error);
    if (status == STATUS_OK && uses_tls(config))
        status = mqtt_tls_check_files(config, login.key_password, error);
    mqtt_login_free(&login);
    return status;
}
