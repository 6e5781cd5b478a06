#include "config/client.h"

#include "config/credentials.h"
#include "config/identity.h"
#include "mqtt/client.h"

#include <stdlib.h>

static const struct param gateway_paths[] = {
    {.name = "state_dir", .type = PARAM_TEXT, .is_path = true},
    {0},
};

static const struct param blocks[] = {
    {.name = "mqtt", .type = PARAM_RECORD, .fields = mqtt_keys},
    {.name = "gateway", .type = PARAM_RECORD, .fields = gateway_paths},
    {0},
};

static enum status load_mqtt(struct client_config *config, struct error *error) {
    struct value *block = value_get(config->document, "mqtt");
    if (!block)
        return error_at(error, config->document->line, "mqtt.url is required");
    if (param_check_one(param_find(blocks, "mqtt"), block, "mqtt", error))
        return error->code;
    config->mqtt = mqtt_config_new(block, error);
    if (!config->mqtt)
        return error->code;
    if (!config->mqtt->profile->own_topics)
        return mqtt_config_check_files(config->mqtt, error);
    error_set(error, STATUS_INVALID_ARGUMENT,
              "%s passes no messages between clients; reach the gateway through its own API",
              config->mqtt->profile->name);
    return mqtt_config_locate_error(config->mqtt, "profile", error);
}

static enum status load(const struct source *source, struct client_config *config,
                        struct error *error) {
    config->document = source_read(source, blocks, error);
    if (!config->document)
        return error->code;
    if (load_mqtt(config, error))
        return source_locate(source, error);
    char *state_dir = identity_state_dir(config->document);
    credentials_use_stored(&config->mqtt, value_get(config->document, "mqtt"), state_dir);
    free(state_dir);
    struct error unknown;
    identity_find(config->document, &config->gateway_id, &unknown);
    return STATUS_OK;
}

enum status client_config_from_source(const struct source *source, struct client_config *config,
                                      struct error *error) {
    *config = (struct client_config){0};
    enum status status = load(source, config, error);
    if (status)
        client_config_free(config);
    return status;
}

void client_config_free(struct client_config *config) {
    value_free(config->document);
    if (config->mqtt)
        mqtt_config_free(config->mqtt);
    free(config->gateway_id);
    *config = (struct client_config){0};
}

void client_config_allow_large_payloads(struct client_config *config) {
    struct value *block = config->mqtt->block;
    size_t limit = config->mqtt->profile->max_payload_bytes;
    value_put_int(block, "max_payload_bytes", limit ? (int64_t)limit : MQTT_MAX_INBOUND_BYTES);
}
