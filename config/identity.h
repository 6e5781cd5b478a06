/* The gateway's name and state folder, where the configuration leaves them out. */
#pragma once

#include "base/value.h"

/* systemd's state directory, else the usual place for root or for the user. The caller frees it. */
char *identity_default_state_dir(void);
/* `gateway.state_dir` of a document, else the default. The caller frees it. */
char *identity_state_dir(const struct value *document);

/* `gateway.id`, else the client certificate's common name, else the id kept in the state folder.
 * STATUS_NOT_FOUND if that is yet to be made. The caller frees `*id`. */
enum status identity_find(const struct value *document, char **id, struct error *error);
/* Makes a random id and keeps it in the state folder. The caller frees `*id`, which is set even if
 * it could not be kept. */
enum status identity_create(const char *state_dir, char **id, struct error *error);
