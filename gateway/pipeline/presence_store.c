/* Format 1. Numbers are varints, and the lists are packed values.
 *
 *     "R2MP" | version | readers' names | zones' names | each spot's zone | tags... | hash 8
 *
 *     tag: protocol | EPC size, EPC | TID size, TID | PC + 1, or 0 | home spot |
 *          has RSSI, smoothed RSSI | last seen on the wall clock
 *
 * Tags go from the longest unseen. Look clocks are not kept, so each tag has a whole depart_ms in
 * which to be read again. */
#include "gateway/pipeline/presence_store.h"

#include "base/hash.h"
#include "base/memory.h"
#include "base/value_pack.h"

#define MAGIC "R2MP"
#define VERSION 1
#define HASH_BYTES 8

static void pack_tag(const struct present_tag *tag, struct stamp now, struct buffer *out) {
    struct tag_report identity = tracked_identity(&tag->tracked);
    const struct sighting *home = &tag->track.sightings[0];
    buffer_add_varint(out, identity.protocol);
    buffer_add_sized(out, identity.epc);
    buffer_add_sized(out, identity.tid);
    buffer_add_varint(out, tag->has_pc ? tag->pc + 1U : 0);
    buffer_add_varint(out, home->antenna_id);
    buffer_add_varint(out, home->has_rssi);
    buffer_add_signed_varint(out, home->rssi);
    buffer_add_signed_varint(out, now.wall_ms - (now.mono_ms - tag->last_seen_ms));
}

void presence_pack(const struct presence *presence, struct stamp now, struct buffer *out) {
    buffer_add_text(out, MAGIC);
    buffer_add_varint(out, VERSION);
    value_pack(presence->map.readers, out);
    value_pack(presence->map.zones, out);
    for (size_t i = 0; i < zone_map_id_count(&presence->map); i++)
        buffer_add_varint(out, presence->map.antennas[i].zone);
    for (uint32_t entry = presence->table.oldest; entry;) {
        const struct present_tag *tag = tag_table_at(&presence->table, entry);
        pack_tag(tag, now, out);
        entry = tag->tracked.newer;
    }
    buffer_add_big(out, hash_bytes(0, buffer_bytes(out)), HASH_BYTES);
}

static bool unpack_map(struct cursor *cursor, struct zone_map *map, struct stamp now) {
    map->readers = value_unpack(cursor);
    map->zones = value_unpack(cursor);
    if (!value_is(map->readers, VALUE_LIST) || !value_is(map->zones, VALUE_LIST) ||
        zone_map_id_count(map) > UINT16_MAX)
        return false;
    map->antennas = memory_resize(NULL, zone_map_id_count(map) + 1, sizeof *map->antennas);
    for (size_t i = 0; i < zone_map_id_count(map); i++)
        map->antennas[i] = (struct zone_antenna){.clock.last_round_ms = now.mono_ms,
                                                 .zone = (uint16_t)cursor_varint(cursor)};
    return !cursor->overrun;
}

static bool unpack_tag(struct cursor *cursor, const struct zone_map *map, struct tag_table *table,
                       struct stamp now) {
    uint64_t protocol = cursor_varint(cursor);
    struct tag_report identity = {.protocol = (enum air_protocol)protocol};
    identity.epc = cursor_take_sized(cursor);
    identity.tid = cursor_take_sized(cursor);
    uint64_t pc = cursor_varint(cursor);
    uint64_t antenna_id = cursor_varint(cursor);
    struct sighting home = {.antenna_id = (uint16_t)antenna_id, .reads = 1};
    home.has_rssi = cursor_varint(cursor) != 0;
    home.rssi = (int16_t)cursor_signed_varint(cursor);
    int64_t last_seen_ms = cursor_signed_varint(cursor);
    if (cursor->overrun || protocol > PROTOCOL_GB || antenna_id >= zone_map_id_count(map))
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
    if (is_whole && cursor_varint(&cursor) > VERSION)
        return error_set(error, STATUS_UNSUPPORTED, "it was written by a later version");

    struct zone_map old = {0};
    is_whole = is_whole && cursor_big(&tail, HASH_BYTES) == hash_bytes(0, body) &&
               unpack_map(&cursor, &old, now);
    while (is_whole && !cursor_is_done(&cursor))
        is_whole = unpack_tag(&cursor, &old, &presence->table, now);
    if (is_whole)
        presence_carry_over(presence, &old, now);
    else
        tag_table_clear(&presence->table);
    zone_map_free(&old);
    return is_whole ? STATUS_OK : error_set(error, STATUS_IO, "it is damaged");
}
