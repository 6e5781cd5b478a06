/* Region, protocol, Gen2 parameters, reader keys, power mode and the saved profile. */
#include "base/memory.h"
#include "simulator/mercury/state.h"

#include <string.h>

#define SILION_MAX_HOPS 50
#define SLEEP_MODE 4

enum sim_mercury_gen2_key {
    GEN2_SESSION = 0x00,
    GEN2_TARGET = 0x01,
    GEN2_ENCODING = 0x02,
    GEN2_LINK_FREQUENCY = 0x10,
    GEN2_TARI = 0x11,
    GEN2_Q = 0x12,
    GEN2_RF_MODE = 0x18,
};

enum sim_mercury_profile_operation {
    PROFILE_SAVE = 1,
    PROFILE_RESTORE,
    PROFILE_VERIFY,
    PROFILE_CLEAR,
};

static const struct sim_mercury_band {
    uint8_t region;
    const char *name; /* as the gateway's uniform setting has it */
    uint32_t first_khz;
    uint32_t step_khz;
    uint32_t channels;
} bands[] = {
    {0, NULL, 0, 0, 0},
    {1, "fcc", 902750, 500, 50},
    {4, NULL, 865200, 400, 5},
    {5, NULL, 916800, 1200, 4},
    {6, "china", 920625, 250, 16},
    {8, "etsi", 865700, 600, 4},
    {9, NULL, 917300, 600, 6},
    {10, NULL, 840625, 250, 16},
    {11, NULL, 920750, 500, 10},
    {12, NULL, 922250, 500, 11},
    {13, "fcc", 917400, 200, 50},
    {14, "fcc", 917500, 100, 50},
    {255, NULL, 860000, 10000, 11},
};

static const struct sim_mercury_band *band_of(uint8_t region) {
    for (size_t i = 0; i < COUNT_OF(bands); i++)
        if (bands[i].region == region)
            return &bands[i];
    return &bands[0];
}

static struct sim_mercury_settings *settings_of(struct sim_reader *reader) {
    return &((struct sim_mercury *)reader->state)->settings;
}

void sim_mercury_set_region(struct sim_mercury_settings *settings, uint8_t region) {
    const struct sim_mercury_band *band = band_of(region);
    settings->region = region;
    settings->hop_count = band->channels;
    for (uint32_t i = 0; i < band->channels; i++)
        settings->hops_khz[i] = band->first_khz + i * band->step_khz;
}

struct sim_mercury_settings sim_mercury_factory_settings(const struct sim_reader *reader) {
    const struct sim_mercury *mercury = reader->state;
    struct sim_mercury_settings settings = {
        .baud = mercury->factory_baud,
        .power = {mercury->module->default_power, mercury->module->default_power},
        .search_list = {1},
        .search_count = 1,
        .access_antenna = 1,
        .target_is_fixed = true,
        .encoding = sim_mercury_is(reader, MERCURY_SILION) ? 0x6B : 2,
        .rf_mode = 244,
        .keys = {[MERCURY_MERGES_ANTENNAS] = 1,
                 [MERCURY_MERGES_DATA] = 1,
                 [MERCURY_READ_FILTER] = 1,
                 [MERCURY_REPLY_CRC] = 1},
    };
    sim_mercury_set_region(&settings, mercury->module->regions[0]);
    return settings;
}

static int get_plain_setting(struct sim_reader *reader, uint8_t opcode, struct cursor *data,
                             struct buffer *reply) {
    (void)data;
    const struct sim_mercury *mercury = reader->state;
    const struct sim_mercury_settings *settings = &mercury->settings;
    switch (opcode) {
    case 0x63:
        buffer_add_big(reply, settings->protocol, 2);
        break;
    case 0x65:
        for (size_t i = 0; i < settings->hop_count; i++)
            buffer_add_big(reply, settings->hops_khz[i], 4);
        break;
    case 0x67:
        buffer_add_u8(reply, settings->region);
        break;
    case 0x68:
        buffer_add_u8(reply, settings->power_mode);
        break;
    default:
        for (const uint8_t *region = mercury->module->regions; *region; region++)
            buffer_add_u8(reply, *region);
    }
    return MERCURY_OK;
}

