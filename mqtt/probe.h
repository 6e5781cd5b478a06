/* Finds out why a broker cannot be reached, by taking the steps that Paho takes one at a time.
 * Paho itself says "TCP/TLS connect failure" for nearly everything. */
#pragma once

#include "base/waker.h"
#include "mqtt/config.h"
#include "mqtt/fault.h"

#include <sys/socket.h>

#define ADDRESSES_PER_FAMILY 3

struct probe_address {
    struct sockaddr_storage address;
    socklen_t size;
};

struct probe {
    const struct mqtt_config *config;
    const struct mqtt_url *url;
    const char *key_password;
    const struct waker *cancel; /* ends any wait but the look-up's, and is left set */
    struct probe_address addresses[2 * ADDRESSES_PER_FAMILY];
    size_t address_count;
    size_t chosen; /* the first, until another is found to answer */
};

/* Fills in the addresses, IPv4 first. TLS and WebSocket need Paho to be given the name, so they get
 * only the address that it will choose. It blocks for as long as the resolver likes. */
bool probe_look_up(struct probe *probe, struct mqtt_fault *fault);
/* Connects to each address until one answers, shakes hands if the URL has TLS, and hangs up. No
 * login is sent. The fault is the first address's. */
bool probe_transport(struct probe *probe, int timeout_ms, struct mqtt_fault *fault);
/* A new URL for Paho, with the chosen address in place of a name that has several. */
char *probe_target(const struct probe *probe);
