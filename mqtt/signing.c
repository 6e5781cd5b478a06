#include "mqtt/signing.h"

#include "base/memory.h"
#include "mqtt/tls.h"

#include <openssl/ec.h>
#include <openssl/err.h>
#include <openssl/x509v3.h>

/* Frees `written`. NULL unless `is_whole`. */
static char *take_text(BIO *written, bool is_whole) {
    char *data = NULL;
    long size = is_whole ? BIO_get_mem_data(written, &data) : 0;
    char *text = size > 0 ? memory_copy(data, (size_t)size) : NULL;
    BIO_free(written);
    return text;
}

static EVP_PKEY *read_key(const char *text) {
    BIO *input = text ? BIO_new_mem_buf(text, -1) : NULL;
    EVP_PKEY *key = input ? PEM_read_bio_PrivateKey(input, NULL, NULL, "") : NULL;
    BIO_free(input);
    return key;
}

char *mqtt_signing_new_key(struct error *error) {
    EVP_PKEY *key = NULL;
    EVP_PKEY_CTX *generator = EVP_PKEY_CTX_new_id(EVP_PKEY_EC, NULL);
    if (generator && EVP_PKEY_keygen_init(generator) > 0 &&
        EVP_PKEY_CTX_set_ec_paramgen_curve_nid(generator, NID_X9_62_prime256v1) > 0)
        EVP_PKEY_keygen(generator, &key);
    EVP_PKEY_CTX_free(generator);
    BIO *out = BIO_new(BIO_s_mem());
    char *text =
        take_text(out, key && out && PEM_write_bio_PrivateKey(out, key, NULL, NULL, 0, NULL, NULL));
    EVP_PKEY_free(key);
    if (!text)
        error_set(error, STATUS_IO, "cannot make a key: %s", mqtt_tls_take_reason());
    return text;
}

static bool copy_names(X509_REQ *request, const char *path) {
    BIO *file = BIO_new_file(path, "re");
    X509 *certificate = file ? PEM_read_bio_X509(file, NULL, NULL, "") : NULL;
    bool is_copied =
        certificate && X509_REQ_set_subject_name(request, X509_get_subject_name(certificate));
    int index = is_copied ? X509_get_ext_by_NID(certificate, NID_subject_alt_name, -1) : -1;
    if (index >= 0) {
        STACK_OF(X509_EXTENSION) *extensions = NULL;
        is_copied = X509v3_add_ext(&extensions, X509_get_ext(certificate, index), -1) &&
                    X509_REQ_add_extensions(request, extensions);
        sk_X509_EXTENSION_pop_free(extensions, X509_EXTENSION_free);
    }
    X509_free(certificate);
    BIO_free(file);
    return is_copied;
}

char *mqtt_signing_request(const char *key, const char *like_file, const char *common_name,
                           struct error *error) {
    EVP_PKEY *pair = read_key(key);
    X509_REQ *request = X509_REQ_new();
    BIO *out = BIO_new(BIO_s_mem());
    bool is_made = pair && request && out;
    if (is_made && like_file)
        is_made = copy_names(request, like_file);
    else if (is_made)
        is_made = X509_NAME_add_entry_by_NID(X509_REQ_get_subject_name(request), NID_commonName,
                                             MBSTRING_UTF8, (const unsigned char *)common_name, -1,
                                             -1, 0);
    is_made = is_made && X509_REQ_set_pubkey(request, pair) &&
              X509_REQ_sign(request, pair, EVP_sha256()) && PEM_write_bio_X509_REQ(out, request);
    char *text = take_text(out, is_made);
    if (!text)
        error_set(error, STATUS_IO, "cannot make a request with the names of %s: %s",
                  like_file ? like_file : common_name, mqtt_tls_take_reason());
    X509_REQ_free(request);
    EVP_PKEY_free(pair);
    return text;
}

char *mqtt_signing_read_chain(const char *text, struct error *error) {
    BIO *input = BIO_new_mem_buf(text, -1);
    BIO *out = BIO_new(BIO_s_mem());
    size_t count = 0;
    ERR_clear_error();
    for (X509 *each; input && out && (each = PEM_read_bio_X509(input, NULL, NULL, ""));) {
        count += PEM_write_bio_X509(out, each) == 1;
        X509_free(each);
    }
    bool is_at_end = ERR_GET_REASON(ERR_peek_last_error()) == PEM_R_NO_START_LINE;
    ERR_clear_error();
    BIO_free(input);
    char *chain = take_text(out, count > 0 && is_at_end);
    if (!chain)
        error_set(error, STATUS_INVALID_ARGUMENT, "%s",
                  is_at_end ? "must be PEM, from -----BEGIN CERTIFICATE----- on, with its line ends"
                            : "is damaged or cut short");
    return chain;
}

bool mqtt_signing_is_for_key(const char *chain, const char *key) {
    BIO *input = BIO_new_mem_buf(chain, -1);
    X509 *certificate = input ? PEM_read_bio_X509(input, NULL, NULL, "") : NULL;
    EVP_PKEY *pair = read_key(key);
    bool fits = certificate && pair && X509_check_private_key(certificate, pair) == 1;
    ERR_clear_error();
    EVP_PKEY_free(pair);
    X509_free(certificate);
    BIO_free(input);
    return fits;
}
