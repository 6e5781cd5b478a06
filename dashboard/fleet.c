#include "dashboard/fleet.h"

#include "base/hash.h"
#include "base/json_writer.h"
#include "base/memory.h"
#include "base/text.h"
#include "config/merge_patch.h"
#include "gateway/remote/overlay_outcome.h"
#include "readers/core/config.h"

#include <stdlib.h>

#define SILENT_AFTER_PERIODS 3
#define SILENT_GRACE_MS 5000
#define MAX_HEALTH_S 86400
#define MAX_CONFIG_BYTES (32 * 1024)
#define MAX_PARTIAL_HEALTH_BYTES ((size_t)MAX_READERS * FLEET_MAX_RECORD_BYTES)
#define MAX_ALL_PARTIAL_HEALTH_BYTES ((size_t)64 << 20)
/* A new reader's status can arrive before a health message that was written without it, so a
 * reader is removed only when it is missing from several. */
#define FORGET_AFTER_MISSES 2

/* If a status lacks one of these keys, the old value is removed. */
static const char *const optional_status_keys[] = {"inventory", "mode", "error", "warning",
                                                   "truncated"};
/* The keys that still hold for a gateway or reader whose state is not known. */
static const char *const identity_keys[] = {"version", "groups",   "driver",       "model",
                                            "serial",  "firmware", "antenna_ports"};
/* What overlay_outcome.h needs of a `config` message. */
static const char *const outcome_keys[] = {"groups",          "overlays",         "last_rejection",
                                           "group_revisions", "desired_revision", "truncated"};

struct fleet *fleet_new(void) {
    return memory_new(sizeof(struct fleet));
}

static void remove_reader(struct fleet *fleet, struct watched_gateway *gateway,
                          struct fleet_reader *reader) {
    free(reader->name);
    value_free(reader->fields);
    *reader = gateway->readers[--gateway->reader_count];
    fleet->reader_count--;
}

static void remove_gateway(struct fleet *fleet, struct watched_gateway *gateway) {
    while (gateway->reader_count)
        remove_reader(fleet, gateway, &gateway->readers[gateway->reader_count - 1]);
    value_replace(gateway->fields, value_new_record());
    value_free(gateway->status);
    gateway->status = NULL;
    gateway->heard_ms = 0;
    gateway->state = GATEWAY_REMOVED;
}

static void drop_partial_health(struct fleet *fleet, struct watched_gateway *gateway) {
    value_free(gateway->partial_health);
    gateway->partial_health = NULL;
    fleet->partial_health_bytes -= gateway->partial_health_bytes;
    gateway->partial_health_bytes = 0;
}

static void free_gateway(struct fleet *fleet, struct watched_gateway *gateway) {
    remove_gateway(fleet, gateway);
    free(gateway->readers);
    value_free(gateway->fields);
    drop_partial_health(fleet, gateway);
    value_free(gateway->config);
    free(gateway->name);
}

void fleet_free(struct fleet *fleet) {
    for (size_t i = 0; i < fleet->count; i++)
        free_gateway(fleet, &fleet->gateways[i]);
    free(fleet->gateways);
    free(fleet);
}

struct watched_gateway *fleet_find(const struct fleet *fleet, const char *name) {
    uint64_t hash = hash_bytes(0, bytes_of_text(name));
    for (size_t i = 0; i < fleet->count; i++) {
        struct watched_gateway *gateway = &fleet->gateways[i];
        if (gateway->name_hash == hash && text_equal(gateway->name, name))
            return gateway;
    }
    return NULL;
}

static struct watched_gateway *take_slot(struct fleet *fleet) {
    if (fleet->count < FLEET_MAX_GATEWAYS) {
        fleet->gateways =
            memory_resize(fleet->gateways, fleet->count + 1, sizeof(struct watched_gateway));
        return &fleet->gateways[fleet->count++];
    }
    for (size_t i = 0; i < fleet->count; i++) {
        if (fleet->gateways[i].state == GATEWAY_REMOVED) {
            free_gateway(fleet, &fleet->gateways[i]);
            return &fleet->gateways[i];
        }
    }
    return NULL;
}

/* Counts it as changed. A new one is GATEWAY_REMOVED. NULL if the fleet is full. */
static struct watched_gateway *find_or_take_slot(struct fleet *fleet, const char *name) {
    struct watched_gateway *gateway = fleet_find(fleet, name);
    if (!gateway) {
        gateway = take_slot(fleet);
        if (!gateway)
            return NULL;
        *gateway = (struct watched_gateway){
            .name = text_copy(name),
            .name_hash = hash_bytes(0, bytes_of_text(name)),
            .state = GATEWAY_REMOVED,
            .fields = value_new_record(),
        };
    }
    gateway->last_change = ++fleet->last_change;
    return gateway;
}

