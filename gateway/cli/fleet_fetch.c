/* A wildcard brings all its retained messages in one burst, and a broker drops without a word what
 * fits neither the socket nor its queue for the client. A small burst is therefore whole, and a
 * large one is checked. The statuses, which give the gateways' names, are asked for until a round
 * brings exactly those that are known. All else can then be asked for by name, a few at a time. */
#include "gateway/cli/fleet_fetch.h"

#include "base/clock.h"
#include "base/text.h"

#include <stdlib.h>

/* Mosquitto's max_queued_messages before version 2, and a tenth of it since. */
#define SMALL_BURST 100
#define MAX_ROUNDS 6
#define FILTERS_AT_ONCE 100
/* For a broker that looks retained messages up in the background, so that they can follow the
 * answer to a later subscription. */
#define QUIET_MS 100
#define LONGEST_SETTLING_MS 3000

/* `owner` is a gateway, TOPIC_ANY, or "@GROUP". */
static struct topic filter_of(enum fleet_topics kind, const char *owner) {
    struct topic filter = {.gateway = owner, .leaf = "status"};
    if (kind == FLEET_READER_STATUS)
        filter.reader = TOPIC_ANY;
    else
        filter.leaf = kind == FLEET_CONFIG ? "config" : "desired";
    return filter;
}

/* Waits until retained messages have stopped coming. */
static enum status settle(struct fleet_connection *connection, const struct fleet_state *fleet,
                          bool *overflowed, struct error *error) {
    if (fleet_connection_sync(connection, overflowed, error))
        return error->code;
    /* A large fleet is never quiet, since its live changes are retained messages too. */
    int64_t latest_ms = clock_mono_ms() + LONGEST_SETTLING_MS;
    size_t seen = fleet->retained_count;
    for (int64_t quiet_ms = clock_mono_ms() + QUIET_MS; clock_mono_ms() < quiet_ms;) {
        if (fleet_connection_wait(connection, quiet_ms, error))
            return error->code;
        if (fleet->retained_count != seen)
            quiet_ms = min_i64(clock_mono_ms() + QUIET_MS, latest_ms);
        seen = fleet->retained_count;
    }
    return STATUS_OK;
}

enum status fleet_fetch_by_name(struct fleet_connection *connection, enum fleet_topics kind,
                                const struct value *owners, struct error *error) {
    for (size_t first = 0; first < owners->count; first += FILTERS_AT_ONCE) {
        size_t end = min_size(first + FILTERS_AT_ONCE, owners->count);
        for (size_t i = first; i < end; i++)
            fleet_connection_subscribe(connection, filter_of(kind, owners->items[i]->text));
        if (fleet_connection_sync(connection, NULL, error))
            return error->code;
        for (size_t i = first; i < end; i++)
            fleet_connection_unsubscribe(connection, filter_of(kind, owners->items[i]->text));
    }
    return STATUS_OK;
}

/* Such a gateway may have a thousand readers, so their statuses get a burst of their own. */
static bool is_large(const struct fleet_gateway *gateway) {
    return value_bool(gateway->config, "truncated", false);
}

static enum status fetch_readers_of_large_gateways(struct fleet_connection *connection,
                                                   const struct fleet_state *fleet,
                                                   struct error *error) {
    for (size_t i = 0; i < fleet->count; i++) {
        if (!fleet->gateways[i]->status || !is_large(fleet->gateways[i]))
            continue;
        struct topic filter = filter_of(FLEET_READER_STATUS, fleet->gateways[i]->name);
        fleet_connection_subscribe(connection, filter);
        if (fleet_connection_sync(connection, NULL, error))
            return error->code;
        fleet_connection_unsubscribe(connection, filter);
    }
    return STATUS_OK;
}

static enum status fetch_statuses(struct fleet_connection *connection, struct fleet_state *fleet,
                                  struct error *error) {
    size_t known = 0;
    for (int round = 0; round < MAX_ROUNDS; round++) {
        size_t known_before = known;
        bool overflowed;
        fleet->round++;
        fleet_connection_subscribe(connection,
                                   (struct topic){.gateway = TOPIC_ANY, .leaf = "status"});
        if (settle(connection, fleet, &overflowed, error))
            return error->code;
        size_t brought = known = 0;
        for (size_t i = 0; i < fleet->count; i++) {
            const struct fleet_gateway *gateway = fleet->gateways[i];
            known += gateway->status != NULL;
            brought += gateway->status && gateway->status_round == fleet->round;
        }
        if (known < SMALL_BURST || (!overflowed && brought == known && known == known_before))
            return STATUS_OK;
    }
    return error_set(error, STATUS_BUSY,
                     "the list of gateways came out differently %d times, with %zu or more in it; "
                     "if the broker is dropping messages, raise its queue for a client above the "
                     "number of gateways (max_queued_messages in Mosquitto)",
                     MAX_ROUNDS, known);
}

/* The gateways and groups whose messages of that kind a burst may have left out. */
static struct value *list_missing(const struct fleet_state *fleet, enum fleet_topics kind) {
    struct value *owners = value_new_list();
    struct text_index listed_groups = {0};
    for (size_t i = 0; i < fleet->count; i++) {
        struct fleet_gateway *gateway = fleet->gateways[i];
        bool has_it = (kind == FLEET_CONFIG && gateway->config) ||
                      (kind == FLEET_DESIRED && gateway->desired);
        bool is_asked_alone = kind == FLEET_READER_STATUS && is_large(gateway);
        if (gateway->status && !has_it && !is_asked_alone)
            value_append(owners, value_new_text(gateway->name));
        const struct value *groups;
        if (kind != FLEET_DESIRED || !gateway_groups(fleet_gateway_topics(gateway), &groups))
            continue;
        for (size_t j = 0; j < value_count(groups); j++) {
            const char *group = value_as_text(value_at(groups, j), "");
            if (!text_is_name(group) || text_index_get(&listed_groups, group))
                continue;
            text_index_put(&listed_groups, group, gateway);
            char *owner = text_format("@%s", group);
            value_append(owners, value_new_text(owner));
            free(owner);
        }
    }
    text_index_free(&listed_groups);
    return owners;
}

enum status fleet_fetch_all(struct fleet_connection *connection, struct fleet_state *fleet,
                            unsigned topics, struct error *error) {
    if (fetch_statuses(connection, fleet, error))
        return error->code;
    for (enum fleet_topics kind = FLEET_CONFIG; kind <= FLEET_READER_STATUS; kind *= 2) {
        if (!(topics & kind))
            continue;
        size_t count_before = fleet->retained_count;
        bool overflowed;
        fleet_connection_subscribe(connection, filter_of(kind, TOPIC_ANY));
        if (fleet_connection_sync(connection, &overflowed, error))
            return error->code;
        if (!overflowed && fleet->retained_count - count_before < SMALL_BURST)
            continue;
        struct value *owners = list_missing(fleet, kind);
        enum status status = fleet_fetch_by_name(connection, kind, owners, error);
        value_free(owners);
        if (!status && kind == FLEET_READER_STATUS)
            status = fetch_readers_of_large_gateways(connection, fleet, error);
        if (status)
            return status;
    }
    return settle(connection, fleet, NULL, error);
}

enum status fleet_fetch_one(struct fleet_connection *connection, struct fleet_state *fleet,
                            const char *name, struct error *error) {
    fleet_state_gateway(fleet, name);
    fleet_connection_subscribe(connection, (struct topic){.gateway = name, .leaf = "status"});
    fleet_connection_subscribe(connection, filter_of(FLEET_CONFIG, name));
    return settle(connection, fleet, NULL, error);
}
