/* The serial half of a link: 8 data bits, no parity, one stop bit, no flow control. */
#pragma once

#include "readers/link/link.h"

enum status serial_open(struct link *link, const struct link_request *request, struct error *error);
enum status serial_set_baud(struct link *link, int baud, struct error *error);
void serial_close(struct link *link);
