/* A TCP port that readers, or their serial servers, dial. */
#pragma once

#include "readers/transport/transport.h"

/* An IPv4 or IPv6 address in the one spelling that a transport's `peer` has. False for other text.
 */
bool listen_spell_address(const char *text, char out[PEER_TEXT_SIZE]);
/* Checks how a listen:// port is written. */
enum status listen_check_port(const char *port, struct error *error);
/* The listening socket, or -1. */
int listen_open(const char *port, struct error *error);
/* Takes the next connection that waits. False, with errno set, if there is none. */
bool listen_accept(int listening_fd, struct transport *transport);
/* Listens until one caller has come, for a detection. */
enum status listen_for_one(struct transport *transport, const struct transport_request *request,
                           struct error *error);
