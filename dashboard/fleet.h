/* What is known of every gateway and reader, from their status, health and config messages.
 *
 * A gateway is online only after a sign of life on the present connection: a message that it has
 * just sent. A retained status is none, since a broker that died together with the gateway never
 * sent its will. */
#pragma once

#include "base/clock.h"
#include "base/value.h"

#define FLEET_MAX_GATEWAYS 10000
#define FLEET_MAX_ALL_READERS 50000
#define FLEET_MAX_RECORD_BYTES 8192 /* of one gateway's or reader's own fields, as JSON */

enum gateway_state {
    GATEWAY_UNKNOWN,
    GATEWAY_ONLINE,
    GATEWAY_OFFLINE,
    GATEWAY_SILENT,
    GATEWAY_REMOVED, /* its slot is not shown */
};

struct fleet_reader {
    char *name;
    struct value *fields; /* has "stream" */
    unsigned missed_healths;
};

/* The times are monotonic unless they say otherwise, and 0 for never. */
struct watched_gateway {
    char *name;
    uint64_t name_hash;
    uint64_t last_change;
    enum gateway_state state;
    struct value *fields;         /* its last health, under any later status */
    struct value *status;         /* or NULL */
    struct value *config;         /* what tells how its overlays fared; or NULL */
    struct value *partial_health; /* the parts so far, merged; or NULL */
    size_t partial_health_bytes;  /* of those parts, as JSON */
    int64_t heard_ms;             /* its last sign of life */
    int64_t health_ms;
    int64_t expected_ms;     /* since when its next health could have come */
    int64_t offline_wall_ms; /* when its offline status came */
    bool was_seen_to_go;     /* if not, that status may be much older */
    bool wants_probe;
    struct fleet_reader *readers;
    size_t reader_count;
};

/* A gateway keeps its slot, so a walk over the slots can be paused and resumed. Changes are
 * numbered in order, and each slot has the number of its last one. */
struct fleet {
    struct watched_gateway *gateways;
    size_t count;
    size_t reader_count;
    size_t partial_health_bytes; /* of all gateways */
    uint64_t last_change;
    bool has_broker;
};

struct fleet *fleet_new(void);
void fleet_free(struct fleet *fleet);

/* `status` and `config` are NULL where they were cleared. These return false if the message, or a
 * part of it, is past a limit or makes no sense. */
bool fleet_take_status(struct fleet *fleet, const char *name, const struct value *status,
                       bool is_retained, struct stamp now);
bool fleet_take_reader_status(struct fleet *fleet, const char *gateway, const char *name,
                              const struct value *status);
bool fleet_take_health(struct fleet *fleet, const char *gateway, const struct value *health,
                       int64_t now_ms);
bool fleet_take_config(struct fleet *fleet, const char *name, const struct value *config);
/* Any other message that was not retained. */
void fleet_take_sign_of_life(struct fleet *fleet, const char *name, int64_t now_ms);
/* At each connect and loss. Those that were online are unknown until they are heard again, and
 * those that were offline or silent stay so. */
void fleet_set_has_broker(struct fleet *fleet, bool has_broker, int64_t now_ms);
/* Marks as silent the gateways whose health message is long overdue. */
void fleet_check_silence(struct fleet *fleet, int64_t now_ms);

/* NULL if it has no slot. It moves when a gateway is added. */
struct watched_gateway *fleet_find(const struct fleet *fleet, const char *name);
/* Whether the reader's fields are from the present run of a gateway that is online. */
bool fleet_reader_is_current(const struct watched_gateway *gateway,
                             const struct fleet_reader *reader);
/* A new record of those of a gateway's or a reader's fields that hold whatever its state. */
struct value *fleet_copy_identity(const struct value *fields);