static int set_protocol(struct sim_reader *reader, uint8_t opcode, struct cursor *data,
                        struct buffer *reply) {
    (void)opcode, (void)reply;
    if (cursor_u16(data) != MERCURY_GEN2)
        return MERCURY_BAD_PROTOCOL;
    settings_of(reader)->protocol = MERCURY_GEN2;
    return MERCURY_OK;
}

static int set_region(struct sim_reader *reader, uint8_t opcode, struct cursor *data,
                      struct buffer *reply) {
    (void)opcode, (void)reply;
    struct sim_mercury *mercury = reader->state;
    uint8_t region = cursor_u8(data);
    if (!region || !memchr(mercury->module->regions, region, sizeof mercury->module->regions))
        return MERCURY_BAD_REGION;
    sim_mercury_set_region(&mercury->settings, region);
    return MERCURY_OK;
}

static int set_hop_table(struct sim_reader *reader, uint8_t opcode, struct cursor *data,
                         struct buffer *reply) {
    (void)opcode, (void)reply;
    struct sim_mercury_settings changed = *settings_of(reader);
    const struct sim_mercury_band *band = band_of(changed.region);
    size_t most = sim_mercury_is(reader, MERCURY_SILION) ? SILION_MAX_HOPS : MERCURY_MAX_HOPS;
    changed.hop_count = data->rest.size / 4;
    if (data->rest.size % 4 || !changed.hop_count || changed.hop_count > most)
        return MERCURY_WRONG_LENGTH;
    if (!changed.region)
        return MERCURY_BAD_REGION;
    for (size_t i = 0; i < changed.hop_count; i++) {
        uint32_t khz = changed.hops_khz[i] = cursor_u32(data);
        if (khz < band->first_khz || khz > band->first_khz + (band->channels - 1) * band->step_khz)
            return MERCURY_BAD_FREQUENCY;
    }
    *settings_of(reader) = changed;
    return MERCURY_OK;
}

static int set_power_mode(struct sim_reader *reader, uint8_t opcode, struct cursor *data,
                          struct buffer *reply) {
    (void)opcode, (void)reply;
    struct sim_mercury *mercury = reader->state;
    uint8_t mode = cursor_u8(data);
    if (mode > SLEEP_MODE)
        return MERCURY_BAD_VALUE;
    mercury->settings.power_mode = mode;
    mercury->is_asleep = mode == SLEEP_MODE && mercury->module->can_sleep;
    return MERCURY_OK;
}

static bool has_gen2_key(const struct sim_reader *reader, uint8_t key) {
    if (key == GEN2_LINK_FREQUENCY || key == GEN2_TARI)
        return sim_mercury_is(reader, MERCURY_THINGMAGIC);
    if (key == GEN2_RF_MODE)
        return sim_mercury_is(reader, MERCURY_M7E);
    return key <= GEN2_ENCODING || key == GEN2_Q;
}

static int get_gen2(struct sim_reader *reader, uint8_t opcode, struct cursor *data,
                    struct buffer *reply) {
    (void)opcode;
    const struct sim_mercury_settings *settings = settings_of(reader);
    uint8_t protocol = cursor_u8(data);
    uint8_t key = cursor_u8(data);
    if (protocol != MERCURY_GEN2)
        return MERCURY_BAD_PROTOCOL;
    if (!has_gen2_key(reader, key))
        return MERCURY_BAD_VALUE;
    buffer_add_bytes(reply, BYTES(protocol, key));
    switch (key) {
    case GEN2_SESSION:
        buffer_add_u8(reply, settings->session);
        break;
    case GEN2_TARGET:
        buffer_add_bytes(reply, BYTES(settings->target_is_fixed, settings->target_is_b));
        break;
    case GEN2_ENCODING:
        buffer_add_u8(reply, settings->encoding);
        break;
    case GEN2_LINK_FREQUENCY:
        buffer_add_u8(reply, settings->link_frequency);
        break;
    case GEN2_TARI:
        buffer_add_u8(reply, settings->tari);
        break;
    case GEN2_Q:
        buffer_add_bytes(reply, settings->q_is_fixed ? BYTES(1, settings->q) : BYTES(0));
        break;
    default:
        buffer_add_big(reply, settings->rf_mode, 2);
    }
    return MERCURY_OK;
}

