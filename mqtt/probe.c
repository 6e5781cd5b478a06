#include "mqtt/probe.h"

#include "base/clock.h"
#include "base/text.h"
#include "mqtt/tls_fault.h"

#include <errno.h>
#include <netdb.h>
#include <openssl/err.h>
#include <openssl/x509v3.h>
#include <poll.h>
#include <string.h>
#include <unistd.h>

#define ALERT_WAIT_MS 2000
#define SHORTEST_SHARE_MS 2000

struct probe_socket {
    const struct probe *probe;
    const struct probe_address *peer;
    int fd;
    int64_t deadline_ms;
    bool timed_out;
};

static void take_family(struct probe *probe, const struct addrinfo *found, int family) {
    for (size_t taken = 0; found && taken < ADDRESSES_PER_FAMILY; found = found->ai_next) {
        if (found->ai_family != family)
            continue;
        struct probe_address *peer = &probe->addresses[probe->address_count++];
        memcpy(&peer->address, found->ai_addr, found->ai_addrlen);
        peer->size = found->ai_addrlen;
        taken++;
    }
}

bool probe_look_up(struct probe *probe, struct mqtt_fault *fault) {
    char port[8];
    snprintf(port, sizeof port, "%d", probe->url->port);
    struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV};
    struct addrinfo *found = NULL;
    int result = getaddrinfo(probe->url->host, port, &hints, &found);
    if (result != 0 || !found)
        return mqtt_fault_set(fault, MQTT_FAULT_NAME_LOOKUP,
                              "%s: %s; check the spelling and this machine's DNS", probe->url->host,
                              gai_strerror(result));
    take_family(probe, found, AF_INET);
    take_family(probe, found, AF_INET6);
    freeaddrinfo(found);
    if (probe->address_count == 0 || probe->url->tls || probe->url->websocket)
        probe->address_count = 1;
    return true;
}

char *probe_target(const struct probe *probe) {
    const struct mqtt_url *url = probe->url;
    const struct probe_address *peer = &probe->addresses[probe->chosen];
    char host[NI_MAXHOST];
    if (probe->address_count > 1 && getnameinfo((const struct sockaddr *)&peer->address, peer->size,
                                                host, sizeof host, NULL, 0, NI_NUMERICHOST) == 0)
        return text_format(strchr(host, ':') ? "mqtt://[%s]:%d" : "mqtt://%s:%d", host, url->port);
    return text_format("%s%s", url->text, url->path + strcspn(url->path, "?"));
}

static bool await(struct probe_socket *probing, short events) {
    struct pollfd watched[] = {{.fd = probing->fd, .events = events},
                               {.fd = probing->probe->cancel->fd, .events = POLLIN}};
    while (poll(watched, 2, clock_timeout_ms(probing->deadline_ms)) < 0 && errno == EINTR)
        continue;
    probing->timed_out = watched[0].revents == 0;
    return !probing->timed_out;
}

