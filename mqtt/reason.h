/* MQTT's reason codes, as faults. */
#pragma once

#include "mqtt/config.h"
#include "mqtt/fault.h"

enum reason_code {
    REASON_FAILED = 0x80, /* the lowest refusal of MQTT 5, and the only one of a 3.1.1 SUBACK */
    REASON_SERVERS_OWN_ERROR = 0x83,
    REASON_UNSUPPORTED_VERSION = 0x84,
    REASON_NOT_AUTHORISED = 0x87,
    REASON_TAKEN_OVER = 0x8E,
    REASON_TOO_LARGE = 0x95,
    REASON_RATE_TOO_HIGH = 0x96,
    REASON_QUOTA_EXCEEDED = 0x97,
    REASON_NO_RETAIN = 0x9A,
    REASON_UNSUPPORTED_QOS = 0x9B,
};

void reason_for_connect(int code, const struct mqtt_config *config, struct mqtt_fault *fault);
/* For a peer that was reached, and hung up or said nothing. */
void reason_for_silence(bool timed_out, const struct mqtt_config *config,
                        const struct mqtt_url *url, struct mqtt_fault *fault);
/* A negative code: the broker gave none. */
void reason_for_loss(int code, const char *client_id, struct mqtt_fault *fault);
void reason_for_publish(int code, const char *topic, struct mqtt_fault *fault);
void reason_for_subscribe(int code, const char *filter, struct mqtt_fault *fault);
