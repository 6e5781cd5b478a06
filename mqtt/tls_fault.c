#include "mqtt/tls_fault.h"

#include "base/clock.h"
#include "mqtt/certificate.h"

#include <arpa/inet.h>
#include <ctype.h>
#include <openssl/err.h>
#include <openssl/x509v3.h>

#define DATE_LENGTH 10
#define NAMES_SHOWN 4

struct date_text {
    char text[TIME_TEXT_SIZE];
};

/* No time of day, so that the log sees the same fault as the same line. */
static struct date_text date_of(int64_t wall_ms) {
    struct date_text date;
    clock_format(wall_ms, date.text);
    date.text[DATE_LENGTH] = '\0';
    return date;
}

/* The peer chose these bytes, and they may reach a terminal. */
static void add_printable(struct buffer *out, const ASN1_STRING *text) {
    const uint8_t *data = ASN1_STRING_get0_data(text);
    for (int i = 0; i < ASN1_STRING_length(text) && i < 64; i++)
        buffer_add_u8(out, isprint(data[i]) ? data[i] : '?');
}

static void add_common_name(struct buffer *out, const X509_NAME *name) {
    int index = X509_NAME_get_index_by_NID(name, NID_commonName, -1);
    if (index >= 0)
        add_printable(out, X509_NAME_ENTRY_get_data(X509_NAME_get_entry(name, index)));
    else
        buffer_add_text(out, "no name");
}

static void add_host_names(struct buffer *out, const X509 *x509) {
    GENERAL_NAMES *names = X509_get_ext_d2i(x509, NID_subject_alt_name, NULL, NULL);
    for (int i = 0; i < sk_GENERAL_NAME_num(names) && i < NAMES_SHOWN; i++) {
        const GENERAL_NAME *name = sk_GENERAL_NAME_value(names, i);
        char address[INET6_ADDRSTRLEN];
        int size = name->type == GEN_IPADD ? ASN1_STRING_length(name->d.iPAddress) : 0;
        if (name->type != GEN_DNS && size != 4 && size != 16)
            continue;
        buffer_add_text(out, out->size ? ", " : "");
        if (name->type == GEN_DNS)
            add_printable(out, name->d.dNSName);
        else if (inet_ntop(size == 4 ? AF_INET : AF_INET6, ASN1_STRING_get0_data(name->d.iPAddress),
                           address, sizeof address))
            buffer_add_text(out, address);
    }
    GENERAL_NAMES_free(names);
    if (out->size == 0)
        add_common_name(out, X509_get_subject_name(x509));
}

static void explain_dates(STACK_OF(X509) * chain, struct mqtt_fault *fault) {
    int64_t now_ms = clock_wall_ms();
    for (int i = 0; i < sk_X509_num(chain); i++) {
        int64_t from_ms = mqtt_tls_wall_ms(X509_get0_notBefore(sk_X509_value(chain, i)));
        int64_t to_ms = mqtt_tls_wall_ms(X509_get0_notAfter(sk_X509_value(chain, i)));
        if (now_ms >= from_ms && now_ms < to_ms)
            continue;
        mqtt_fault_set(fault, MQTT_FAULT_CERTIFICATE_EXPIRED,
                       "%s is valid from %s to %s, and this machine's date is %s",
                       i == 0 ? "the broker's certificate" : "a certificate of the broker's CA",
                       date_of(from_ms).text, date_of(to_ms).text, date_of(now_ms).text);
        return;
    }
    mqtt_fault_set(fault, MQTT_FAULT_CERTIFICATE_EXPIRED,
                   "the broker's chain is not valid on this machine's date, %s",
                   date_of(now_ms).text);
}

static void explain_distrust(const SSL *ssl, const struct mqtt_config *config,
                             const struct mqtt_url *url, struct mqtt_fault *fault) {
    long result = SSL_get_verify_result(ssl);
    STACK_OF(X509) *chain = SSL_get0_verified_chain(ssl);
    const X509 *leaf = sk_X509_value(chain, 0);
    struct buffer names = {0};
    if (result == X509_V_ERR_CERT_HAS_EXPIRED || result == X509_V_ERR_CERT_NOT_YET_VALID) {
        explain_dates(chain, fault);
    } else if (result == X509_V_ERR_HOSTNAME_MISMATCH || result == X509_V_ERR_IP_ADDRESS_MISMATCH) {
        if (leaf)
            add_host_names(&names, leaf);
        mqtt_fault_set(
            fault, MQTT_FAULT_WRONG_HOST_NAME,
            "the broker's certificate is for %s, not for %s; use such a name in mqtt.url",
            buffer_text(&names), url->host);
    } else {
        if (leaf)
            add_common_name(&names, X509_get_issuer_name(leaf));
        mqtt_fault_set(fault, MQTT_FAULT_UNTRUSTED_CA,
                       "%s does not vouch for the broker's certificate from \"%s\" (%s); set "
                       "mqtt.tls.ca_file to its root CA",
                       config->tls.ca_file ? config->tls.ca_file : "the system's list",
                       buffer_text(&names), X509_verify_cert_error_string(result));
    }
    buffer_free(&names);
}

static void explain_rejection(const char *cert_file, const char *reason, struct mqtt_fault *fault) {
    struct mqtt_certificate own;
    struct error error;
    if (!cert_file)
        mqtt_fault_set(fault, MQTT_FAULT_CLIENT_CERTIFICATE,
                       "the broker asks for one; set mqtt.tls.cert_file and key_file");
    else if (mqtt_certificate_read(cert_file, &own, &error) == STATUS_OK &&
             own.expires_wall_ms <= clock_wall_ms())
        mqtt_fault_set(fault, MQTT_FAULT_CERTIFICATE_EXPIRED,
                       "the client certificate %s expired on %s; renew it", cert_file,
                       date_of(own.expires_wall_ms).text);
    else
        mqtt_fault_set(
            fault, MQTT_FAULT_CLIENT_CERTIFICATE,
            "the broker does not accept %s (%s); is it from a CA that the broker trusts?",
            cert_file, reason);
}

void tls_fault_explain(const SSL *ssl, const struct mqtt_config *config, const struct mqtt_url *url,
                       bool asked, struct mqtt_fault *fault) {
    int code = ERR_GET_REASON(ERR_peek_error());
    const char *reason = mqtt_tls_take_reason();
    if (config->tls.verify && SSL_get_verify_result(ssl) != X509_V_OK)
        explain_distrust(ssl, config, url, fault);
    else if (asked)
        explain_rejection(config->tls.cert_file, reason, fault);
    else if (code == SSL_R_TLSV1_ALERT_NO_APPLICATION_PROTOCOL)
        mqtt_fault_set(fault, MQTT_FAULT_TLS, "%s; check mqtt.tls.alpn", reason);
    else
        mqtt_fault_set(fault, MQTT_FAULT_TLS, "%s; does port %d speak TLS?", reason, url->port);
}
