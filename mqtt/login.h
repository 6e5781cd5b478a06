/* The secrets of one connection, made afresh so that renewed files and tokens take effect. */
#pragma once

#include "mqtt/config.h"

struct mqtt_login {
    char *username;      /* or NULL */
    char *password;      /* or NULL */
    char *key_password;  /* empty rather than NULL, on which OpenSSL would ask the terminal */
    int64_t renew_at_ms; /* when to connect again with a new token, or NEVER */
};

/* Free `login` whatever the result. */
enum status mqtt_login_make(const struct mqtt_config *config, const struct mqtt_url *url,
                            const char *device, struct mqtt_login *login, struct error *error);
void mqtt_login_free(struct mqtt_login *login);
/* `password` or what `password_file` holds, for the caller to free; NULL with neither. */
enum status mqtt_login_read_password(const struct mqtt_config *config, char **password,
                                     struct error *error);

bool mqtt_is_shared_access_key(const char *key);
/* An Azure shared access signature for the caller to free, or NULL if the key is not base64. */
char *mqtt_sas_token(const char *resource, const char *key, int64_t expiry_s);
