#include "dashboard/fleet.h"

#include "base/hash.h"
#include "base/json_writer.h"
#include "base/memory.h"
#include "base/text.h"
#include "config/merge_patch.h"

#include <stdlib.h>

#define SILENT_AFTER_PERIODS 3
#define SILENT_GRACE_MS 5000
#define MAX_HEALTH_S 86400
#define MAX_PARTIAL_HEALTH_BYTES (256 * 1024)
/* A new reader's status can arrive before a health message that was written without it, so a
 * reader is removed only when it is missing from several. */
#define FORGET_AFTER_MISSES 2

enum fleet_gateway_state {
    STATE_UNKNOWN,
    STATE_ONLINE,
    STATE_OFFLINE,
    STATE_SILENT,
    STATE_REMOVED
};

static const char *const state_names[] = {
    [STATE_UNKNOWN] = "unknown", [STATE_ONLINE] = "online", [STATE_OFFLINE] = "offline",
    [STATE_SILENT] = "silent",   [STATE_REMOVED] = NULL,
};

/* If a status lacks one of these keys, the old value is removed. */
static const char *const optional_status_keys[] = {"inventory", "mode", "error", "truncated"};
/* The keys that are still shown for a gateway or reader whose state is not known. */
static const char *const identity_keys[] = {"version", "groups", "driver",
                                            "model",   "serial", "firmware"};

struct fleet_reader {
    char *name;
    struct value *fields; /* has "stream" */
    unsigned missed_healths;
};

struct watched_gateway {
    char *name;
    uint64_t name_hash;
    uint64_t last_change;
    enum fleet_gateway_state state;
    struct value *fields;
    struct value *partial_health; /* the parts so far, merged; or NULL */
    int64_t heard_ms;
    struct fleet_reader *readers;
    size_t reader_count;
};

struct fleet {
    struct watched_gateway *gateways;
    size_t count;
    size_t reader_count;
    uint64_t last_change;
};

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
    gateway->state = STATE_REMOVED;
}

static void free_gateway(struct fleet *fleet, struct watched_gateway *gateway) {
    remove_gateway(fleet, gateway);
    free(gateway->readers);
    value_free(gateway->fields);
    value_free(gateway->partial_health);
    free(gateway->name);
}

void fleet_free(struct fleet *fleet) {
    for (size_t i = 0; i < fleet->count; i++)
        free_gateway(fleet, &fleet->gateways[i]);
    free(fleet->gateways);
    free(fleet);
}

static struct watched_gateway *find_gateway(const struct fleet *fleet, const char *name) {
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
        if (fleet->gateways[i].state == STATE_REMOVED) {
            free_gateway(fleet, &fleet->gateways[i]);
            return &fleet->gateways[i];
        }
    }
    return NULL;
}

/* Finds or adds it, and counts it as changed. NULL if the fleet is full. */
static struct watched_gateway *find_or_add_gateway(struct fleet *fleet, const char *name) {
    struct watched_gateway *gateway = find_gateway(fleet, name);
    if (!gateway) {
        gateway = take_slot(fleet);
        if (!gateway)
            return NULL;
        *gateway = (struct watched_gateway){
            .name = text_copy(name),
            .name_hash = hash_bytes(0, bytes_of_text(name)),
            .fields = value_new_record(),
        };
    }
    if (gateway->state == STATE_REMOVED)
        gateway->state = STATE_UNKNOWN;
    gateway->last_change = ++fleet->last_change;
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
    if (gateway->reader_count == FLEET_MAX_READERS || fleet->reader_count == FLEET_MAX_ALL_READERS)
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
    for (size_t i = 0; i < COUNT_OF(optional_status_keys); i++)
        value_free(value_take(fields, optional_status_keys[i]));
    bool is_same_stream = same_stream(fields, status);
    value_put_all(fields, status);
    if (!is_same_stream || !is_valid_record(fields))
        value_replace(fields, value_copy(status));
}

static void clear_status(struct fleet *fleet, const char *name, const char *reader_name) {
    struct watched_gateway *gateway = find_gateway(fleet, name);
    if (!gateway)
        return;
    struct fleet_reader *reader = reader_name ? find_reader(gateway, reader_name) : NULL;
    if (reader)
        remove_reader(fleet, gateway, reader);
    if (!reader_name || (!gateway->reader_count && !gateway->fields->count))
        remove_gateway(fleet, gateway);
    gateway->last_change = ++fleet->last_change;
}

