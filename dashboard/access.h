/* Who may ask: the Host, Origin and Authorization headers. A header that is absent is NULL. */
#pragma once

#include "dashboard/settings.h"

/* Only names that we know, so that a stranger's name cannot be pointed at this address. */
bool access_allows_host(const struct dashboard_settings *settings, const char *host);
/* Only the page itself, or a program that is no browser and sends none. */
bool access_allows_origin(const struct dashboard_settings *settings, const char *origin,
                          const char *host);
bool access_has_token(const struct dashboard_settings *settings, const char *authorization);
