/* One attempt on one broker, and the connection if it succeeds.
 *
 * Looking up a name, diagnosing, and making or destroying a Paho client can each block for seconds.
 * So each connection does them on a thread of its own, which sleeps while it is up. */
#pragma once

#include "mqtt/fault.h"
#include "mqtt/paho.h"

struct mqtt_connection;

/* All is copied. */
struct mqtt_connection_plan {
    const struct mqtt_config *config;
    size_t url_index;
    const char *client_id;
    const char *device; /* the client id without a role's suffix */
    struct mqtt_message will;
    int keepalive_s;
    bool expects_5;     /* so a hang-up is no reason to try 3.1.1, which hides refusals */
    bool expects_3_1_1; /* so one hang-up is reason enough */
    bool probe_first;   /* the last attempt failed, so this one probably will */
};

enum mqtt_connection_state {
    MQTT_CONNECTION_LOOKING_UP,
    MQTT_CONNECTION_CONNECTING,
    MQTT_CONNECTION_UP,
    MQTT_CONNECTION_FAILED,
};

struct mqtt_connection_result {
    struct mqtt_fault fault; /* if it failed; the rest is for one that is up */
    struct paho *paho;
    struct mqtt_inbox *inbox;
    enum mqtt_version version;
    struct connack_limits connack;
    int keepalive_s;
    int64_t renew_at_ms;
};

/* `waker` is woken when the connection is up or has failed, and then for each notice. */
struct mqtt_connection *mqtt_connection_start(const struct mqtt_connection_plan *plan,
                                              const struct waker *waker);
enum mqtt_connection_state mqtt_connection_state(struct mqtt_connection *connection);
/* Only once it is up or has failed. */
const struct mqtt_connection_result *
mqtt_connection_result(const struct mqtt_connection *connection);
/* Releases the connection and the waker, and waits until the monotonic deadline for DISCONNECT to
 * be sent. What is left to do then goes on in the background. */
void mqtt_connection_end(struct mqtt_connection *connection, bool send_will, int64_t deadline_ms);
