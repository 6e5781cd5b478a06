/* The keys of the `mqtt` block. */
#include "mqtt/config.h"

const struct choice mqtt_version_choices[] = {
    {"auto", MQTT_VERSION_AUTO},
    {"5", MQTT_VERSION_5},
    {"3.1.1", MQTT_VERSION_3_1_1},
    {0},
};

static const struct param url_item = {.name = "url", .type = PARAM_TEXT};
static const struct param alpn_item = {.name = "alpn", .type = PARAM_TEXT, .min = 1, .max = 255};

static const struct param tls_keys[] = {
    {"ca_file", PARAM_TEXT, "PEM file of the authorities to trust in place of the system's",
     .optional = true, .is_path = true},
    {"cert_file", PARAM_TEXT, "PEM file of the client certificate, then any intermediates",
     .optional = true, .is_path = true},
    {"key_file", PARAM_TEXT, "PEM file of its private key, if that is not in cert_file",
     .optional = true, .is_path = true},
    {"key_password", PARAM_TEXT, "Password of an encrypted key", .optional = true, .secret = true},
    {"key_password_file", PARAM_TEXT, "File that holds the key's password", .optional = true,
     .is_path = true},
    {"alpn", PARAM_LIST, "Protocol names to offer in the handshake", .max = 8, .item = &alpn_item,
     .optional = true, .one_or_many = true},
    {"verify", PARAM_BOOL, "Check the broker's certificate and host name (default: true)",
     .optional = true, .local_only = true},
    {0},
};

const struct param mqtt_keys[] = {
    {"url", PARAM_LIST, "The broker: mqtt://, mqtts://, ws:// or wss://; or a list, tried in turn",
     .min = 1, .max = MQTT_MAX_URLS, .item = &url_item, .one_or_many = true},
    {"version", PARAM_CHOICE, "MQTT version; auto tries 5, then 3.1.1",
     .choices = mqtt_version_choices, .fallback = "auto"},
    {"profile", PARAM_CHOICE, "The kind of broker, which sets limits, login and topics",
     .choices = mqtt_profile_choices, .fallback = "generic"},
    {"prefix", PARAM_TEXT, "What every topic starts with", .min = 1, .max = 100,
     .fallback = "rfid"},
    {"client_id", PARAM_TEXT, "MQTT client id (default: the gateway's id)", .max = 128,
     .optional = true},
    {"username", PARAM_TEXT, "User name", .max = 4096, .optional = true},
    {"password", PARAM_TEXT, "Password; for ThingsBoard, the access token", .max = 65535,
     .optional = true, .secret = true},
    {"password_file", PARAM_TEXT, "File that holds the password, read at each connect",
     .optional = true, .is_path = true},
    {"shared_access_key", PARAM_TEXT, "Azure IoT Hub: the device's key, from which tokens are made",
     .optional = true, .secret = true},
    {"shared_access_key_file", PARAM_TEXT, "Azure IoT Hub: file that holds the device's key",
     .optional = true, .is_path = true},
    {"token_lifetime_s", PARAM_INT, "Azure IoT Hub: how long a token is valid (default: 3600)", "s",
     .min = 2, .max = 31536000, .optional = true},
    {"tls", PARAM_RECORD, "For mqtts:// and wss://; files are read at each connect",
     .fields = tls_keys, .optional = true},
    {"retain", PARAM_BOOL, "false for a broker that forbids retained messages without saying so",
     .optional = true},
    {"keepalive_s", PARAM_INT, "Longest silence before a ping; a broker may ask for less", "s",
     .min = 1, .max = 65535, .fallback = "30"},
    {"connect_timeout_ms", PARAM_INT, "Wait for a name look-up, and again for the connection", "ms",
     .min = 100, .max = 600000, .fallback = "10000"},
    {"ack_timeout_ms", PARAM_INT, "Wait for an acknowledgement before the link counts as dead",
     "ms", .min = 100, .max = 3600000, .fallback = "30000"},
    {"reconnect_min_ms", PARAM_INT, "First wait before connecting again; it doubles, with jitter",
     "ms", .min = 1, .max = 3600000, .fallback = "500"},
    {"reconnect_max_ms", PARAM_INT, "Longest wait before connecting again", "ms", .min = 1,
     .max = 3600000, .fallback = "30000"},
    {"max_payload_bytes", PARAM_INT, "Largest payload to publish", "bytes", .min = 512,
     .max = 4194304, .fallback = "16384"},
    {"max_publishes_per_s", PARAM_INT,
     "Most messages of all kinds in any second (default: the profile's, else no limit)", .min = 1,
     .max = 100000, .optional = true},
    {0},
};