static struct watched_gateway *find_or_add_gateway(struct fleet *fleet, const char *name) {
    struct watched_gateway *gateway = find_or_take_slot(fleet, name);
    if (gateway && gateway->state == GATEWAY_REMOVED)
        gateway->state = GATEWAY_UNKNOWN;
    return gateway;
}

static struct fleet_reader *find_reader(const struct watched_gateway *gateway, const char *name) {
    for (size_t i = 0; i < gateway->reader_count; i++) {
        if (text_equal(gateway->readers[i].name, name))
            return &gateway->readers[i];
    }
    return NULL;
}

/* NULL if there is no room for it. */
static struct fleet_reader *find_or_add_reader(struct fleet *fleet, struct watched_gateway *gateway,
                                               const char *name) {
    struct fleet_reader *reader = find_reader(gateway, name);
    if (reader) {
        reader->missed_healths = 0;
        return reader;
    }
    if (gateway->reader_count == MAX_READERS || fleet->reader_count == FLEET_MAX_ALL_READERS)
        return NULL;
    gateway->readers = memory_resize(gateway->readers, gateway->reader_count + 1, sizeof *reader);
    reader = &gateway->readers[gateway->reader_count++];
    *reader = (struct fleet_reader){.name = text_copy(name), .fields = value_new_record()};
    fleet->reader_count++;
    return reader;
}

static bool is_valid_record(const struct value *fields) {
    return value_text(fields, "state", NULL) && json_size(fields) <= FLEET_MAX_RECORD_BYTES;
}

static bool same_stream(const struct value *a, const struct value *b) {
    return text_equal(value_text(a, "stream", NULL), value_text(b, "stream", NULL));
}

/* A status has no counters, so those of the last health message are kept, unless the gateway has
 * started a new stream since. */
static void merge_status(struct value *fields, const struct value *status) {
    /* A rate tells of the time before this change. */
    if (!value_equal(value_get(fields, "state"), value_get(status, "state")) ||
        !value_equal(value_get(fields, "inventory"), value_get(status, "inventory")))
        value_free(value_take(fields, "reads_per_s"));
    for (size_t i = 0; i < COUNT_OF(optional_status_keys); i++)
        value_free(value_take(fields, optional_status_keys[i]));
    bool is_same_stream = same_stream(fields, status);
    value_put_all(fields, status);
    if (!is_same_stream || !is_valid_record(fields))
        value_replace(fields, value_copy(status));
}

static void change_state(struct fleet *fleet, struct watched_gateway *gateway,
                         enum gateway_state state) {
    gateway->state = state;
    gateway->last_change = ++fleet->last_change;
}

static void clear_status(struct fleet *fleet, const char *name, const char *reader_name) {
    struct watched_gateway *gateway = fleet_find(fleet, name);
    if (!gateway)
        return;
    struct fleet_reader *reader = reader_name ? find_reader(gateway, reader_name) : NULL;
    if (reader)
        remove_reader(fleet, gateway, reader);
    if (!reader_name || (!gateway->reader_count && !gateway->fields->count))
        remove_gateway(fleet, gateway);
    gateway->last_change = ++fleet->last_change;
}

bool fleet_take_reader_status(struct fleet *fleet, const char *gateway_name, const char *name,
                              const struct value *status) {
    if (!status) {
        clear_status(fleet, gateway_name, name);
        return true;
    }
    struct watched_gateway *gateway =
        is_valid_record(status) ? find_or_add_gateway(fleet, gateway_name) : NULL;
    struct fleet_reader *reader = gateway ? find_or_add_reader(fleet, gateway, name) : NULL;
    if (reader)
        merge_status(reader->fields, status);
    return reader != NULL;
}

