/* Why a broker could not be reached, or was lost. */
#pragma once

#include "base/error.h"

enum mqtt_fault_kind {
    MQTT_FAULT_NONE,
    MQTT_FAULT_LOCAL_FILE, /* a certificate, key or password file */
    MQTT_FAULT_NAME_LOOKUP,
    MQTT_FAULT_REFUSED,
    MQTT_FAULT_UNREACHABLE,
    MQTT_FAULT_TLS,
    MQTT_FAULT_UNTRUSTED_CA,
    MQTT_FAULT_WRONG_HOST_NAME,
    MQTT_FAULT_CERTIFICATE_EXPIRED, /* or not yet valid, or the clock is wrong */
    MQTT_FAULT_CLIENT_CERTIFICATE,  /* wanted, or not accepted */
    MQTT_FAULT_PROTOCOL,            /* the peer does not answer as an MQTT broker */
    MQTT_FAULT_BAD_LOGIN,
    MQTT_FAULT_BROKER_REFUSED,  /* any other refusal of the connection */
    MQTT_FAULT_NOT_AUTHORISED,  /* to publish */
    MQTT_FAULT_PUBLISH_REFUSED, /* for any other reason */
    MQTT_FAULT_SUBSCRIBE_REFUSED,
    MQTT_FAULT_TOPIC_CHANGED,
    MQTT_FAULT_CONNECTION_LOST,
    MQTT_FAULT_NO_ACKNOWLEDGEMENT,
    MQTT_FAULT_TAKEN_OVER, /* by another client with the same id */
};

struct mqtt_fault {
    enum mqtt_fault_kind kind;
    char message[512]; /* the step, the cause and what to do; never a secret */
};

/* As programs see it, such as "wrong_host_name". */
const char *mqtt_fault_name(enum mqtt_fault_kind kind);
/* Starts the message with the step in words. Returns false, for `return mqtt_fault_set(...)`. */
bool mqtt_fault_set(struct mqtt_fault *fault, enum mqtt_fault_kind kind, const char *format, ...)
    PRINTF_LIKE(3);
