/* Whether what a configuration publishes fits its own mqtt.max_payload_bytes. */
#pragma once

#include "base/value.h"

/* As long as the id of a gateway that is given none. */
#define SAMPLE_GATEWAY "gw-0123456789ab"

/* Both take a document that has passed every other check. */

/* Fails where an ordinary report, presence event or gap would be too large by itself. */
enum status payload_limit_check(const struct value *document, struct error *error);
/* Logs where only the reports of GS1 tags would be, for their added fields. */
void payload_limit_warn(const struct value *document);
/* The most that a format may write. */
size_t payload_limit_of(const struct value *document);
/* What that leaves for the JSON of one event on the gateway's own topic. */
size_t payload_limit_of_event(const struct value *document);