bool fleet_take_status(struct fleet *fleet, const char *name, const struct value *status,
                       bool is_retained, struct stamp now) {
    if (!status) {
        clear_status(fleet, name, NULL);
        return true;
    }
    struct watched_gateway *gateway =
        is_valid_record(status) ? find_or_add_gateway(fleet, name) : NULL;
    if (!gateway)
        return false;
    bool is_same_run = same_stream(gateway->fields, status);
    if (!text_equal(value_text(status, "state", NULL), "online")) {
        if (gateway->state != GATEWAY_OFFLINE || !is_same_run) {
            gateway->offline_wall_ms = now.wall_ms;
            gateway->was_seen_to_go = gateway->state == GATEWAY_ONLINE && is_same_run;
        }
        gateway->state = GATEWAY_OFFLINE;
    } else if (!is_retained) {
        gateway->state = GATEWAY_ONLINE;
        gateway->heard_ms = gateway->expected_ms = now.mono_ms;
    } else if (!is_same_run || gateway->state == GATEWAY_OFFLINE ||
               gateway->state == GATEWAY_UNKNOWN) {
        gateway->state = GATEWAY_UNKNOWN;
        gateway->expected_ms = now.mono_ms;
        gateway->wants_probe = true;
    }

    /* A will is as old as its connection, so the groups of a later health message stand. */
    bool is_will = text_equal(value_text(status, "reason", NULL), "lost");
    struct value *groups = is_will && is_same_run ? value_take(gateway->fields, "groups") : NULL;
    merge_status(gateway->fields, status);
    if (groups)
        value_put(gateway->fields, "groups", groups);
    value_free(gateway->status);
    gateway->status = value_copy(status);
    return true;
}

void fleet_take_sign_of_life(struct fleet *fleet, const char *name, int64_t now_ms) {
    struct watched_gateway *gateway = fleet_find(fleet, name);
    if (!gateway || gateway->state != GATEWAY_UNKNOWN)
        return;
    gateway->heard_ms = gateway->expected_ms = now_ms;
    change_state(fleet, gateway, GATEWAY_ONLINE);
}

bool fleet_take_config(struct fleet *fleet, const char *name, const struct value *config) {
    struct watched_gateway *gateway = find_or_take_slot(fleet, name);
    if (!gateway)
        return false;
    value_free(gateway->config);
    gateway->config = NULL;
    if (!value_is(config, VALUE_RECORD))
        return !config;

    /* The configuration itself would take most of the memory. Only earlier versions need it. */
    struct value *kept = value_new_record();
    for (size_t i = 0; i < COUNT_OF(outcome_keys); i++)
        value_put_from(kept, config, outcome_keys[i]);
    if (gateway_reports_overlays((struct gateway_topics){gateway->status, config})) {
        value_put(kept, "overridden_keys", value_new_list());
        value_put_from(value_put(kept, "config", value_new_record()), value_get(config, "config"),
                       "remote");
    } else {
        value_put_from(kept, config, "config");
    }
    if (json_size(kept) > MAX_CONFIG_BYTES) {
        value_replace(kept, value_new_record());
        value_put_bool(kept, "truncated", true);
    }
    gateway->config = kept;
    return true;
}

/* Removal normally clears the retained status. Where the broker retains nothing, or that message
 * was missed, the only sign is the reader's absence from health messages. */
static void forget_missing_readers(struct fleet *fleet, struct watched_gateway *gateway) {
    for (size_t i = gateway->reader_count; i-- > 0;) {
        if (gateway->readers[i].missed_healths++ >= FORGET_AFTER_MISSES)
            remove_reader(fleet, gateway, &gateway->readers[i]);
    }
}

static bool take_readers(struct fleet *fleet, struct watched_gateway *gateway,
                         const struct value *all) {
    bool complete = true;
    for (size_t i = 0; i < all->count; i++) {
        const struct value *fields = all->items[i];
        bool usable = text_is_name(fields->key) && is_valid_record(fields);
        struct fleet_reader *reader =
            usable ? find_or_add_reader(fleet, gateway, fields->key) : NULL;
        complete = complete && reader;
        if (!reader)
            continue;
        value_replace(reader->fields, value_copy(fields));
        /* Earlier versions give a rate of 0 before there has been time to read. */
        if (value_int(gateway->fields, "uptime_s", -1) == 0 &&
            value_real(fields, "reads_per_s", 0) == 0)
            value_free(value_take(reader->fields, "reads_per_s"));
        const struct value *stream = value_get(gateway->fields, "stream");
        if (stream)
            value_put(reader->fields, "stream", value_copy(stream));
    }
    return complete;
}

/* Merges the parts of a health message that are marked "partial", and applies them once the last
 * has come. If one is missing, the whole message is dropped. */
