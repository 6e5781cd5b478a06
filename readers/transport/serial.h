/* The serial transport: 8 data bits, no parity, one stop bit, no flow control. */
#pragma once

#include "readers/transport/transport.h"

enum status serial_open(struct transport *transport, const struct transport_request *request,
                        struct error *error);
enum status serial_set_baud(struct transport *transport, int baud, struct error *error);
void serial_close(struct transport *transport);
