/* What the remote side may change. Rights are judged on the difference between two documents that
 * have passed their tables, however a patch brought it about. Refusals are STATUS_FORBIDDEN. */
#pragma once

#include "base/value.h"

/* Whether `local` lets the remote side change anything at all. */
enum status rights_check_enabled(const struct value *local, struct error *error);
enum status rights_check(const struct value *local, const struct value *merged,
                         struct error *error);
/* Once `before` uses TLS, `after` may have no URL without it, other than those of `local`. */
enum status rights_check_tls(const struct value *local, const struct value *before,
                             const struct value *after, struct error *error);
/* Whether the port is among the `remote.ports` of `local`. */
bool rights_allow_port(const struct value *local, const char *port);
