/* The mu driver's own operations, by subject. */
#pragma once

#include "readers/mu/protocol.h"

extern const struct operation mu_reader_operations[];
extern const struct operation mu_radio_operations[];
extern const struct operation mu_inventory_operations[];
extern const struct operation mu_tag_operations[];
extern const struct operation mu_firmware_operations[];

/* The arguments or results `session` and `target`, in that order on the wire. */
extern const struct param mu_session_params[];