bool fleet_take_status(struct fleet *fleet, const char *gateway_name, const char *reader_name,
                       const struct value *status, int64_t now_ms) {
    if (!status) {
        clear_status(fleet, gateway_name, reader_name);
        return true;
    }
    struct watched_gateway *gateway =
        is_valid_record(status) ? find_or_add_gateway(fleet, gateway_name) : NULL;
    if (!gateway)
        return false;
    if (reader_name) {
        struct fleet_reader *reader = find_or_add_reader(fleet, gateway, reader_name);
        if (reader)
            merge_status(reader->fields, status);
        return reader != NULL;
    }
    merge_status(gateway->fields, status);
    bool online = text_equal(value_text(status, "state", NULL), "online");
    gateway->state = online ? STATE_ONLINE : STATE_OFFLINE;
    gateway->heard_ms = now_ms;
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
    struct value *whole = gateway->partial_health;
    gateway->partial_health = NULL;
    int64_t number = value_int(part, "part", 0);
    if (number == 1) {
        value_free(whole);
        whole = value_new_record();
    }
    bool follows = whole && number == value_int(whole, "part", 0) + 1;
    if (follows)
        merge_patch_apply(whole, part);
    bool fits = !follows || json_size(whole) <= MAX_PARTIAL_HEALTH_BYTES;
    if (follows && fits && number < value_int(part, "parts", 0)) {
        gateway->partial_health = whole;
        return true;
    }
    if (follows && fits) {
        value_free(value_take(whole, "partial"));
        fits = fleet_take_health(fleet, gateway_name, whole, now_ms);
    }
    value_free(whole);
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
    gateway->state = STATE_ONLINE;
    gateway->heard_ms = now_ms;
    bool complete = true;
    if (value_is(readers, VALUE_RECORD)) {
        complete = take_readers(fleet, gateway, readers);
        if (value_int(health, "part", 1) == value_int(health, "parts", 1))
            forget_missing_readers(fleet, gateway);
    }
    value_free(readers);
    return complete;
}

static void change_state(struct fleet *fleet, struct watched_gateway *gateway,
                         enum fleet_gateway_state state) {
    gateway->state = state;
    gateway->last_change = ++fleet->last_change;
}

void fleet_mark_unknown(struct fleet *fleet) {
    for (size_t i = 0; i < fleet->count; i++) {
        if (fleet->gateways[i].state != STATE_REMOVED)
            change_state(fleet, &fleet->gateways[i], STATE_UNKNOWN);
    }
}

void fleet_check_silence(struct fleet *fleet, int64_t now_ms) {
    for (size_t i = 0; i < fleet->count; i++) {
        struct watched_gateway *gateway = &fleet->gateways[i];
        int64_t health_s = value_int(gateway->fields, "health_s", 0);
        if (gateway->state != STATE_ONLINE || health_s <= 0 || health_s > MAX_HEALTH_S)
            continue;
        if (now_ms - gateway->heard_ms > SILENT_AFTER_PERIODS * health_s * 1000 + SILENT_GRACE_MS)
            change_state(fleet, gateway, STATE_SILENT);
    }
}

const char *fleet_state_of(const struct fleet *fleet, const char *name) {
    const struct watched_gateway *gateway = find_gateway(fleet, name);
    return gateway ? state_names[gateway->state] : NULL;
}

size_t fleet_slots(const struct fleet *fleet) {
    return fleet->count;
}

uint64_t fleet_last_change(const struct fleet *fleet) {
    return fleet->last_change;
}

uint64_t fleet_last_change_at(const struct fleet *fleet, size_t slot) {
    return fleet->gateways[slot].last_change;
}

const char *fleet_name_at(const struct fleet *fleet, size_t slot) {
    return fleet->gateways[slot].name;
}

static struct value *copy_identity(const struct value *fields) {
    struct value *copy = value_new_record();
    for (size_t i = 0; i < COUNT_OF(identity_keys); i++) {
        const struct value *item = value_get(fields, identity_keys[i]);
        if (item)
            value_put(copy, identity_keys[i], value_copy(item));
    }
    return copy;
}

static struct value *describe_reader(const struct watched_gateway *gateway,
                                     const struct fleet_reader *reader) {
    bool is_current =
        gateway->state == STATE_ONLINE && same_stream(gateway->fields, reader->fields);
    struct value *record = is_current ? value_copy(reader->fields) : copy_identity(reader->fields);
    if (!is_current)
        value_put_text(record, "state", "unknown");
    else if (!text_equal(value_text(record, "state", NULL), "online"))
        value_free(value_take(record, "reads_per_s"));
    return record;
}

struct value *fleet_describe_at(const struct fleet *fleet, size_t slot, int64_t now_ms) {
    const struct watched_gateway *gateway = &fleet->gateways[slot];
    if (gateway->state == STATE_REMOVED)
        return NULL;
    bool online = gateway->state == STATE_ONLINE;
    struct value *record = online ? value_copy(gateway->fields) : copy_identity(gateway->fields);
    value_put_text(record, "gateway", gateway->name);
    value_put_text(record, "state", state_names[gateway->state]);
    if (value_get(gateway->fields, "health_s"))
        value_put_int(record, "heard_s_ago", (now_ms - gateway->heard_ms) / 1000);
    struct value *readers = value_put(record, "readers", value_new_record());
    for (size_t i = 0; i < gateway->reader_count; i++) {
        const struct fleet_reader *reader = &gateway->readers[i];
        value_put(readers, reader->name, describe_reader(gateway, reader));
    }
    return record;
}
