/* A serial server's port, set through RFC 2217: 8 data bits, no parity, one stop bit, no flow
 * control. */
#pragma once

#include "readers/transport/transport.h"

enum status rfc2217_open(struct transport *transport, const struct transport_request *request,
                         struct error *error);
/* Returns once the server has confirmed the rate. What came before that is dropped. */
enum status rfc2217_set_baud(struct transport *transport, int baud, struct error *error);
