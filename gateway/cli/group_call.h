/* One command for every gateway of a group. */
#pragma once

#include "gateway/cli/client_request.h"

/* From BROKER_OPTIONS, "gateway", which is "@GROUP", and "reader". It prints each reply as it
 * becomes whole, names the members that gave none, and returns the exit status. */
int group_call(const struct cli_usage *usage, const struct value *options,
               const struct client_request *request);
