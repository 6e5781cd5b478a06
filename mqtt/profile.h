/* What a kind of broker expects and allows, beyond what it says in CONNACK. */
#pragma once

#include "base/param.h"

enum mqtt_profile_id {
    MQTT_PROFILE_GENERIC,
    MQTT_PROFILE_AWS,
    MQTT_PROFILE_AZURE_IOT_HUB,
    MQTT_PROFILE_AZURE_EVENT_GRID,
    MQTT_PROFILE_THINGSBOARD,
};

enum mqtt_login_kind {
    MQTT_LOGIN_AS_CONFIGURED,
    MQTT_LOGIN_CERTIFICATE,       /* or a user name, for a custom authoriser */
    MQTT_LOGIN_NAMED_CERTIFICATE, /* the user name defaults to the gateway's client id */
    MQTT_LOGIN_IOT_HUB,           /* a made-up user name, and a SAS token or a certificate */
    MQTT_LOGIN_ACCESS_TOKEN,      /* a lone password is sent as the user name */
};

/* A limit of 0 means none. */
struct mqtt_profile {
    enum mqtt_profile_id id;
    const char *name;
    enum mqtt_login_kind login;
    bool only_3_1_1;
    bool needs_5; /* under 3.1.1 it acknowledges what it drops */
    bool no_retain;
    /* The service has topics of its own and passes nothing between clients: the gateway needs an
     * output for it, and other MQTT clients cannot reach the gateway. */
    bool own_topics;
    const char *alpn_on_443;
    const char *authoriser_alpn_on_443; /* in its place, for a login by user name */
    const char *silence_advice;         /* follows the words for a missing acknowledgement */
    size_t max_payload_bytes;
    size_t max_in_flight_bytes;
    size_t max_topic_bytes;
    size_t max_topic_levels;
    int publishes_per_s; /* only a default, since it depends on what is paid for */
    int usual_data_points_per_s;
    int fewest_data_points_per_s; /* on its smallest plan */
    int min_keepalive_s;
    int max_keepalive_s;
};

extern const struct choice mqtt_profile_choices[];

const struct mqtt_profile *mqtt_profile_of(enum mqtt_profile_id id);
/* Refuses a topic that cannot be published to, there or anywhere. */
enum status mqtt_profile_check_topic(const struct mqtt_profile *profile, const char *topic,
                                     struct error *error);
