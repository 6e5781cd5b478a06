#include "mqtt/socket_tuning.h"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>

/* New descriptors take the lowest free number, and the most readers need far fewer than this. */
#define DESCRIPTORS_TO_TRY 2048
/* Within the usual net.core.wmem_max. */
#define SEND_BUFFER_BYTES (192 * 1024)

/* -1 for anything but a connected internet socket. */
static int peer_port_of(int fd) {
    union {
        struct sockaddr any;
        struct sockaddr_in v4;
        struct sockaddr_in6 v6;
    } peer = {0};
    socklen_t size = sizeof peer;
    if (getpeername(fd, &peer.any, &size) != 0)
        return -1;
    if (peer.any.sa_family == AF_INET6)
        return ntohs(peer.v6.sin6_port);
    return peer.any.sa_family == AF_INET ? ntohs(peer.v4.sin_port) : -1;
}

void socket_tune(int peer_port) {
    for (int fd = 0; fd < DESCRIPTORS_TO_TRY; fd++) {
        if (peer_port_of(fd) != peer_port)
            continue;
        setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
        setsockopt(fd, SOL_SOCKET, SO_SNDBUF, &(int){SEND_BUFFER_BYTES}, sizeof(int));
    }
}