static int set_gen2(struct sim_reader *reader, uint8_t opcode, struct cursor *data,
                    struct buffer *reply) {
    (void)opcode, (void)reply;
    struct sim_mercury_settings changed = *settings_of(reader);
    uint8_t protocol = cursor_u8(data);
    uint8_t key = cursor_u8(data);
    uint8_t value = cursor_u8(data);
    if (data->overrun)
        return MERCURY_WRONG_LENGTH;
    if (protocol != MERCURY_GEN2)
        return MERCURY_BAD_PROTOCOL;
    if (!has_gen2_key(reader, key))
        return MERCURY_BAD_VALUE;
    bool is_valid = true;
    switch (key) {
    case GEN2_SESSION:
        changed.session = value;
        is_valid = value <= 3;
        break;
    case GEN2_TARGET: {
        uint8_t first = cursor_u8(data);
        changed.target_is_fixed = value;
        changed.target_is_b = first;
        is_valid = value <= 1 && first <= 1;
        break;
    }
    case GEN2_ENCODING: /* on Silion, one of many RF modes */
        changed.encoding = value;
        is_valid = value <= 3 || sim_mercury_is(reader, MERCURY_SILION);
        break;
    case GEN2_LINK_FREQUENCY:
        changed.link_frequency = value;
        is_valid = value == 0 || value == 2 || value == 4;
        break;
    case GEN2_TARI:
        changed.tari = value;
        is_valid = value <= 2;
        break;
    case GEN2_Q:
        changed.q_is_fixed = value;
        changed.q = value ? cursor_u8(data) : 0;
        is_valid = value <= 1 && changed.q <= 15;
        break;
    default:
        changed.rf_mode = (uint16_t)(value << 8 | cursor_u8(data));
    }
    if (!cursor_is_done(data))
        return MERCURY_WRONG_LENGTH;
    if (!is_valid)
        return MERCURY_BAD_VALUE;
    *settings_of(reader) = changed;
    return MERCURY_OK;
}

/* 6A gets and 9A sets. */
static int reader_key(struct sim_reader *reader, uint8_t opcode, struct cursor *data,
                      struct buffer *reply) {
    uint8_t *keys = settings_of(reader)->keys;
    uint8_t option = cursor_u8(data);
    uint8_t key = cursor_u8(data);
    bool is_known = key == MERCURY_MERGES_ANTENNAS || key == MERCURY_CHECKS_ANTENNA ||
                    key == MERCURY_KEEPS_HIGHEST_RSSI || key == MERCURY_MERGES_DATA ||
                    key == MERCURY_READ_FILTER || key == MERCURY_TRANSPORT ||
                    key == MERCURY_REPLY_CRC;
    if (option != 1 || !is_known)
        return MERCURY_BAD_VALUE;
    if (opcode == 0x6A) {
        buffer_add_bytes(reply, BYTES(option, key, keys[key]));
        return MERCURY_OK;
    }
    uint8_t value = cursor_u8(data);
    if (value > 1 || key == MERCURY_TRANSPORT)
        return MERCURY_BAD_VALUE;
    keys[key] = value;
    return MERCURY_OK;
}

/* An operation, the category (01 is everything), and whether the values are the host's own. */
static int user_profile(struct sim_reader *reader, uint8_t opcode, struct cursor *data,
                        struct buffer *reply) {
    (void)opcode;
    struct sim_mercury *mercury = reader->state;
    uint8_t operation = cursor_u8(data);
    uint8_t category = cursor_u8(data);
    if (operation < PROFILE_SAVE || operation > PROFILE_CLEAR || category != 1)
        return MERCURY_BAD_VALUE;
    if (operation == PROFILE_SAVE) {
        mercury->flash = mercury->settings;
        mercury->flash.baud = reader->baud;
    } else if (operation == PROFILE_CLEAR) {
        mercury->flash = mercury->settings = sim_mercury_factory_settings(reader);
    } else if (operation == PROFILE_RESTORE) {
        mercury->settings = mercury->flash;
    }
    if (operation == PROFILE_SAVE || operation == PROFILE_CLEAR)
        sim_log_flash_write(reader, "profile");
    buffer_add_bytes(reply, BYTES(operation, category));
    return MERCURY_OK;
}

