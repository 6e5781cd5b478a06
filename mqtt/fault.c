#include "mqtt/fault.h"

#include <stdarg.h>
#include <stdio.h>

static const struct {
    const char *name;
    const char *words;
} kinds[] = {
    [MQTT_FAULT_NONE] = {"none", "planned"},
    [MQTT_FAULT_LOCAL_FILE] = {"local_file", "local file"},
    [MQTT_FAULT_NAME_LOOKUP] = {"name_lookup", "name look-up"},
    [MQTT_FAULT_REFUSED] = {"refused", "connection refused"},
    [MQTT_FAULT_UNREACHABLE] = {"unreachable", "unreachable"},
    [MQTT_FAULT_TLS] = {"tls", "TLS handshake"},
    [MQTT_FAULT_UNTRUSTED_CA] = {"untrusted_ca", "untrusted CA"},
    [MQTT_FAULT_WRONG_HOST_NAME] = {"wrong_host_name", "wrong host name"},
    [MQTT_FAULT_CERTIFICATE_EXPIRED] = {"certificate_expired",
                                        "expired certificate or wrong clock"},
    [MQTT_FAULT_CLIENT_CERTIFICATE] = {"client_certificate", "client certificate wanted"},
    [MQTT_FAULT_PROTOCOL] = {"protocol", "no MQTT answer"},
    [MQTT_FAULT_BAD_LOGIN] = {"bad_login", "bad login"},
    [MQTT_FAULT_BROKER_REFUSED] = {"broker_refused", "turned away by the broker"},
    [MQTT_FAULT_PUBLISH_REFUSED] = {"publish_refused", "publish refused"},
    [MQTT_FAULT_SUBSCRIBE_REFUSED] = {"subscribe_refused", "subscription refused"},
    [MQTT_FAULT_TOPIC_CHANGED] = {"topic_changed", "topic changed by the broker"},
    [MQTT_FAULT_CONNECTION_LOST] = {"connection_lost", "connection closed"},
    [MQTT_FAULT_NO_ACKNOWLEDGEMENT] = {"no_acknowledgement", "no acknowledgement"},
    [MQTT_FAULT_TAKEN_OVER] = {"taken_over", "session taken over"},
    [MQTT_FAULT_NOT_AUTHORISED] = {"not_authorised", "publish not authorised"},
};

const char *mqtt_fault_name(enum mqtt_fault_kind kind) {
    return kinds[kind].name;
}

bool mqtt_fault_set(struct mqtt_fault *fault, enum mqtt_fault_kind kind, const char *format, ...) {
    fault->kind = kind;
    int used = snprintf(fault->message, sizeof fault->message, "%s: ", kinds[kind].words);
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(fault->message + used, sizeof fault->message - (size_t)used, format, arguments);
    va_end(arguments);
    return false;
}
