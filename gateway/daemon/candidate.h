/* What credentials.request and credentials.set add to the stored credentials. Both change `stored`,
 * which the caller then saves, and read the files that `configured` names. */
#pragma once

#include "mqtt/config.h"

/* A new key. Returns the request to sign it, for the caller to free, or NULL. `in_use` is the
 * configuration with the stored credentials in it. */
char *candidate_request_key(struct value *stored, const struct mqtt_config *in_use,
                            const char *gateway, struct error *error);
/* The "candidate" that the arguments of credentials.set make. */
enum status candidate_put(struct value *stored, const struct value *args,
                          const struct mqtt_config *configured, struct error *error);
/* Puts the candidate in force. */
void candidate_promote(struct value *stored, int64_t now_wall_ms);
