/* What is known of every gateway and reader, from their status and health messages. */
#pragma once

#include "base/value.h"

#define FLEET_MAX_GATEWAYS 10000
#define FLEET_MAX_READERS 256 /* of one gateway */
#define FLEET_MAX_ALL_READERS 50000
#define FLEET_MAX_RECORD_BYTES 8192 /* of one gateway's or reader's own fields, as JSON */

struct fleet;

struct fleet *fleet_new(void);
void fleet_free(struct fleet *fleet);

/* `reader` is NULL for the gateway's own status, and `status` is NULL where it was cleared. These
 * return false if the message, or a part of it, is past a limit or makes no sense. */
bool fleet_take_status(struct fleet *fleet, const char *gateway, const char *reader,
                       const struct value *status, int64_t now_ms);
bool fleet_take_health(struct fleet *fleet, const char *gateway, const struct value *health,
                       int64_t now_ms);
/* The broker is lost, so every gateway is "unknown" until it is heard of again. */
void fleet_mark_unknown(struct fleet *fleet);
/* Marks as "silent" the gateways whose health message is long overdue. */
void fleet_check_silence(struct fleet *fleet, int64_t now_ms);

/* "online", "offline", "silent" or "unknown"; NULL if there is no such gateway. */
const char *fleet_state_of(const struct fleet *fleet, const char *name);

/* A gateway keeps its slot, so a walk over the slots can be paused and resumed. Changes are
 * numbered in order, and each slot has the number of its last one. */
size_t fleet_slots(const struct fleet *fleet);
uint64_t fleet_last_change(const struct fleet *fleet);
uint64_t fleet_last_change_at(const struct fleet *fleet, size_t slot);
const char *fleet_name_at(const struct fleet *fleet, size_t slot);
/* A new record: its last health, with "gateway", "state", "heard_s_ago" and "readers". Values
 * that are out of date are left out. NULL for a gateway that has been removed. */
struct value *fleet_describe_at(const struct fleet *fleet, size_t slot, int64_t now_ms);
