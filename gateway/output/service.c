#include "gateway/output/service.h"

#include "base/json_writer.h"
#include "base/memory.h"
#include "base/text.h"
#include "config/json.h"
#include "gateway/output/registry.h"
#include "topics/topics.h"

#include <ctype.h>
#include <stdlib.h>

#define MAX_REQUEST_ID_BYTES 64

struct output_service *service_new(const struct mqtt_config *broker, const char *gateway) {
    const struct output *output = output_of_profile(broker->profile->name);
    if (!output)
        return NULL;
    struct output_service *service = memory_new(sizeof *service);
    service->output = output;
    service->gateway = text_copy(gateway);
    service->client_id = text_copy(broker->client_id ? broker->client_id : gateway);
    service->command_topic = topic_text(&(struct topic){broker->prefix, gateway, .leaf = "cmd"});
    service->memory = value_new_record();
    return service;
}

void service_free(struct output_service *service) {
    if (!service)
        return;
    free(service->gateway);
    free(service->client_id);
    free(service->command_topic);
    value_free(service->memory);
    buffer_free(&service->rewritten.topic);
    buffer_free(&service->rewritten.payload);
    buffer_free(&service->rewritten.correlation);
    free(service);
}

static struct output_rewritten *clear_rewritten(struct output_service *service) {
    struct output_rewritten *out = &service->rewritten;
    out->topic.size = 0;
    out->payload.size = 0;
    out->correlation.size = 0;
    out->data_points = 0;
    return out;
}

bool service_outbound(struct output_service *service, const struct output_message *message,
                      struct mqtt_message *published) {
    if (!service) {
        *published = message->usual;
        return true;
    }
    struct output_rewritten *out = clear_rewritten(service);
    if (!message->leaf || !service->output->rewrite(service, message, out))
        return false;
    *published = (struct mqtt_message){
        .topic = buffer_text(&out->topic),
        .payload = buffer_bytes(&out->payload),
        .data_points = out->data_points,
        .original = {message->usual.topic, message->usual.payload.size},
    };
    return true;
}

bool service_inbound(struct output_service *service, const struct mqtt_message *received,
                     struct mqtt_message *command) {
    if (!service) {
        *command = *received;
        return true;
    }
    struct output_rewritten *out = clear_rewritten(service);
    if (!service->output->read_command(service, received, out))
        return false;
    *command = (struct mqtt_message){.topic = service->command_topic,
                                     .payload = buffer_bytes(&out->payload),
                                     .retain = received->retain,
                                     .correlation = buffer_bytes(&out->correlation)};
    return true;
}

bool service_is_request_id(struct bytes id) {
    for (size_t i = 0; i < id.size; i++)
        if (!isalnum(id.data[i]) && id.data[i] != '-')
            return false;
    return id.size > 0 && id.size <= MAX_REQUEST_ID_BYTES;
}

struct value *service_parse_call(struct bytes payload) {
    struct error ignored;
    return json_parse_message(payload, payload.size, &ignored);
}

void service_write_command(const char *operation, const char *reader, const struct value *params,
                           struct buffer *out) {
    bool is_empty = !params || value_is(params, VALUE_NULL);
    struct value *request = is_empty ? value_new_record() : value_copy(params);
    if (value_is(request, VALUE_RECORD) && operation)
        value_put_text(request, "op", operation);
    if (value_is(request, VALUE_RECORD) && reader)
        value_put_text(request, "reader", reader);
    json_write_value(out, request);
    value_free(request);
}
