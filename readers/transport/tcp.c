#include "readers/transport/tcp.h"

#include "base/memory.h"
#include "base/text.h"
#include "base/waker.h"

#include <arpa/inet.h>
#include <errno.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

#define LOOKUP_LIMIT_MS 15000
/* Hundreds of the default size at once would not fit the addresses of a 32-bit box. */
#define LOOKUP_STACK_BYTES (512 * 1024)
#define CONNECT_LIMIT_MS 5000
#define DIGITS "0123456789"

enum status tcp_parse(const char *port, struct tcp_address *address, struct error *error) {
    const char *host = strstr(port, "://") + strlen("://");
    int scheme_size = (int)(host - port);
    const char *colon = strrchr(host, ':');
    size_t length = colon ? (size_t)(colon - host) : 0;
    if (length > 2 && host[0] == '[' && host[length - 1] == ']') {
        host++;
        length -= 2;
    }
    int64_t number = 0;
    if (!length || length >= sizeof address->host || !text_to_int(colon + 1, &number) ||
        number < 1 || number > 65535)
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "\"%s\" must be %.*shost:port, with a port from 1 to 65535", port,
                         scheme_size, port);
    snprintf(address->host, sizeof address->host, "%.*s", (int)length, host);
    snprintf(address->service, sizeof address->service, "%d", (int)number);
    return STATUS_OK;
}

enum status tcp_suggest_scheme(const char *port, struct error *error) {
    const char *colon = strrchr(port, ':');
    bool has_number = colon && colon > port && colon[1] && !colon[1 + strspn(colon + 1, DIGITS)];
    bool is_ipv4 = !port[strspn(port, DIGITS ".")] && strchr(port, '.');
    if (strchr(port, '/') || !(has_number || is_ipv4))
        return STATUS_OK;
    return error_set(error, STATUS_OFFLINE,
                     "%s does not exist as a serial port; for a network reader, write %s%s%s", port,
                     TCP_SCHEME, port + (strncasecmp(port, "tcp:", 4) == 0 ? 4 : 0),
                     has_number ? "" : ":PORT");
}

bool tcp_await(int fd, short events, int cancel_fd, int limit_ms) {
    struct pollfd watched[] = {{.fd = fd, .events = events}, {.fd = cancel_fd, .events = POLLIN}};
    int ready = poll(watched, COUNT_OF(watched), limit_ms);
    errno = ready == 0 ? ETIMEDOUT : ECANCELED;
    return ready > 0 && watched[0].revents;
}

/* getaddrinfo() cannot be interrupted, so it runs on a thread that may outlive its caller. */
struct lookup {
    struct tcp_address address;
    struct waker done;
    atomic_int owners;
    atomic_int outcome;
    struct addrinfo *found;
};

static void lookup_release(struct lookup *lookup) {
    if (--lookup->owners > 0)
        return;
    if (lookup->found)
        freeaddrinfo(lookup->found);
    waker_close(&lookup->done);
    free(lookup);
}

static void *lookup_run(void *context) {
    struct lookup *lookup = context;
    struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV};
    lookup->outcome =
        getaddrinfo(lookup->address.host, lookup->address.service, &hints, &lookup->found);
    waker_wake(&lookup->done);
    lookup_release(lookup);
    return NULL;
}

/* NULL with errno set. */
static struct lookup *lookup_start(const struct tcp_address *address) {
    struct lookup *lookup = memory_new(sizeof *lookup);
    lookup->address = *address;
    lookup->owners = 2;
    lookup->outcome = EAI_AGAIN;
    if (!waker_try_open(&lookup->done)) {
        free(lookup);
        return NULL;
    }
    struct in6_addr unused;
    bool is_numeric = inet_pton(AF_INET, address->host, &unused) == 1 ||
                      inet_pton(AF_INET6, address->host, &unused) == 1;
    pthread_t thread;
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, LOOKUP_STACK_BYTES);
    if (!is_numeric && pthread_create(&thread, &attributes, lookup_run, lookup) == 0)
        pthread_detach(thread);
    else
        lookup_run(lookup);
    pthread_attr_destroy(&attributes);
    return lookup;
}

static bool finish_connecting(int fd, int cancel_fd) {
    if (errno != EINPROGRESS || !tcp_await(fd, POLLOUT, cancel_fd, CONNECT_LIMIT_MS))
        return false;
    int cause = 0;
    getsockopt(fd, SOL_SOCKET, SO_ERROR, &cause, &(socklen_t){sizeof cause});
    errno = cause;
    return cause == 0;
}

/* The descriptor, or -1 with errno set. */
static int connect_to(const struct addrinfo *peer, int cancel_fd) {
    int fd = socket(peer->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return -1;
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    if (connect(fd, peer->ai_addr, peer->ai_addrlen) == 0 || finish_connecting(fd, cancel_fd))
        return fd;
    int cause = errno;
    close(fd);
    errno = cause;
    return -1;
}

enum status tcp_open(struct transport *transport, const struct transport_request *request,
                     struct error *error) {
    struct tcp_address address;
    if (tcp_parse(request->port, &address, error))
        return error->code;
    struct lookup *lookup = lookup_start(&address);
    if (!lookup)
        return error_system(error, "cannot connect to %s", request->port);
    tcp_await(lookup->done.fd, POLLIN, request->cancel_fd, LOOKUP_LIMIT_MS);
    int outcome = lookup->outcome;
    for (struct addrinfo *peer = outcome ? NULL : lookup->found; peer && transport->fd < 0;
         peer = peer->ai_next)
        transport->fd = connect_to(peer, request->cancel_fd);
    if (outcome)
        error_set(error, STATUS_OFFLINE, "cannot look up %s: %s", address.host,
                  gai_strerror(outcome));
    else if (transport->fd < 0)
        error_system(error, "cannot connect to %s", request->port);
    lookup_release(lookup);
    return transport->fd < 0 ? error->code : STATUS_OK;
}

enum status tcp_read(struct transport *transport, uint8_t *out, size_t room, size_t *size,
                     struct error *error) {
    *size = 0;
    ssize_t got = read(transport->fd, out, room);
    if (got == 0)
        return error_set(error, STATUS_OFFLINE, "the reader closed the connection");
    if (got < 0 && errno != EAGAIN && errno != EINTR) {
        error_system(error, "the connection broke");
        return error->code = STATUS_OFFLINE;
    }
    if (got < 0)
        return STATUS_OK;

    struct buffer answers = {0};
    *size = (size_t)got;
    if (!transport->has_received && !transport->is_telnet &&
        telnet_starts((struct bytes){out, *size})) {
        transport->is_telnet = true;
        telnet_begin(&transport->telnet, false, &answers);
    }
    transport->has_received = true;
    if (transport->is_telnet)
        *size = telnet_decode(&transport->telnet, out, *size, &answers);
    enum status status = transport_write_raw(transport, buffer_bytes(&answers), error);
    buffer_free(&answers);
    return status;
}

void tcp_reset_at_close(struct transport *transport) {
    const struct linger at_once = {.l_onoff = 1, .l_linger = 0};
    setsockopt(transport->fd, SOL_SOCKET, SO_LINGER, &at_once, sizeof at_once);
}