static bool take_partial_health(struct fleet *fleet, const char *gateway_name,
                                const struct value *part, int64_t now_ms) {
    struct watched_gateway *gateway = find_or_add_gateway(fleet, gateway_name);
    if (!gateway)
        return false;
    int64_t number = value_int(part, "part", 0);
    if (number == 1) {
        drop_partial_health(fleet, gateway);
        gateway->partial_health = value_new_record();
    }
    struct value *whole = gateway->partial_health;
    if (!whole || number != value_int(whole, "part", 0) + 1) {
        drop_partial_health(fleet, gateway);
        return true;
    }
    merge_patch_apply(whole, part);
    size_t size = json_size(part);
    gateway->partial_health_bytes += size;
    fleet->partial_health_bytes += size;
    bool fits = gateway->partial_health_bytes <= MAX_PARTIAL_HEALTH_BYTES &&
                fleet->partial_health_bytes <= MAX_ALL_PARTIAL_HEALTH_BYTES;
    if (fits && number < value_int(part, "parts", 0))
        return true;
    value_free(value_take(whole, "partial"));
    fits = fits && fleet_take_health(fleet, gateway_name, whole, now_ms);
    drop_partial_health(fleet, gateway);
    return fits;
}

bool fleet_take_health(struct fleet *fleet, const char *gateway_name, const struct value *health,
                       int64_t now_ms) {
    if (!value_is(health, VALUE_RECORD))
        return false;
    if (value_bool(health, "partial", false))
        return take_partial_health(fleet, gateway_name, health, now_ms);
    struct value *fields = value_copy(health);
    struct value *readers = value_take(fields, "readers");
    value_free(value_take(fields, "part"));
    value_free(value_take(fields, "parts"));
    struct watched_gateway *gateway =
        is_valid_record(fields) ? find_or_add_gateway(fleet, gateway_name) : NULL;
    if (!gateway) {
        value_free(readers);
        value_free(fields);
        return false;
    }
    value_replace(gateway->fields, fields);
    gateway->state = GATEWAY_ONLINE;
    gateway->heard_ms = gateway->expected_ms = gateway->health_ms = now_ms;
    bool complete = true;
    if (value_is(readers, VALUE_RECORD)) {
        complete = take_readers(fleet, gateway, readers);
        if (value_int(health, "part", 1) == value_int(health, "parts", 1))
            forget_missing_readers(fleet, gateway);
    }
    value_free(readers);
    return complete;
}

struct value *fleet_copy_identity(const struct value *fields) {
    struct value *copy = value_new_record();
    for (size_t i = 0; i < COUNT_OF(identity_keys); i++)
        value_put_from(copy, fields, identity_keys[i]);
    return copy;
}

/* So that nothing from before an outage is shown as current after it. */
static void forget_measurements(struct watched_gateway *gateway) {
    struct value *lasting = fleet_copy_identity(gateway->fields);
    value_put_from(lasting, gateway->fields, "stream");
    value_put_from(lasting, gateway->fields, "health_s");
    value_replace(gateway->fields, lasting);
    for (size_t i = 0; i < gateway->reader_count; i++)
        value_replace(gateway->readers[i].fields, fleet_copy_identity(gateway->readers[i].fields));
}

void fleet_set_has_broker(struct fleet *fleet, bool has_broker, int64_t now_ms) {
    fleet->has_broker = has_broker;
    for (size_t i = 0; i < fleet->count; i++) {
        struct watched_gateway *gateway = &fleet->gateways[i];
        if (gateway->state == GATEWAY_REMOVED)
            continue;
        forget_measurements(gateway);
        gateway->expected_ms = now_ms;
        change_state(fleet, gateway,
                     gateway->state == GATEWAY_ONLINE ? GATEWAY_UNKNOWN : gateway->state);
    }
}

void fleet_check_silence(struct fleet *fleet, int64_t now_ms) {
    for (size_t i = 0; fleet->has_broker && i < fleet->count; i++) {
        struct watched_gateway *gateway = &fleet->gateways[i];
        int64_t health_s = value_int(gateway->fields, "health_s", 0);
        bool is_expected = gateway->state == GATEWAY_ONLINE || gateway->state == GATEWAY_UNKNOWN;
        if (!is_expected || health_s <= 0 || health_s > MAX_HEALTH_S)
            continue;
        if (now_ms - gateway->expected_ms >
            SILENT_AFTER_PERIODS * health_s * 1000 + SILENT_GRACE_MS)
            change_state(fleet, gateway, GATEWAY_SILENT);
    }
}

bool fleet_reader_is_current(const struct watched_gateway *gateway,
                             const struct fleet_reader *reader) {
    return gateway->state == GATEWAY_ONLINE && value_get(reader->fields, "state") &&
           same_stream(gateway->fields, reader->fields);
}
