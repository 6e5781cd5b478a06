#include "dashboard/listener.h"

#include "base/text.h"

#include <netdb.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static void learn_address(struct listener *listener) {
    struct sockaddr_storage address;
    socklen_t size = sizeof address;
    char host[NI_MAXHOST] = "";
    char port[NI_MAXSERV] = "";
    if (getsockname(listener->fd, (struct sockaddr *)&address, &size) == 0)
        getnameinfo((struct sockaddr *)&address, size, host, sizeof host, port, sizeof port,
                    NI_NUMERICHOST | NI_NUMERICSERV);
    listener->port = (int)strtol(port, NULL, 10);
    listener->is_loopback = text_starts_with(host, "127.") || text_equal(host, "::1");
    listener->is_wildcard = text_equal(host, "0.0.0.0") || text_equal(host, "::");
}

static bool listen_on(int fd, const struct addrinfo *address) {
    return setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int)) == 0 &&
           bind(fd, address->ai_addr, address->ai_addrlen) == 0 && listen(fd, SOMAXCONN) == 0;
}

enum status listener_open(struct listener *listener, const struct authority *where,
                          struct error *error) {
    char port[16];
    snprintf(port, sizeof port, "%d", where->port);
    struct addrinfo *found;
    int failure =
        getaddrinfo(where->host, port, &(struct addrinfo){.ai_socktype = SOCK_STREAM}, &found);
    if (failure)
        return error_set(error, STATUS_IO, "cannot listen on %s: %s", where->host,
                         gai_strerror(failure));
    enum status status = STATUS_OK;
    listener->fd = socket(found->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (listener->fd >= 0 && listen_on(listener->fd, found))
        learn_address(listener);
    else
        status =
            error_system(error, "cannot listen on port %s of %s (see --listen)", port, where->host);
    if (status && listener->fd >= 0)
        close(listener->fd);
    freeaddrinfo(found);
    return status;
}
