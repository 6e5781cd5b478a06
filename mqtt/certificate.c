#include "mqtt/certificate.h"

#include "base/text.h"
#include "mqtt/tls.h"

#include <openssl/err.h>
#include <string.h>

static void read_common_name(const X509 *x509, struct mqtt_certificate *certificate) {
    X509_NAME *subject = X509_get_subject_name(x509);
    int index = X509_NAME_get_index_by_NID(subject, NID_commonName, -1);
    if (index < 0)
        return;
    unsigned char *name = NULL;
    int size =
        ASN1_STRING_to_UTF8(&name, X509_NAME_ENTRY_get_data(X509_NAME_get_entry(subject, index)));
    /* A name with a NUL inside would pass for another one. */
    if (size > 0 && strlen((const char *)name) == (size_t)size)
        text_set(certificate->common_name, sizeof certificate->common_name, (const char *)name);
    OPENSSL_free(name);
}

enum status mqtt_certificate_read(const char *path, struct mqtt_certificate *certificate,
                                  struct error *error) {
    *certificate = (struct mqtt_certificate){0};
    FILE *file = fopen(path, "re");
    if (!file)
        return error_system(error, "cannot read %s", path);
    X509 *x509 = PEM_read_X509(file, NULL, NULL, "");
    fclose(file);
    if (!x509) {
        ERR_clear_error();
        return error_set(error, STATUS_INVALID_ARGUMENT, "%s holds no certificate in PEM form",
                         path);
    }
    read_common_name(x509, certificate);
    certificate->expires_wall_ms = mqtt_tls_wall_ms(X509_get0_notAfter(x509));
    uint8_t digest[EVP_MAX_MD_SIZE];
    unsigned size = 0;
    X509_digest(x509, EVP_sha256(), digest, &size);
    bytes_to_hex((struct bytes){digest, size}, certificate->fingerprint,
                 sizeof certificate->fingerprint);
    X509_free(x509);
    return STATUS_OK;
}
