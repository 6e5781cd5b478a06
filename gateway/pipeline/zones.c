#include "gateway/pipeline/zones.h"

#include "base/memory.h"
#include "base/text.h"
#include "readers/core/config.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define NAME_SIZE 80
#define WHOLE_READER 0
/* An antenna has this while the map is being built, until it is given a zone. */
#define NO_ZONE UINT16_MAX

/* Each configured zone has a member of its own, so there are no more zones than ids. */
_Static_assert(MAX_READERS *IDS_PER_READER < NO_ZONE, "ids and zones must fit in 16 bits");

/* "door:2", or "door" for each of its antennas that no zone names. */
struct zone_member {
    char reader[NAME_SIZE];
    int64_t antenna;
};

static bool parse_member(const char *text, struct zone_member *member) {
    *member = (struct zone_member){.antenna = WHOLE_READER};
    text_set(member->reader, sizeof member->reader, text);
    char *colon = strchr(member->reader, ':');
    if (!colon)
        return true;
    *colon = '\0';
    return text_to_int(colon + 1, &member->antenna) && member->antenna >= 1 &&
           member->antenna <= MAX_ANTENNAS;
}

static const struct value *zones_of(const struct value *document) {
    return value_get(value_get(document, "presence"), "zones");
}

/* `claimed` has the zone of each member that came before. */
static enum status check_member(const struct value *document, const char *zone,
                                const struct value *item, struct value *claimed,
                                struct error *error) {
    struct zone_member member;
    if (!parse_member(item->text, &member))
        return error_at(error, item->line,
                        "presence.zones.%s: \"%s\" must be READER or READER:ANTENNA, with an "
                        "antenna from 1 to %d",
                        zone, item->text, MAX_ANTENNAS);
    if (!value_get(value_get(document, "readers"), member.reader))
        return error_at(error, item->line, "presence.zones.%s: there is no reader \"%s\"", zone,
                        member.reader);
    char key[2 * NAME_SIZE];
    snprintf(key, sizeof key, "%s:%d", member.reader, (int)member.antenna);
    const char *other = value_text(claimed, key, NULL);
    if (other)
        return error_at(error, item->line, "presence.zones.%s: \"%s\" is already in zone \"%s\"",
                        zone, item->text, other);
    value_put_text(claimed, key, zone);
    return STATUS_OK;
}

static enum status check_zone(const struct value *document, const struct value *zone,
                              struct value *claimed, struct error *error) {
    if (zone->key[0] == '\0' || strlen(zone->key) > 64 || strchr(zone->key, ':'))
        return error_at(error, zone->line,
                        "presence.zones.%s: a zone's name has 1 to 64 bytes and no ':'", zone->key);
    for (size_t i = 0; i < value_count(zone); i++) {
        if (check_member(document, zone->key, value_at(zone, i), claimed, error))
            return error->code;
    }
    return STATUS_OK;
}

bool zones_has(const struct value *document, const char *name) {
    struct zone_member member;
    return value_get(zones_of(document), name) ||
           (parse_member(name, &member) && member.antenna != WHOLE_READER &&
            value_get(value_get(document, "readers"), member.reader));
}

antenna_set zones_antennas_of(const struct value *zone, const char *reader) {
    antenna_set antennas = 0;
    size_t length = strlen(reader);
    for (size_t i = 0; i < value_count(zone); i++) {
        const char *text = value_as_text(value_at(zone, i), "");
        struct zone_member member;
        if (strncmp(text, reader, length) == 0 && text[length] == ':' &&
            parse_member(text, &member))
            antennas |= antenna_set_of(member.antenna);
    }
    return antennas;
}

enum status zones_check(const struct value *document, struct error *error) {
    const struct value *zones = zones_of(document);
    struct value *claimed = value_new_record();
    enum status status = STATUS_OK;
    for (size_t i = 0; i < value_count(zones) && !status; i++)
        status = check_zone(document, value_at(zones, i), claimed, error);
    value_free(claimed);
    return status;
}

