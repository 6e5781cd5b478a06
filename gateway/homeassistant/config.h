/* The `homeassistant` block of the configuration. */
#pragma once

#include "mqtt/config.h"

extern const struct param homeassistant_keys[];

/* Before the document's tables are checked. Scans and zones come from presence, so the block turns
 * that on where the document says nothing of it. */
void homeassistant_config_add_presence(struct value *document);
/* Checks what the table cannot, on a document that has passed its tables. `gateway` is its id.
 * Errors carry key path and line. */
enum status homeassistant_config_check(const struct value *document,
                                       const struct mqtt_config *broker, const char *gateway,
                                       struct error *error);
