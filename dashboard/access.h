/* Access checks on the Host, Origin and Authorization headers. A header that is absent is NULL. */
#pragma once

#include "dashboard/settings.h"

/* Accepts only addresses and known names, to stop DNS rebinding: another site pointing its own
 * name at this address. */
bool access_allows_host(const struct dashboard_settings *settings, const char *host);
/* Accepts the page's own origin, or none, which is what a program other than a browser sends. */
bool access_allows_origin(const struct dashboard_settings *settings, const char *origin,
                          const char *host);
bool access_has_token(const struct dashboard_settings *settings, const char *authorization);
