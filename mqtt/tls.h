/* The TLS settings as OpenSSL takes them. Paho makes its own context from the same files, but
 * cannot say what is wrong with them. */
#pragma once

#include "mqtt/config.h"

#include <openssl/ssl.h>

/* NULL on an error, which names the key at fault. */
SSL_CTX *mqtt_tls_context_new(const struct mqtt_config *config, const char *key_password,
                              struct error *error);
enum status mqtt_tls_check_files(const struct mqtt_config *config, const char *key_password,
                                 struct error *error);
/* Adds the protocol names in their wire form, each after its length. */
void mqtt_tls_alpn(const struct mqtt_config *config, const struct mqtt_url *url,
                   struct buffer *out);
/* OpenSSL's words for this thread's first error, after which it forgets them all. */
const char *mqtt_tls_take_reason(void);
/* 0 if the time is malformed. */
int64_t mqtt_tls_wall_ms(const ASN1_TIME *time);
