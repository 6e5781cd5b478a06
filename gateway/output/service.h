/* A service output at work for one set of broker settings. The rest of the gateway goes on using
 * its usual topics, and the service's remote calls reach it as commands. Not thread-safe. */
#pragma once

#include "gateway/output/output.h"
#include "mqtt/config.h"

struct output_service {
    const struct output *output;
    char *gateway;
    char *client_id;
    char *command_topic;  /* the gateway's usual one */
    struct value *memory; /* a record for the output's own use */
    struct output_rewritten rewritten;
};

/* NULL for a broker that takes the usual topics. Arguments are copied. */
struct output_service *service_new(const struct mqtt_config *broker, const char *gateway);
/* Accepts NULL. */
void service_free(struct output_service *service);

/* These two accept a NULL service, which changes nothing. What they give holds until the next call
 * of either. False means that there is no message to publish, or to hand over. */
bool service_outbound(struct output_service *service, const struct output_message *message,
                      struct mqtt_message *published);
bool service_inbound(struct output_service *service, const struct mqtt_message *received,
                     struct mqtt_message *command);

/* For the outputs' read_command. */

/* Whether the text can be put into a topic as a service's request id. */
bool service_is_request_id(struct bytes id);
/* NULL if it is not JSON. */
struct value *service_parse_call(struct bytes payload);
/* Writes a command's payload. `params` is the request without its "op"; absent or null, it is
 * empty. `reader` may be NULL. */
void service_write_command(const char *operation, const char *reader, const struct value *params,
                           struct buffer *out);
