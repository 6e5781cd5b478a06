/* A TCP connection: dialling it, and reading from it. */
#pragma once

#include "readers/transport/transport.h"

#define TCP_SCHEME "tcp://"

struct tcp_address {
    char host[256];
    char service[8];
};

/* For a port that is no file. Fails, with how to write it, if it looks like a network address. */
enum status tcp_suggest_scheme(const char *port, struct error *error);
/* The port starts with a scheme. */
enum status tcp_parse(const char *port, struct tcp_address *address, struct error *error);
enum status tcp_open(struct transport *transport, const struct transport_request *request,
                     struct error *error);
/* A connection that begins with telnet's negotiation is read as telnet from then on, since every
 * frame that holds FF would otherwise be damaged. */
enum status tcp_read(struct transport *transport, uint8_t *out, size_t room, size_t *size,
                     struct error *error);
/* In place of an orderly end, which would first deliver all that was written. */
void tcp_reset_at_close(struct transport *transport);
/* False, with errno ETIMEDOUT or ECANCELED, if the descriptor did not become ready. */
bool tcp_await(int fd, short events, int cancel_fd, int limit_ms);
