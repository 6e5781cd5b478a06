/* The certificate and the password that credentials.set has put in place of the configured ones.
 * They are kept in the state folder, in credentials.json:
 *
 *   format       1
 *   request_key  the key of the last credentials.request, until its certificate is in force
 *   certificate  {"chain", "key", "replaces", "since"}
 *   password     {"password", "hosts", "replaces", "since"}
 *   candidate    {"certificate", "password"}, either or both: on trial, or last rolled back
 *
 * All but `format` are optional. `replaces` is the fingerprint of the configured credential, and a
 * stored one holds only while that is unchanged, so whichever was given last is used.
 *
 * Paho takes only files, so each certificate is also written with its key to a file of its own. */
#pragma once

#include "mqtt/config.h"

#define CREDENTIAL_CERTIFICATE "certificate"
#define CREDENTIAL_PASSWORD "password"
#define CERTIFICATE_FILE_PATTERN "certificate-*.pem"

/* Sets `stored` to a new record, which is empty where the file is missing or unusable. Only the
 * second is an error. */
enum status credentials_load(const char *state_dir, struct value **stored, struct error *error);

/* Both for the caller to free. The fingerprint is NULL where a file cannot be read. */
char *credentials_certificate_path(const char *state_dir, const struct value *certificate);
char *credentials_fingerprint(const struct mqtt_config *config, const char *kind);

/* A new record of those in `stored` that hold for `config`. A password goes only to the hosts that
 * it was given for, and to those of `local`, the local file's `mqtt` block. */
struct value *credentials_in_force(const struct value *stored, const struct mqtt_config *config,
                                   const struct value *local);
/* A new configuration with those credentials. NULL if they do not go with it. */
struct mqtt_config *credentials_apply(const struct value *credentials,
                                      const struct mqtt_config *config, const char *state_dir,
                                      struct error *error);
/* All of that, for a program other than the gateway, which then logs in as the gateway would. It
 * replaces `*config` if there is reason to, and writes nothing. */
void credentials_use_stored(struct mqtt_config **config, const struct value *local,
                            const char *state_dir);
