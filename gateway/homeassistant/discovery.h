/* What Home Assistant is told: each device's discovery message, and the states that its templates
 * read. Pure. `document` is the checked configuration with a `homeassistant` block, and `gateway`
 * is the gateway's id. Every result is new, for the caller to free. */
#pragma once

#include "readers/worker/pool.h"

/* The leaf of a gateway's and of a reader's state, and that of a reader's scans. */
#define STATE_LEAF "homeassistant"
#define SCAN_LEAF "scan"
/* A tag's states besides its zones. The usual "None" for the second could be a zone's name. */
#define ZONE_ABSENT "not_home"
#define ZONE_UNKNOWN ":"

enum device_kind {
    DEVICE_GATEWAY,
    DEVICE_READER,
    DEVICE_TAG,
};

/* `name` is the reader's, or the tag's id; NULL for the gateway. */
char *discovery_topic(const struct value *document, const char *gateway, enum device_kind kind,
                      const char *name);
char *discovery_state_topic(const struct value *document, const char *gateway,
                            enum device_kind kind, const char *name);

/* What a reader that is online is and has, as far as its device shows it. */
struct value *discovery_traits(const struct reader_status *status);
/* Those that give the largest device that a reader with this block can have. */
struct value *discovery_largest_traits(const struct value *block);

struct value *discovery_of_gateway(const struct value *document, const char *gateway);
/* `traits` is NULL for a reader that has never been online. */
struct value *discovery_of_reader(const struct value *document, const char *gateway,
                                  const char *reader, const struct value *traits);
struct value *discovery_of_tag(const struct value *document, const char *gateway, const char *id,
                               const char *name);

/* `health` is the gateway's or that reader's, or NULL before the first. What is unknown is null. */
struct value *discovery_gateway_state(const struct value *health);
struct value *discovery_reader_state(const struct reader_status *status,
                                     const struct value *health);
