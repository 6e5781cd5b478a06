/* One Paho client, used for one connection. Only paho.c knows the library.
 *
 * Paho frees a message twice when a write meets a dead socket, and a client that connects again
 * then sends corrupt data. So it gets a clean session, no persistence and no second connection.
 * Every result comes as a notice in the inbox. */
#pragma once

#include "mqtt/config.h"
#include "mqtt/inbox.h"
#include "mqtt/login.h"

struct paho;

struct paho_request {
    const struct mqtt_config *config;
    const struct mqtt_url *url;
    const char *target; /* the URL as Paho is to have it */
    const struct mqtt_login *login;
    const char *client_id;
    enum mqtt_version version;
    int keepalive_s;
    struct mqtt_message will;
};

/* These two can block for seconds. Opening gives NULL if Paho refuses the request itself. */
struct paho *paho_open(const struct paho_request *request, struct mqtt_inbox *inbox,
                       struct error *error);
/* No notice is posted once this returns. */
void paho_close(struct paho *paho);

/* Holds back every paho_open until this client is closed, so that Paho's double free cannot hit
 * the next client's messages. It does not block. */
void paho_retire(struct paho *paho);

/* NOTICE_PUBACK or NOTICE_SUBACK follows with the token that these return, or else NOTICE_CLOSED.
 * A token is not unique: if the connection breaks during the call, Paho counts from 1 again while
 * earlier answers may still be in the inbox. An answer is for the oldest request of its kind. */
int paho_publish(struct paho *paho, const struct mqtt_message *message);
int paho_subscribe(struct paho *paho, const char *filter, int qos);
void paho_unsubscribe(struct paho *paho, const char *filter);
/* NOTICE_CLOSED follows. Only MQTT 5 can ask for the will to be sent all the same. */
void paho_disconnect(struct paho *paho, bool send_will);