/* 0, or an errno. */
static int open_socket(struct probe_socket *probing) {
    const struct probe_address *peer = probing->peer;
    probing->fd = socket(peer->address.ss_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (probing->fd < 0)
        return errno;
    if (connect(probing->fd, (const struct sockaddr *)&peer->address, peer->size) != 0 &&
        errno != EINPROGRESS)
        return errno;
    if (!await(probing, POLLOUT))
        return ETIMEDOUT;
    int cause = 0;
    socklen_t size = sizeof cause;
    return getsockopt(probing->fd, SOL_SOCKET, SO_ERROR, &cause, &size) == 0 ? cause : errno;
}

static bool connect_tcp(struct probe_socket *probing, struct mqtt_fault *fault) {
    int cause = open_socket(probing);
    if (cause == ECONNREFUSED)
        return mqtt_fault_set(fault, MQTT_FAULT_REFUSED,
                              "nothing listens on port %d; is the broker running there?",
                              probing->probe->url->port);
    if (cause != 0)
        return mqtt_fault_set(fault, MQTT_FAULT_UNREACHABLE,
                              "%s; check the network, and that no firewall blocks port %d",
                              strerror(cause), probing->probe->url->port);
    return true;
}

static bool handshake(struct probe_socket *probing, SSL *ssl) {
    for (int result; (result = SSL_connect(ssl)) != 1;) {
        int need = SSL_get_error(ssl, result);
        if (need != SSL_ERROR_WANT_READ && need != SSL_ERROR_WANT_WRITE)
            return false;
        if (!await(probing, need == SSL_ERROR_WANT_READ ? POLLIN : POLLOUT))
            return false;
    }
    return true;
}

/* Under TLS 1.3 a client finishes before the broker has judged its certificate. What comes next is
 * an alert, or else a session ticket or nothing. */
static bool certificate_is_accepted(struct probe_socket *probing, SSL *ssl) {
    probing->deadline_ms = min_i64(probing->deadline_ms, clock_mono_ms() + ALERT_WAIT_MS);
    if (SSL_version(ssl) < TLS1_3_VERSION || !await(probing, POLLIN))
        return true;
    uint8_t byte;
    int result = SSL_read(ssl, &byte, 1);
    return result > 0 || SSL_get_error(ssl, result) == SSL_ERROR_WANT_READ;
}

static int note_request(SSL *ssl, void *asked) {
    (void)ssl;
    *(bool *)asked = true;
    return 1;
}

static void configure_ssl(SSL *ssl, const struct probe_socket *probing) {
    const struct probe *probe = probing->probe;
    SSL_set_fd(ssl, probing->fd);
    SSL_set_tlsext_host_name(ssl, probe->url->host);
    if (probe->config->tls.verify) {
        SSL_set_verify(ssl, SSL_VERIFY_PEER, NULL);
        SSL_set1_host(ssl, probe->url->host);
    }
    struct buffer alpn = {0};
    mqtt_tls_alpn(probe->config, probe->url, &alpn);
    if (alpn.size > 0)
        SSL_set_alpn_protos(ssl, alpn.data, (unsigned)alpn.size);
    buffer_free(&alpn);
}

static bool connect_tls(struct probe_socket *probing, struct mqtt_fault *fault) {
    const struct probe *probe = probing->probe;
    struct error error;
    SSL_CTX *context = mqtt_tls_context_new(probe->config, probe->key_password, &error);
    if (!context)
        return mqtt_fault_set(fault, MQTT_FAULT_LOCAL_FILE, "%s", error.message);
    SSL *ssl = SSL_new(context);
    SSL_CTX_free(context);
    if (!ssl)
        return mqtt_fault_set(fault, MQTT_FAULT_TLS, "%s", mqtt_tls_take_reason());

    bool asked = false;
    SSL_set_cert_cb(ssl, note_request, &asked);
    configure_ssl(ssl, probing);
    bool passed = handshake(probing, ssl) && (!asked || certificate_is_accepted(probing, ssl));
    if (passed)
        SSL_shutdown(ssl);
    else if (probing->timed_out)
        mqtt_fault_set(fault, MQTT_FAULT_TLS, "no answer; does port %d speak TLS?",
                       probe->url->port);
    else
        tls_fault_explain(ssl, probe->config, probe->url, asked, fault);
    ERR_clear_error();
    SSL_free(ssl);
    return passed;
}

static bool try_address(const struct probe *probe, size_t index, int timeout_ms,
                        struct mqtt_fault *fault) {
    struct probe_socket probing = {.probe = probe,
                                   .peer = &probe->addresses[index],
                                   .deadline_ms = clock_mono_ms() + timeout_ms};
    bool passed =
        connect_tcp(&probing, fault) && (!probe->url->tls || connect_tls(&probing, fault));
    if (probing.fd >= 0)
        close(probing.fd);
    return passed;
}

bool probe_transport(struct probe *probe, int timeout_ms, struct mqtt_fault *fault) {
    int share_ms = timeout_ms / (int)probe->address_count;
    if (share_ms < SHORTEST_SHARE_MS)
        share_ms = timeout_ms < SHORTEST_SHARE_MS ? timeout_ms : SHORTEST_SHARE_MS;
    struct mqtt_fault later;
    for (size_t i = 0; i < probe->address_count; i++) {
        if (try_address(probe, i, share_ms, i == 0 ? fault : &later)) {
            probe->chosen = i;
            return true;
        }
    }
    return false;
}