const struct sim_mercury_command sim_mercury_setting_commands[] = {
    {0x63, MERCURY_ALL, 0, get_plain_setting},
    {0x65, MERCURY_ALL, 0, get_plain_setting},
    {0x67, MERCURY_ALL, 0, get_plain_setting},
    {0x68, MERCURY_ALL, 0, get_plain_setting},
    {0x6A, MERCURY_ALL, 2, reader_key},
    {0x6B, MERCURY_ALL, 2, get_gen2},
    {0x71, MERCURY_ALL, 0, get_plain_setting},
    {0x93, MERCURY_ALL, 2, set_protocol},
    {0x95, MERCURY_ALL, MERCURY_ANY_SIZE, set_hop_table},
    {0x97, MERCURY_ALL, 1, set_region},
    {0x98, MERCURY_ALL, 1, set_power_mode},
    {0x9A, MERCURY_ALL, 3, reader_key},
    {0x9B, MERCURY_ALL, MERCURY_ANY_SIZE, set_gen2},
    {0x9D, MERCURY_THINGMAGIC, 3, user_profile},
    {0},
};

static struct value *new_dbm(int power) {
    return power % 100 ? value_new_real(power / 100.0) : value_new_int(power / 100);
}

void sim_mercury_describe(struct sim_reader *reader, struct value *record) {
    static const char *const targets[2][2] = {{"ab", "ba"}, {"a", "b"}};
    const struct sim_mercury *mercury = reader->state;
    const struct sim_mercury_settings *settings = &mercury->settings;
    value_put(record, "power_dbm",
              new_dbm(sim_mercury_port_power(reader, settings->search_list[0], false)));
    value_put(record, "write_power_dbm",
              new_dbm(sim_mercury_port_power(reader, settings->access_antenna, true)));
    for (int writes = 0; writes <= 1; writes++) {
        struct value *powers =
            value_put(record, writes ? "port_write_power_dbm" : "port_power_dbm", value_new_list());
        for (int port = 1; port <= reader->antennas; port++)
            value_append(powers, new_dbm(sim_mercury_port_power(reader, port, writes)));
    }
    if (band_of(settings->region)->name)
        value_put_text(record, "region", band_of(settings->region)->name);
    value_put_int(record, "region_code", settings->region);
    struct value *hops = value_put(record, "hop_table", value_new_list());
    for (size_t i = 0; i < settings->hop_count; i++)
        value_append(hops, value_new_int(settings->hops_khz[i]));
    struct value *antennas = value_put(record, "antennas", value_new_list());
    for (size_t i = 0; i < settings->search_count; i++)
        value_append(antennas, value_new_int(settings->search_list[i]));
    value_put_int(record, "access_antenna", settings->access_antenna);

    value_put_int(record, "protocol", settings->protocol);
    value_put_int(record, "session", settings->session);
    value_put_text(record, "target", targets[settings->target_is_fixed][settings->target_is_b]);
    if (settings->q_is_fixed)
        value_put_int(record, "q", settings->q);
    value_put_int(record, "encoding", settings->encoding);
    value_put_int(record, "link_frequency", settings->link_frequency);
    value_put_int(record, "tari", settings->tari);
    value_put_int(record, "rf_mode", settings->rf_mode);

    value_put_bool(record, "read_filter", settings->keys[MERCURY_READ_FILTER]);
    value_put_bool(record, "unique_by_antenna", !settings->keys[MERCURY_MERGES_ANTENNAS]);
    value_put_bool(record, "unique_by_data", !settings->keys[MERCURY_MERGES_DATA]);
    value_put_bool(record, "highest_rssi", settings->keys[MERCURY_KEEPS_HIGHEST_RSSI]);
    value_put_bool(record, "checks_antenna", settings->keys[MERCURY_CHECKS_ANTENNA]);
    value_put_bool(record, "reply_crc", settings->keys[MERCURY_REPLY_CRC]);

    value_put_text(record, "program", mercury->in_bootloader ? "bootloader" : "application");
    value_put_int(record, "power_mode", settings->power_mode);
    value_put_bool(record, "asleep", mercury->is_asleep);
    value_put_bool(record, "streaming", mercury->activity == MERCURY_STREAMING);
    value_put_int(record, "buffered", (int64_t)sim_mercury_record_count(reader));
    value_put(record, "output_pins", value_new_bit_list(settings->output_pins, 0));
    value_put_int(record, "saved_baud", mercury->flash.baud);
}
