/* The serial ports of this machine. Listing opens none of them. */
#pragma once

#include "base/value.h"

/* A list of {"port", "description", "usb_id", "links": [stable names]}. */
struct value *ports_list(void);
