#include "mqtt/tls.h"

#include <openssl/err.h>
#include <string.h>
#include <unistd.h>

#define HTTPS_PORT 443

const char *mqtt_tls_take_reason(void) {
    const char *reason = ERR_reason_error_string(ERR_peek_error());
    ERR_clear_error();
    return reason ? reason : "the connection was closed";
}

/* Counted from 1970 by OpenSSL, whose time_t may be narrower than ours: pass it none. */
int64_t mqtt_tls_wall_ms(const ASN1_TIME *time) {
    ASN1_TIME *epoch = ASN1_TIME_new();
    int days = 0;
    int seconds = 0;
    bool known = epoch && ASN1_TIME_set_string(epoch, "700101000000Z") == 1 &&
                 ASN1_TIME_diff(&days, &seconds, epoch, time) == 1;
    ASN1_TIME_free(epoch);
    return known ? ((int64_t)days * 86400 + seconds) * 1000 : 0;
}

static enum status refuse_file(const struct mqtt_config *config, const char *key, const char *path,
                               const char *why, struct error *error) {
    ERR_clear_error();
    if (access(path, R_OK) != 0)
        error_system(error, "cannot read %s", path);
    else
        error_set(error, STATUS_INVALID_ARGUMENT, "%s %s", path, why);
    return mqtt_config_locate_error(config, key, error);
}

struct key_prompt {
    const char *password;
    bool asked;
};

static int give_password(char *out, int size, int writing, void *context) {
    (void)writing;
    struct key_prompt *prompt = context;
    prompt->asked = true;
    int length = snprintf(out, (size_t)size, "%s", prompt->password);
    return length < size ? length : -1;
}

static enum status load_key(SSL_CTX *context, const struct mqtt_config *config,
                            const char *password, struct error *error) {
    const struct mqtt_tls_config *tls = &config->tls;
    const char *path = tls->key_file ? tls->key_file : tls->cert_file;
    struct key_prompt prompt = {.password = password};
    BIO *file = BIO_new_file(path, "re");
    EVP_PKEY *key = file ? PEM_read_bio_PrivateKey(file, NULL, give_password, &prompt) : NULL;
    BIO_free(file);

    const char *why = NULL;
    if (!key && prompt.asked)
        why = password[0] ? "is encrypted, and the key password does not open it"
                          : "is encrypted; set mqtt.tls.key_password or key_password_file";
    else if (!key)
        why = tls->key_file ? "holds no private key in PEM form"
                            : "holds no private key; set mqtt.tls.key_file";
    else if (SSL_CTX_use_PrivateKey(context, key) != 1 || SSL_CTX_check_private_key(context) != 1)
        why = "holds a key that does not belong to the certificate";
    EVP_PKEY_free(key);
    if (why)
        return refuse_file(config, tls->key_file ? "tls.key_file" : "tls.cert_file", path, why,
                           error);
    return STATUS_OK;
}

static enum status load_files(SSL_CTX *context, const struct mqtt_config *config,
                              const char *key_password, struct error *error) {
    const struct mqtt_tls_config *tls = &config->tls;
    if (tls->ca_file && SSL_CTX_load_verify_locations(context, tls->ca_file, NULL) != 1)
        return refuse_file(config, "tls.ca_file", tls->ca_file, "holds no certificate in PEM form",
                           error);
    if (!tls->cert_file)
        return STATUS_OK;
    if (SSL_CTX_use_certificate_chain_file(context, tls->cert_file) != 1) {
        char why[200];
        snprintf(why, sizeof why, "holds no usable certificate in PEM form (%s)",
                 mqtt_tls_take_reason());
        return refuse_file(config, "tls.cert_file", tls->cert_file, why, error);
    }
    return load_key(context, config, key_password, error);
}

static SSL_CTX *context_with_files(const struct mqtt_config *config, const char *key_password,
                                   struct error *error) {
    SSL_CTX *context = SSL_CTX_new(TLS_client_method());
    if (!context) {
        error_set(error, STATUS_IO, "cannot start OpenSSL: %s", mqtt_tls_take_reason());
        return NULL;
    }
    SSL_CTX_set_security_level(context, 1); /* as Paho does, so that both judge alike */
    if (load_files(context, config, key_password, error) != STATUS_OK) {
        SSL_CTX_free(context);
        return NULL;
    }
    return context;
}

SSL_CTX *mqtt_tls_context_new(const struct mqtt_config *config, const char *key_password,
                              struct error *error) {
    SSL_CTX *context = context_with_files(config, key_password, error);
    if (context && !config->tls.ca_file)
        SSL_CTX_set_default_verify_paths(context);
    return context;
}

enum status mqtt_tls_check_files(const struct mqtt_config *config, const char *key_password,
                                 struct error *error) {
    SSL_CTX *context = context_with_files(config, key_password, error);
    if (!context)
        return error->code;
    SSL_CTX_free(context);
    return STATUS_OK;
}

static void add_protocol(struct buffer *out, const char *name) {
    buffer_add_u8(out, (unsigned)strlen(name));
    buffer_add_text(out, name);
}

void mqtt_tls_alpn(const struct mqtt_config *config, const struct mqtt_url *url,
                   struct buffer *out) {
    size_t count = value_count(config->tls.alpn);
    for (size_t i = 0; i < count; i++)
        add_protocol(out, value_as_text(value_at(config->tls.alpn, i), ""));
    /* Beside a certificate, a user name is only a label, unless it names an authoriser. */
    bool has_authoriser =
        config->username &&
        (!config->tls.cert_file || strstr(config->username, "x-amz-customauthorizer-name"));
    const char *usual =
        has_authoriser ? config->profile->authoriser_alpn_on_443 : config->profile->alpn_on_443;
    if (count == 0 && usual && url->port == HTTPS_PORT && !url->websocket)
        add_protocol(out, usual);
}
