/* presence.bin. Numbers are varints, and each text or run of bytes follows its size.
 *
 *     "R2MP" | version | homes | tags... | hash 8
 *
 *     homes, version 2: their count | for each: reader's name | antenna, or 0 | zone's name
 *     homes, version 1: readers' names | zones' names | for each reader, the zones of its
 *                       antennas 0 to 16, as indexes. Both lists of names are packed values.
 *     tag:              protocol | EPC | TID | PC + 1, or 0 | index of its home |
 *                       has RSSI | smoothed RSSI | last seen on the wall clock
 *
 * Version 2 lists only the antennas that are some tag's home, so it is the same whatever
 * MAX_ANTENNAS is. Tags go from the longest unseen. Look clocks are not kept, so each tag has a
 * whole depart_ms in which to be read again. */
#include "gateway/pipeline/presence_store.h"

#include "base/hash.h"
#include "base/memory.h"
#include "base/value_pack.h"

#include <stdlib.h>

#define MAGIC "R2MP"
#define VERSION 2
#define HASH_BYTES 8
#define VERSION_1_HOMES_PER_READER 17

/* The homes of a file that is being read. */
struct stored_homes {
    struct antenna_label *labels;
    size_t count;
    struct value *names; /* a list that owns the labels' texts */
};

/* Returns a new array, by antenna id, of each home's index in the file plus 1. */
static uint16_t *pack_homes(const struct presence *presence, struct buffer *out) {
    uint16_t *numbers = memory_new((zone_map_id_count(&presence->map) + 1) * sizeof *numbers);
    uint16_t count = 0;
    struct buffer homes = {0};
    for (uint32_t entry = NO_ENTRY; (entry = tag_table_after(&presence->table, entry));) {
        const struct present_tag *tag = tag_table_at(&presence->table, entry);
        uint16_t id = tag->track.sightings[0].antenna_id;
        if (numbers[id])
            continue;
        numbers[id] = ++count;
        struct antenna_label label = zone_map_label(&presence->map, id);
        buffer_add_sized(&homes, bytes_of_text(label.reader));
        buffer_add_varint(&homes, label.antenna);
        buffer_add_sized(&homes, bytes_of_text(label.zone));
    }
    buffer_add_varint(out, count);
    buffer_add_bytes(out, buffer_bytes(&homes));
    buffer_free(&homes);
    return numbers;
}

void presence_pack(const struct presence *presence, struct stamp now, struct buffer *out) {
    buffer_add_text(out, MAGIC);
    buffer_add_varint(out, VERSION);
    uint16_t *home_numbers = pack_homes(presence, out);
    for (uint32_t entry = presence->table.oldest; entry;) {
        const struct present_tag *tag = tag_table_at(&presence->table, entry);
        struct tag_report identity = tracked_identity(&tag->tracked);
        const struct sighting *home = &tag->track.sightings[0];
        buffer_add_varint(out, identity.protocol);
        buffer_add_sized(out, identity.epc);
        buffer_add_sized(out, identity.tid);
        buffer_add_varint(out, tag->has_pc ? tag->pc + 1U : 0);
        buffer_add_varint(out, home_numbers[home->antenna_id] - 1U);
        buffer_add_varint(out, home->has_rssi);
        buffer_add_signed_varint(out, home->rssi);
        buffer_add_signed_varint(out, now.wall_ms - (now.mono_ms - tag->last_seen_ms));
        entry = tag->tracked.newer;
    }
    free(home_numbers);
    buffer_add_big(out, hash_bytes(0, buffer_bytes(out)), HASH_BYTES);
}

/* False for more homes than a sighting can number. */
static bool allocate_homes(struct stored_homes *homes, uint64_t count) {
    if (count > UINT16_MAX)
        return false;
    homes->count = (size_t)count;
    homes->labels = memory_resize(NULL, homes->count + 1, sizeof *homes->labels);
    return true;
}

/* NULL if it is no list. */
static const struct value *unpack_name_list(struct cursor *cursor, struct stored_homes *homes) {
    struct value *list = value_unpack(cursor);
    if (list)
        value_append(homes->names, list);
    return value_is(list, VALUE_LIST) ? list : NULL;
}

