/* The `mqtt` block of the configuration. */
#pragma once

#include "base/log.h"
#include "base/param.h"
#include "mqtt/profile.h"
#include "mqtt/url.h"

#define MQTT_MAX_URLS 16

enum mqtt_version {
    MQTT_VERSION_AUTO = 0, /* 5, then 3.1.1 */
    MQTT_VERSION_3_1_1 = 4,
    MQTT_VERSION_5 = 5,
};

/* Absent text is NULL. */
struct mqtt_tls_config {
    const char *ca_file; /* NULL: the system's authorities */
    const char *cert_file;
    const char *key_file; /* NULL: the key is in cert_file */
    const char *key_password;
    const char *key_password_file;
    const struct value *alpn; /* a list of text */
    bool verify;
};

/* The profile's defaults and limits are already applied. Never changes once made, so any thread
 * may read it. */
struct mqtt_config {
    struct value *block; /* owns what the pointers below point to */
    const struct mqtt_profile *profile;
    struct mqtt_url urls[MQTT_MAX_URLS];
    size_t url_count;
    enum mqtt_version version;
    const char *prefix;         /* with no slash at either end */
    const struct value *topics; /* templates by their key, or NULL */
    const char *client_id;      /* NULL: the gateway's id */
    const char *username;
    const char *password;
    const char *password_file;
    const char *shared_access_key;
    const char *shared_access_key_file;
    struct mqtt_tls_config tls;
    bool retain;
    int subscribe_qos;
    int keepalive_s;
    int token_lifetime_s;
    int connect_timeout_ms;
    int ack_timeout_ms;
    int reconnect_min_ms;
    int reconnect_max_ms;
    size_t max_payload_bytes;
    int max_publishes_per_s;   /* 0: no limit */
    int max_data_points_per_s; /* 0: no limit is known */
};

extern const struct param mqtt_keys[];
extern const struct choice mqtt_version_choices[];

/* Copies a block that has passed mqtt_keys, its paths already resolved, and checks what the table
 * cannot: URLs, the prefix, keys that need or exclude each other. Reads no file. NULL on an error,
 * which carries key path and line. */
struct mqtt_config *mqtt_config_new(const struct value *block, struct error *error);
struct mqtt_config *mqtt_config_copy(const struct mqtt_config *config);
void mqtt_config_free(struct mqtt_config *config);

/* Reads every file that the block names, as each connect does: is it there, does the password open
 * the key, does the key belong to the certificate? The error carries key path and line. */
enum status mqtt_config_check_files(const struct mqtt_config *config, struct error *error);

/* A new list of "HOST:PORT", from a block that need not be checked. Malformed URLs are left out. */
struct value *mqtt_block_hosts(const struct value *block);

/* Logs what is allowed, but can lose messages unseen. */
void mqtt_config_warn(const struct mqtt_config *config, enum log_level level);

/* Gives an error the path and line of a key such as "tls.ca_file". */
enum status mqtt_config_locate_error(const struct mqtt_config *config, const char *key,
                                     struct error *error);
