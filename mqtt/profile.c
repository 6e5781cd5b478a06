#include "mqtt/profile.h"

#include "mqtt/topic.h"

#include <string.h>

const struct choice mqtt_profile_choices[] = {
    {"generic", MQTT_PROFILE_GENERIC},
    {"aws", MQTT_PROFILE_AWS},
    {"azure-iot-hub", MQTT_PROFILE_AZURE_IOT_HUB},
    {"azure-event-grid", MQTT_PROFILE_AZURE_EVENT_GRID},
    {"thingsboard", MQTT_PROFILE_THINGSBOARD},
    {0},
};

static const struct mqtt_profile profiles[] = {
    [MQTT_PROFILE_GENERIC] = {.id = MQTT_PROFILE_GENERIC, .name = "generic"},
    [MQTT_PROFILE_AWS] =
        {
            .id = MQTT_PROFILE_AWS,
            .name = "aws",
            .login = MQTT_LOGIN_CERTIFICATE,
            .alpn_on_443 = "x-amzn-mqtt-ca",
            .authoriser_alpn_on_443 = "mqtt",
            .max_payload_bytes = 131072, /* its CONNACK offers more */
            .max_topic_bytes = 256,
            .max_topic_levels = 8,
            .publishes_per_s = 100,
            .min_keepalive_s = 30,
            .max_keepalive_s = 1200,
        },
    [MQTT_PROFILE_AZURE_IOT_HUB] =
        {
            .id = MQTT_PROFILE_AZURE_IOT_HUB,
            .name = "azure-iot-hub",
            .login = MQTT_LOGIN_IOT_HUB,
            .only_3_1_1 = true,
            .no_retain = true,
            .own_topics = true,
            .max_payload_bytes = 131072, /* a method's reply; telemetry may have twice that */
            .publishes_per_s = 10,       /* the devices of a small hub share 100 */
            .max_keepalive_s = 1177,
        },
    [MQTT_PROFILE_AZURE_EVENT_GRID] =
        {
            .id = MQTT_PROFILE_AZURE_EVENT_GRID,
            .name = "azure-event-grid",
            .login = MQTT_LOGIN_NAMED_CERTIFICATE,
            .max_payload_bytes = 512000, /* leaves room for the topic within 512 KB */
            .max_in_flight_bytes = 65536,
            .max_topic_bytes = 256,
            .max_topic_levels = 8,
            .publishes_per_s = 100,
            .max_keepalive_s = 1160,
        },
    [MQTT_PROFILE_THINGSBOARD] =
        {
            .id = MQTT_PROFILE_THINGSBOARD,
            .name = "thingsboard",
            .login = MQTT_LOGIN_ACCESS_TOKEN,
            .needs_5 = true,
            .silence_advice =
                "; ThingsBoard is silent like this unless the device has \"Is gateway\" ticked",
            .no_retain = true,
            .own_topics = true,
            .max_payload_bytes = 65000, /* leaves room for the topic within 65,536 */
            .publishes_per_s = 10,
            .usual_data_points_per_s = 200,
            .fewest_data_points_per_s = 100,
        },
};

const struct mqtt_profile *mqtt_profile_of(enum mqtt_profile_id id) {
    return &profiles[id];
}

enum status mqtt_profile_check_topic(const struct mqtt_profile *profile, const char *topic,
                                     struct error *error) {
    if (mqtt_topic_check(topic, error) != STATUS_OK)
        return error->code;
    if (profile->max_topic_bytes && (strlen(topic) > profile->max_topic_bytes ||
                                     mqtt_topic_levels(topic) > profile->max_topic_levels))
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "%s takes topics of at most %zu bytes and %zu levels", profile->name,
                         profile->max_topic_bytes, profile->max_topic_levels);
    return STATUS_OK;
}
