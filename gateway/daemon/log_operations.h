/* The commands log.get and log.level. They need no context. */
#pragma once

#include "gateway/commands/commands.h"

extern const struct gateway_operation log_operations[];
