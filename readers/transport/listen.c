#include "readers/transport/listen.h"

#include "readers/transport/tcp.h"

#include <arpa/inet.h>
#include <errno.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <string.h>
#include <unistd.h>

/* A whole site dials at once when the gateway starts. */
#define BACKLOG 2048
#define MAPPED_IPV4_AT 12

/* An IPv4 caller of an IPv6 socket is spelled as IPv4. */
static void spell_ipv6(const struct in6_addr *address, char out[PEER_TEXT_SIZE]) {
    if (IN6_IS_ADDR_V4MAPPED(address))
        inet_ntop(AF_INET, &address->s6_addr[MAPPED_IPV4_AT], out, PEER_TEXT_SIZE);
    else
        inet_ntop(AF_INET6, address, out, PEER_TEXT_SIZE);
}

bool listen_spell_address(const char *text, char out[PEER_TEXT_SIZE]) {
    struct in6_addr address;
    if (inet_pton(AF_INET, text, &address) == 1)
        return inet_ntop(AF_INET, &address, out, PEER_TEXT_SIZE) != NULL;
    if (inet_pton(AF_INET6, text, &address) != 1)
        return false;
    spell_ipv6(&address, out);
    return true;
}

enum status listen_check_port(const char *port, struct error *error) {
    struct tcp_address address;
    char spelled[PEER_TEXT_SIZE];
    if (tcp_parse(port, &address, error) || !listen_spell_address(address.host, spelled))
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "\"%s\" must be listen://address:port, with an IP address of this machine "
                         "(0.0.0.0 for all of them) and a port from 1 to 65535",
                         port);
    return STATUS_OK;
}

static const char *advice_on(int cause) {
    switch (cause) {
    case EADDRINUSE:
        return "another program or reader listens there; readers that share a port must write it "
               "alike";
    case EADDRNOTAVAIL:
        return "this machine has no such address; 0.0.0.0 stands for all that it has";
    case EACCES:
        return "a port below 1024 needs a privilege, so use a higher one";
    default:
        return strerror(cause);
    }
}

int listen_open(const char *port, struct error *error) {
    struct tcp_address address;
    if (listen_check_port(port, error) || tcp_parse(port, &address, error))
        return -1;
    struct addrinfo *found = NULL;
    const struct addrinfo hints = {.ai_socktype = SOCK_STREAM,
                                   .ai_flags = AI_NUMERICHOST | AI_NUMERICSERV};
    errno = EADDRNOTAVAIL;
    int fd = getaddrinfo(address.host, address.service, &hints, &found) == 0
                 ? socket(found->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0)
                 : -1;
    if (fd >= 0)
        setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int));
    bool listens =
        fd >= 0 && bind(fd, found->ai_addr, found->ai_addrlen) == 0 && listen(fd, BACKLOG) == 0;
    if (!listens)
        error_set(error, STATUS_OFFLINE, "cannot listen on %s: %s", port, advice_on(errno));
    if (!listens && fd >= 0)
        close(fd);
    if (found)
        freeaddrinfo(found);
    return listens ? fd : -1;
}

bool listen_accept(int listening_fd, struct transport *transport) {
    union {
        struct sockaddr any;
        struct sockaddr_in ipv4;
        struct sockaddr_in6 ipv6;
    } peer = {0};
    int fd =
        accept4(listening_fd, &peer.any, &(socklen_t){sizeof peer}, SOCK_NONBLOCK | SOCK_CLOEXEC);
    if (fd < 0)
        return false;
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    *transport = (struct transport){.fd = fd, .scheme = PORT_LISTEN};
    if (peer.any.sa_family == AF_INET)
        inet_ntop(AF_INET, &peer.ipv4.sin_addr, transport->peer, sizeof transport->peer);
    else
        spell_ipv6(&peer.ipv6.sin6_addr, transport->peer);
    return true;
}

enum status listen_for_one(struct transport *transport, const struct transport_request *request,
                           struct error *error) {
    int fd = listen_open(request->port, error);
    if (fd < 0)
        return error->code;
    bool has_caller = tcp_await(fd, POLLIN, request->cancel_fd, COMMAND_DIAL_IN_MS) &&
                      listen_accept(fd, transport);
    close(fd);
    if (!has_caller)
        return error_set(error, STATUS_OFFLINE, "nothing dialled %s within %d s", request->port,
                         COMMAND_DIAL_IN_MS / 1000);
    return STATUS_OK;
}
