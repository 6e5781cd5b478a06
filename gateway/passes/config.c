#include "gateway/passes/config.h"

#include "base/text.h"
#include "gateway/lists/config.h"
#include "gateway/output/registry.h"
#include "gateway/passes/parts.h"

#include <stdio.h>
#include <string.h>

#define PATH_SIZE 160
#define USUAL_POWER_DBM 30
/* What a read loses, there and back, from a tag on a carton about 2.5 m away. */
#define NEAR_LOSS_DB 102
#define LONGEST_GATEWAY_ID 64
/* A message with no event, less the names of gateway and reader, and an event's seq and time. */
#define ENVELOPE_BYTES                                                                             \
    (sizeof "{\"kind\":\"events\",\"gateway\":\"\",\"reader\":\"\",\"stream\":"                    \
            "\"0123456789abcdef\",\"clock_synced\":false,\"events\":[]}"                           \
            "\"seq\":999999999999,\"time\":\"2026-12-25T08:30:02.000Z\",")

static const struct param antenna = {.type = PARAM_INT, .min = 1, .max = MAX_ANTENNAS};

static const struct param side_keys[] = {
    [OUTSIDE] = {"outside", PARAM_LIST, "The antennas that look outwards", .min = 1,
                 .max = MAX_ANTENNAS, .item = &antenna},
    [INSIDE] = {"inside", PARAM_LIST, "The antennas that look inwards", .min = 1,
                .max = MAX_ANTENNAS, .item = &antenna},
    {0},
};

const struct param pass_keys[] = {
    {"sides", PARAM_RECORD, "A door's two sides, which give direction and tell strays apart",
     .fields = side_keys, .optional = true},
    {"quiet_ms", PARAM_INT, "With no trigger: how long only strays are read before a pass ends",
     "ms", .min = 1, .max = 60000, .fallback = "1500"},
    {"near_rssi_dbm", PARAM_INT,
     "A read this strong is of a tag in this door, and not the next (default: settings.power_dbm, "
     "or 30, less 102)",
     "dBm", .min = -120, .max = 20, .optional = true},
    {"expect", PARAM_TEXT, "The list against which tags are missing or unexpected", .min = 1,
     .max = EXPECT_NAME_SIZE - 1, .optional = true},
    {"compare", PARAM_BOOL, "Say which tags were added and removed since the pass before",
     .fallback = "false"},
    {0},
};

struct pass_config pass_config_of(const struct value *document, const char *reader) {
    const struct value *block = value_get(value_get(document, "readers"), reader);
    const struct value *pass = value_get(block, "pass");
    if (!pass)
        return (struct pass_config){0};
    const struct value *settings = value_get(block, "settings");
    const struct value *powers = value_get(settings, "power_dbm");
    int64_t power_dbm = powers ? 0 : USUAL_POWER_DBM;
    for (size_t i = 0; i < value_count(powers); i++)
        power_dbm = max_i64(power_dbm, value_as_int(value_at(powers, i), 0));
    struct pass_config config = {
        .is_enabled = true,
        .has_trigger = value_get(value_get(block, "inventory"), "trigger") != NULL,
        .compares = value_bool(pass, "compare", false),
        .in_use = (antenna_set)value_as_bits(value_get(settings, "antennas"), 1),
        .quiet_ms = (int)value_int(pass, "quiet_ms", 0),
        .near_dbm = (int)value_int(pass, "near_rssi_dbm", power_dbm - NEAR_LOSS_DB),
        .duty_cycle_percent = (int)value_int(settings, "duty_cycle_percent", 100),
    };
    for (enum side side = OUTSIDE; side <= INSIDE; side++)
        config.sides[side] = (antenna_set)value_as_bits(
            value_get(value_get(pass, "sides"), side_keys[side].name), 1);
    text_set(config.expect, sizeof config.expect, value_text(pass, "expect", ""));
    return config;
}

size_t pass_event_room(const struct value *document, const char *reader) {
    const struct value *mqtt = value_get(document, "mqtt");
    const struct output *service = output_of_profile(value_text(mqtt, "profile", NULL));
    size_t limit =
        (size_t)value_int(mqtt, "max_payload_bytes", 0) / (service ? service->growth : 1);
    const char *gateway = value_text(value_get(document, "gateway"), "id", NULL);
    size_t envelope =
        ENVELOPE_BYTES + strlen(reader) + (gateway ? strlen(gateway) : LONGEST_GATEWAY_ID);
    return limit > envelope ? limit - envelope : 0;
}

static enum status check_sides(const struct value *reader, const struct pass_config *config,
                               struct error *error) {
    const struct value *sides = value_get(value_get(reader, "pass"), "sides");
    antenna_set on_both = config->sides[OUTSIDE] & config->sides[INSIDE];
    if (on_both)
        return error_at(error, sides->line, "readers.%s.pass.sides: antenna %d is on both sides",
                        reader->key, __builtin_ctz(on_both) + 1);
    antenna_set unused = (config->sides[OUTSIDE] | config->sides[INSIDE]) & ~config->in_use;
    if (unused && config->in_use)
        return error_at(error, sides->line,
                        "readers.%s.pass.sides: antenna %d is not in use; add it to "
                        "settings.antennas",
                        reader->key, __builtin_ctz(unused) + 1);
    return STATUS_OK;
}

enum status passes_config_check(const struct value *document, struct error *error) {
    const struct value *readers = value_get(document, "readers");
    for (size_t i = 0; i < value_count(readers); i++) {
        const struct value *reader = value_at(readers, i);
        const struct value *pass = value_get(reader, "pass");
        if (!pass)
            continue;
        struct pass_config config = pass_config_of(document, reader->key);
        char path[PATH_SIZE];
        snprintf(path, sizeof path, "readers.%s.pass.expect", reader->key);
        if (check_sides(reader, &config, error) ||
            lists_config_check_name(document, value_get(pass, "expect"), path, error))
            return error->code;

        size_t room = pass_event_room(document, reader->key);
        if (room < PASS_EVENT_LEAST_ROOM) {
            const struct value *limit = value_get(value_get(document, "mqtt"), "max_payload_bytes");
            return error_at(error, limit->line,
                            "mqtt.max_payload_bytes: %lld is too small for a pass event of reader "
                            "%s; raise it",
                            (long long)limit->integer, reader->key);
        }
    }
    return STATUS_OK;
}
