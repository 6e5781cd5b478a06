#include "dashboard/access.h"

#include "base/text.h"

#include <arpa/inet.h>
#include <openssl/crypto.h>
#include <string.h>

#define BEARER "Bearer "

static bool is_address(const char *host) {
    struct in6_addr unused;
    return inet_pton(AF_INET, host, &unused) == 1 || inet_pton(AF_INET6, host, &unused) == 1;
}

static bool is_listed(const struct dashboard_settings *settings, const struct authority *asked,
                      bool on_any_port) {
    for (size_t i = 0; i < settings->allowed_hosts->count; i++) {
        struct authority listed;
        authority_parse(settings->allowed_hosts->items[i]->text, &listed);
        if (!strcasecmp(listed.host, asked->host) && (on_any_port || listed.port == asked->port))
            return true;
    }
    return false;
}

bool access_allows_host(const struct dashboard_settings *settings, const char *host) {
    struct authority asked;
    if (!host || !authority_parse(host, &asked))
        return false;
    return is_address(asked.host) || !strcasecmp(asked.host, "localhost") ||
           !strcasecmp(asked.host, settings->listen.host) || is_listed(settings, &asked, true);
}

/* Behind a proxy, the origin may be https and differ from Host, so listed names pass too. */
bool access_allows_origin(const struct dashboard_settings *settings, const char *origin,
                          const char *host) {
    if (!origin)
        return true;
    bool plain = !settings->tls_chain && text_starts_with(origin, "http://");
    if (!plain && !text_starts_with(origin, "https://"))
        return false;
    const char *named = origin + strlen(plain ? "http://" : "https://");
    struct authority from;
    return !strcasecmp(named, host) ||
           (authority_parse(named, &from) && is_listed(settings, &from, false));
}

bool access_has_token(const struct dashboard_settings *settings, const char *authorization) {
    if (!authorization || strncasecmp(authorization, BEARER, strlen(BEARER)) != 0)
        return false;
    const char *token = authorization + strlen(BEARER);
    size_t length = strlen(settings->token);
    return strlen(token) == length && CRYPTO_memcmp(token, settings->token, length) == 0;
}
