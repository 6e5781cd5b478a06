/* Puts a failed TLS handshake into words. */
#pragma once

#include "mqtt/fault.h"
#include "mqtt/tls.h"

/* Call at once, on the same thread. `asked`: the broker asked for a client certificate. */
void tls_fault_explain(const SSL *ssl, const struct mqtt_config *config, const struct mqtt_url *url,
                       bool asked, struct mqtt_fault *fault);
