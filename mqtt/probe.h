/* Finds out why a broker cannot be reached, by taking the steps that Paho takes one at a time.
 * Paho itself says "TCP/TLS connect failure" for nearly everything. */
#pragma once

#include "base/waker.h"
#include "mqtt/config.h"
#include "mqtt/fault.h"

#include <sys/socket.h>

struct probe {
    const struct mqtt_config *config;
    const struct mqtt_url *url;
    const char *key_password;
    const struct waker *cancel; /* ends any wait but the look-up's, and is left set */
    struct sockaddr_storage address;
    socklen_t address_size;
};

/* Fills in the address. It blocks for as long as the resolver likes. */
bool probe_look_up(struct probe *probe, struct mqtt_fault *fault);
/* Connects to the address, shakes hands if the URL has TLS, and hangs up. No login is sent. */
bool probe_transport(const struct probe *probe, int timeout_ms, struct mqtt_fault *fault);
