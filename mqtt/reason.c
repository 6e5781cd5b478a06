#include "mqtt/reason.h"

#include "base/memory.h"

struct reason {
    int code;
    const char *words;
    bool is_about_login;
};

/* Codes below 0x80 are those of a 3.1.1 CONNACK. */
static const struct reason reasons[] = {
    {.code = 0x00, .words = "normal disconnection"},
    {.code = 0x01, .words = "it does not speak this MQTT version; check mqtt.version"},
    {.code = 0x02, .words = "client id or keep-alive not accepted"},
    {.code = 0x03, .words = "server unavailable"},
    {.code = 0x04, .words = "bad user name or password", .is_about_login = true},
    {.code = 0x05, .words = "not authorised", .is_about_login = true},
    {.code = 0x80, .words = "unspecified error; see the broker's log"},
    {.code = 0x81, .words = "malformed packet"},
    {.code = 0x82, .words = "protocol error"},
    {.code = 0x83, .words = "implementation specific error, such as a limit of the service"},
    {.code = 0x84, .words = "it does not speak this MQTT version; check mqtt.version"},
    {.code = 0x85, .words = "client id not accepted; check mqtt.client_id"},
    {.code = 0x86, .words = "bad user name or password", .is_about_login = true},
    {.code = 0x87, .words = "not authorised", .is_about_login = true},
    {.code = 0x88, .words = "server unavailable"},
    {.code = 0x89, .words = "server busy"},
    {.code = 0x8A, .words = "banned", .is_about_login = true},
    {.code = 0x8B, .words = "server shutting down"},
    {.code = 0x8C, .words = "bad authentication method", .is_about_login = true},
    {.code = 0x8D, .words = "keep-alive timeout"},
    {.code = 0x8E, .words = "session taken over"},
    {.code = 0x8F, .words = "topic filter not accepted"},
    {.code = 0x90, .words = "topic not accepted"},
    {.code = 0x91, .words = "packet id in use"},
    {.code = 0x92, .words = "packet id not found"},
    {.code = 0x93, .words = "too many messages in flight"},
    {.code = 0x94, .words = "topic alias not accepted"},
    {.code = 0x95, .words = "packet too large; lower mqtt.max_payload_bytes"},
    {.code = 0x96, .words = "message rate too high; lower mqtt.max_publishes_per_s"},
    {.code = 0x97, .words = "quota exceeded"},
    {.code = 0x98, .words = "administrative action"},
    {.code = 0x99, .words = "payload format not accepted"},
    {.code = 0x9A, .words = "retained messages not supported; set mqtt.retain to false"},
    {.code = 0x9B, .words = "it takes only QoS 0, so delivery could not be confirmed"},
    {.code = 0x9C, .words = "use another server"},
    {.code = 0x9D, .words = "server moved"},
    {.code = 0x9E, .words = "shared subscriptions not supported"},
    {.code = 0x9F, .words = "connection rate exceeded"},
    {.code = 0xA0, .words = "maximum connect time"},
    {.code = 0xA1, .words = "subscription ids not supported"},
    {.code = 0xA2, .words = "wildcard subscriptions not supported"},
};

static struct reason reason_of(int code) {
    for (size_t i = 0; i < COUNT_OF(reasons); i++)
        if (reasons[i].code == code)
            return reasons[i];
    return (struct reason){.code = code, .words = "no reason given"};
}

static const char *login_advice(const struct mqtt_config *config) {
    if (config->shared_access_key || config->shared_access_key_file)
        return "check the device id, its key and this machine's clock";
    if (config->username || config->password || config->password_file)
        return "check mqtt.username, the password and what the broker allows this client";
    if (config->tls.cert_file)
        return "check what the broker allows this certificate and client id";
    return "the broker wants a login; set mqtt.username and mqtt.password";
}

void reason_for_connect(int code, const struct mqtt_config *config, struct mqtt_fault *fault) {
    struct reason reason = reason_of(code);
    if (reason.is_about_login)
        mqtt_fault_set(fault, MQTT_FAULT_BAD_LOGIN, "%s (0x%02X); %s", reason.words, code,
                       login_advice(config));
    else
        mqtt_fault_set(fault, MQTT_FAULT_BROKER_REFUSED, "%s (0x%02X)", reason.words, code);
}

void reason_for_silence(bool timed_out, const struct mqtt_config *config,
                        const struct mqtt_url *url, struct mqtt_fault *fault) {
    const char *advice = "is this an MQTT port, does it want mqtts:// or ws://, and does it take a "
                         "retained will on this gateway's topic?";
    if (url->websocket)
        advice = "does this port speak WebSocket, at this path and with this scheme?";
    else if (url->tls && config->profile->id == MQTT_PROFILE_AWS)
        advice = "is the certificate active, and does its policy allow this client id and will?";
    else if (url->tls)
        advice = "is this an MQTT port, and does the broker know this client?";
    mqtt_fault_set(fault, MQTT_FAULT_PROTOCOL, "the peer took the connection and %s; %s",
                   timed_out ? "stayed silent" : "closed it", advice);
}

void reason_for_loss(int code, const char *client_id, struct mqtt_fault *fault) {
    if (code == REASON_TAKEN_OVER)
        mqtt_fault_set(fault, MQTT_FAULT_TAKEN_OVER,
                       "another client connected as \"%s\"; give each gateway an id of its own",
                       client_id);
    else if (code < 0)
        mqtt_fault_set(fault, MQTT_FAULT_CONNECTION_LOST, "by the broker or the network");
    else
        mqtt_fault_set(fault, MQTT_FAULT_CONNECTION_LOST, "by the broker: %s (0x%02X)",
                       reason_of(code).words, code);
}

void reason_for_publish(int code, const char *topic, struct mqtt_fault *fault) {
    if (code == REASON_NOT_AUTHORISED)
        mqtt_fault_set(fault, MQTT_FAULT_NOT_AUTHORISED,
                       "the broker's access rules must let this client write to %s", topic);
    else
        mqtt_fault_set(fault, MQTT_FAULT_PUBLISH_REFUSED, "%s (0x%02X) on %s",
                       reason_of(code).words, code, topic);
}

void reason_for_subscribe(int code, const char *filter, struct mqtt_fault *fault) {
    mqtt_fault_set(fault, MQTT_FAULT_SUBSCRIBE_REFUSED,
                   "%s (0x%02X); the broker's access rules must let this client read %s",
                   reason_of(code).words, code, filter);
}
