/* A new client key, the request to have it signed, and the certificate that comes back. All text
 * is PEM, for the caller to free. */
#pragma once

#include "base/error.h"

/* A P-256 key, unencrypted. NULL on an error. */
char *mqtt_signing_new_key(struct error *error);
/* The request has the subject and the alternative names of the certificate in `like_file`, so that
 * the broker knows the client as before. Where that is NULL it has only `common_name`. */
char *mqtt_signing_request(const char *key, const char *like_file, const char *common_name,
                           struct error *error);

/* The certificates in `text` and nothing else, or NULL if it has none or a damaged one. */
char *mqtt_signing_read_chain(const char *text, struct error *error);
/* Whether the chain's first certificate is for the key, which may be NULL. */
bool mqtt_signing_is_for_key(const char *chain, const char *key);