static uint16_t add_zone(struct zone_map *map, const char *name) {
    value_append(map->zones, value_new_text(name));
    return (uint16_t)(value_count(map->zones) - 1);
}

static void assign_members(struct zone_map *map, const struct value *members) {
    uint16_t zone = NO_ZONE;
    for (size_t i = 0; i < value_count(members); i++) {
        struct zone_member member;
        parse_member(value_as_text(value_at(members, i), ""), &member);
        int reader = zone_map_find_reader(map, member.reader);
        if (reader == NO_READER)
            continue;
        if (zone == NO_ZONE)
            zone = add_zone(map, members->key);
        map->antennas[antenna_id_of(reader, (int)member.antenna)].zone = zone;
    }
}

/* An antenna that no zone names lies in the zone that names its reader, or else in one of its own.
 * Up to here, antenna 0 has held the zone that names the reader. */
static void assign_other_antennas(struct zone_map *map, int reader) {
    const char *reader_name = value_at(map->readers, (size_t)reader)->text;
    struct zone_antenna *antennas = &map->antennas[antenna_id_of(reader, 0)];
    uint16_t readers_zone = antennas[WHOLE_READER].zone;
    for (int antenna = 1; antenna <= MAX_ANTENNAS; antenna++) {
        if (antennas[antenna].zone != NO_ZONE)
            continue;
        char name[NAME_SIZE];
        snprintf(name, sizeof name, "%s:%d", reader_name, antenna);
        antennas[antenna].zone = readers_zone != NO_ZONE ? readers_zone : add_zone(map, name);
    }
    antennas[0].zone = antennas[1].zone;
}

/* Takes over `readers`, a list of names. */
static struct zone_map map_of_readers(const struct value *document, struct value *readers,
                                      int64_t now_ms) {
    struct zone_map map = {.readers = readers, .zones = value_new_list()};
    size_t count = zone_map_id_count(&map);
    map.antennas = memory_resize(NULL, count + 1, sizeof *map.antennas);
    for (size_t i = 0; i < count; i++)
        map.antennas[i] = (struct zone_antenna){.clock.last_round_ms = now_ms, .zone = NO_ZONE};
    const struct value *zones = zones_of(document);
    for (size_t i = 0; i < value_count(zones); i++)
        assign_members(&map, value_at(zones, i));
    for (size_t reader = 0; reader < value_count(readers); reader++)
        assign_other_antennas(&map, (int)reader);
    return map;
}

struct zone_map zone_map_of(const struct value *document, int64_t now_ms) {
    const struct value *blocks = value_get(document, "readers");
    struct value *readers = value_new_list();
    for (size_t i = 0; i < value_count(blocks); i++)
        value_append(readers, value_new_text(value_at(blocks, i)->key));
    return map_of_readers(document, readers, now_ms);
}

struct zone_map zone_map_of_reader(const struct value *document, const char *reader) {
    struct value *readers = value_new_list();
    value_append(readers, value_new_text(reader));
    return map_of_readers(document, readers, 0);
}

void zone_map_free(struct zone_map *map) {
    value_free(map->readers);
    value_free(map->zones);
    free(map->antennas);
    *map = (struct zone_map){0};
}

size_t zone_map_id_count(const struct zone_map *map) {
    return value_count(map->readers) * IDS_PER_READER;
}

int zone_map_find_reader(const struct zone_map *map, const char *name) {
    for (size_t i = 0; i < value_count(map->readers); i++) {
        if (text_equal(value_as_text(value_at(map->readers, i), NULL), name))
            return (int)i;
    }
    return NO_READER;
}

struct antenna_label zone_map_label(const struct zone_map *map, uint16_t antenna_id) {
    return (struct antenna_label){
        .reader = map->readers->items[reader_of_id(antenna_id)]->text,
        .zone = map->zones->items[map->antennas[antenna_id].zone]->text,
        .antenna = (uint8_t)(antenna_id % IDS_PER_READER),
    };
}
