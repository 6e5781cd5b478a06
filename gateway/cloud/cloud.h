/* Adapters for the services that have topics of their own. The rest of the gateway goes on using
 * PREFIX/GATEWAY/..., and a service's remote calls reach it as commands. */
#pragma once

#include "mqtt/adapter.h"
#include "mqtt/config.h"

/* For mqtt_client_options. NULL where the profile needs none. Arguments are copied. */
struct mqtt_adapter *cloud_adapter_new(const struct mqtt_config *config, const char *gateway);
/* After its client. Accepts NULL. */
void cloud_adapter_free(struct mqtt_adapter *adapter);
/* How many times larger a payload can become on its way to that kind of broker. */
size_t cloud_payload_growth(const struct mqtt_profile *profile);