static bool unpack_version_1_homes(struct cursor *cursor, struct stored_homes *homes) {
    const struct value *readers = unpack_name_list(cursor, homes);
    const struct value *zones = unpack_name_list(cursor, homes);
    if (!readers || !zones)
        return false;
    if (!allocate_homes(homes, (uint64_t)readers->count * VERSION_1_HOMES_PER_READER))
        return false;
    for (size_t i = 0; i < homes->count; i++)
        homes->labels[i] = (struct antenna_label){
            .reader = value_as_text(value_at(readers, i / VERSION_1_HOMES_PER_READER), ""),
            .zone = value_as_text(value_at(zones, (uint16_t)cursor_varint(cursor)), ""),
            .antenna = (uint8_t)(i % VERSION_1_HOMES_PER_READER),
        };
    return !cursor->overrun;
}

static const char *unpack_name(struct cursor *cursor, struct stored_homes *homes) {
    struct buffer name = {0};
    buffer_add_bytes(&name, cursor_take_sized(cursor));
    const struct value *kept = value_append(homes->names, value_new_text(buffer_text(&name)));
    buffer_free(&name);
    return kept->text;
}

static bool unpack_homes(struct cursor *cursor, struct stored_homes *homes) {
    if (!allocate_homes(homes, cursor_varint(cursor)))
        return false;
    for (size_t i = 0; i < homes->count && !cursor->overrun; i++) {
        homes->labels[i].reader = unpack_name(cursor, homes);
        homes->labels[i].antenna = (uint8_t)cursor_varint(cursor);
        homes->labels[i].zone = unpack_name(cursor, homes);
    }
    return !cursor->overrun;
}

/* The tag's antenna id is left as the index of its home, for presence_carry_over. */
static bool unpack_tag(struct cursor *cursor, size_t home_count, struct tag_table *table,
                       struct stamp now) {
    uint64_t protocol = cursor_varint(cursor);
    struct tag_report identity = {.protocol = (enum air_protocol)protocol};
    identity.epc = cursor_take_sized(cursor);
    identity.tid = cursor_take_sized(cursor);
    uint64_t pc = cursor_varint(cursor);
    uint64_t home_index = cursor_varint(cursor);
    struct sighting home = {.antenna_id = (uint16_t)home_index, .reads = 1};
    home.has_rssi = cursor_varint(cursor) != 0;
    home.rssi = (int16_t)cursor_signed_varint(cursor);
    int64_t last_seen_ms = cursor_signed_varint(cursor);
    if (cursor->overrun || protocol > PROTOCOL_GB || home_index >= home_count)
        return false;
    struct tag_key key;
    tag_key_make(&key, 0, &identity);
    if (tag_table_see(table, &key))
        return false;

    struct present_tag *tag = tag_table_at(table, tag_table_add(table, &key));
    tag->track.sightings[0] = home;
    /* A box with no clock battery may now believe in an earlier date. */
    bool is_past = last_seen_ms >= 0 && last_seen_ms < now.wall_ms;
    tag->last_seen_ms = now.mono_ms - (is_past ? now.wall_ms - last_seen_ms : 0);
    tag->has_pc = pc != 0;
    tag->pc = (uint16_t)(pc - 1);
    tag->announced = true;
    return true;
}

enum status presence_unpack(struct presence *presence, struct bytes stored, struct stamp now,
                            struct error *error) {
    struct bytes body = bytes_slice(stored, 0, stored.size - HASH_BYTES);
    struct cursor tail = cursor_over(bytes_slice(stored, body.size, HASH_BYTES));
    struct cursor cursor = cursor_over(body);
    bool is_whole = bytes_equal(cursor_take(&cursor, sizeof MAGIC - 1), bytes_of_text(MAGIC));
    uint64_t version = cursor_varint(&cursor);
    if (is_whole && version > VERSION)
        return error_set(error, STATUS_UNSUPPORTED, "it was written by a later version");

    struct stored_homes homes = {.names = value_new_list()};
    is_whole =
        is_whole && cursor_big(&tail, HASH_BYTES) == hash_bytes(0, body) &&
        (version == 1 ? unpack_version_1_homes(&cursor, &homes) : unpack_homes(&cursor, &homes));
    while (is_whole && !cursor_is_done(&cursor))
        is_whole = unpack_tag(&cursor, homes.count, &presence->table, now);
    if (is_whole)
        presence_carry_over(presence, homes.labels, homes.count, now);
    else
        tag_table_clear(&presence->table);
    free(homes.labels);
    value_free(homes.names);
    return is_whole ? STATUS_OK : error_set(error, STATUS_IO, "it is damaged");
}
