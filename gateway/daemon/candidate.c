#include "gateway/daemon/candidate.h"

#include "config/credentials.h"
#include "mqtt/signing.h"

#include <stdlib.h>

/* A broker that is reached without TLS would pass any certificate's trial. */
static enum status check_only_tls(const struct mqtt_config *config, struct error *error) {
    for (size_t i = 0; i < config->url_count; i++) {
        if (!config->urls[i].tls)
            return error_set(error, STATUS_UNSUPPORTED,
                             "a certificate needs mqtts:// or wss://, and mqtt.url has %s",
                             config->urls[i].text);
    }
    return STATUS_OK;
}

char *candidate_request_key(struct value *stored, const struct mqtt_config *in_use,
                            const char *gateway, struct error *error) {
    char *key = check_only_tls(in_use, error) ? NULL : mqtt_signing_new_key(error);
    char *request = key ? mqtt_signing_request(key, in_use->tls.cert_file, gateway, error) : NULL;
    if (request)
        value_put_text(stored, "request_key", key);
    free(key);
    return request;
}

static enum status fill_certificate(struct value *certificate, const struct value *stored,
                                    const char *text, struct error *error) {
    char *chain = mqtt_signing_read_chain(text, error);
    if (!chain)
        return error_prefix(error, CREDENTIAL_CERTIFICATE);
    const char *key = value_text(stored, "request_key", NULL);
    if (!mqtt_signing_is_for_key(chain, key)) /* it may renew the last rotation's certificate */
        key = value_text(value_get(stored, CREDENTIAL_CERTIFICATE), "key", NULL);
    bool fits = mqtt_signing_is_for_key(chain, key);
    if (fits) {
        value_put_text(certificate, "chain", chain);
        value_put_text(certificate, "key", key);
    }
    free(chain);
    if (fits)
        return STATUS_OK;
    return error_set(error, STATUS_INVALID_ARGUMENT,
                     "certificate: it is for another key; sign the csr of this gateway's latest "
                     "credentials.request, and put that certificate before any intermediates");
}

enum status candidate_put(struct value *stored, const struct value *args,
                          const struct mqtt_config *configured, struct error *error) {
    struct value *candidate = value_put(stored, "candidate", value_new_record());
    const char *pem = value_text(args, CREDENTIAL_CERTIFICATE, NULL);
    if (pem && (check_only_tls(configured, error) ||
                fill_certificate(value_put(candidate, CREDENTIAL_CERTIFICATE, value_new_record()),
                                 stored, pem, error)))
        return error->code;
    if (value_get(args, CREDENTIAL_PASSWORD)) {
        struct value *password = value_put(candidate, CREDENTIAL_PASSWORD, value_new_record());
        value_put_text(password, "password", value_text(args, CREDENTIAL_PASSWORD, ""));
        value_put(password, "hosts", mqtt_block_hosts(configured->block));
    }
    if (candidate->count == 0)
        return error_set(error, STATUS_INVALID_ARGUMENT, "give a certificate or a password");

    for (size_t i = 0; i < candidate->count; i++) {
        const char *kind = candidate->items[i]->key;
        char *fingerprint = credentials_fingerprint(configured, kind);
        if (!fingerprint)
            return error_set(error, STATUS_CONFLICT,
                             "the file of the configured %s cannot be read, so the gateway would "
                             "not start again; mend that first",
                             kind);
        value_put_text(candidate->items[i], "replaces", fingerprint);
        free(fingerprint);
    }
    return STATUS_OK;
}

void candidate_promote(struct value *stored, int64_t now_wall_ms) {
    struct value *candidate = value_take(stored, "candidate");
    for (size_t i = 0; i < candidate->count; i++)
        value_put_time(candidate->items[i], "since", now_wall_ms);
    value_put_all(stored, candidate);
    if (value_equal(value_get(stored, "request_key"),
                    value_get(value_get(candidate, CREDENTIAL_CERTIFICATE), "key")))
        value_free(value_take(stored, "request_key"));
    value_free(candidate);
}
