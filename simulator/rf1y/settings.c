/* Radio settings of the simulated RF1y, and its flash. */
#include "base/memory.h"
#include "simulator/rf1y/state.h"

#include <string.h>

#define MIN_POWER 500
#define MAX_POWER 3000
#define NORTH_AMERICA 7

/* By region number. */
static const struct sim_rf1y_band {
    const char *name;
    uint32_t from_khz;
    uint32_t to_khz;
    uint32_t step_khz; /* of its first hop table */
} bands[] = {
    {"custom", 860000, 960000, 2000},  {"china_840", 840000, 845000, 250},
    {"china", 920000, 925000, 250},    {"etsi", 865100, 867900, 200},
    {"europe_2", 869000, 869850, 425}, {"europe_3", 865600, 867600, 500},
    {"us_917", 917000, 927000, 500},   {"fcc", 902000, 928000, 500},
    {"korea", 910000, 914000, 200},    {"korea_2", 917300, 920300, 600},
    {"japan", 920600, 923400, 200},    {"australia", 920750, 925250, 500},
    {"india", 865200, 866800, 200},
};

static void enter_region(struct sim_rf1y_settings *settings, uint8_t region) {
    struct buffer hops = {0};
    const struct sim_rf1y_band *band = &bands[region];
    for (uint32_t khz = band->from_khz; khz <= band->to_khz; khz += band->step_khz)
        buffer_add_big(&hops, khz, 3);
    settings->region = region;
    sim_rf1y_copy_bytes(&settings->hops, buffer_bytes(&hops));
    buffer_free(&hops);
}

void sim_rf1y_factory_settings(struct sim_rf1y_settings *settings) {
    *settings = (struct sim_rf1y_settings){
        .access_antenna = 1, .sequence = {{1}, 1}, .gen2 = {0x04, 0x00, 0x20, 0x20}};
    for (int port = 0; port < SIM_MAX_ANTENNAS; port++) {
        settings->power[port][0] = 2500;
        settings->power[port][1] = 3000;
    }
    enter_region(settings, NORTH_AMERICA);
}

static struct sim_rf1y_settings *settings_of(struct sim_reader *reader) {
    return &((struct sim_rf1y *)reader->state)->settings;
}

static int set_antennas(struct sim_reader *reader, struct bytes data) {
    if (data.size < 2 || data.size > (data.data[0] == 1 ? 2U : 33U))
        return RF1Y_WRONG_LENGTH;
    for (size_t i = 1; i < data.size; i++)
        if (data.data[i] < 1 || data.data[i] > reader->antennas)
            return RF1Y_WRONG_VALUE;
    if (data.data[0] == 1)
        settings_of(reader)->access_antenna = data.data[1];
    else if (data.data[0] == 2)
        sim_rf1y_copy_bytes(&settings_of(reader)->sequence, bytes_slice(data, 1, data.size));
    else
        return RF1Y_WRONG_VALUE;
    return RF1Y_DONE;
}

static int get_antennas(const struct sim_rf1y_settings *settings, struct bytes data,
                        struct buffer *reply) {
    buffer_add_bytes(reply, data);
    if (bytes_equal(data, BYTES(1)))
        buffer_add_u8(reply, settings->access_antenna);
    else if (bytes_equal(data, BYTES(2)))
        buffer_add(reply, settings->sequence.data, settings->sequence.size);
    else
        return RF1Y_WRONG_VALUE;
    return RF1Y_DONE;
}

static int set_power(struct sim_reader *reader, struct bytes data) {
    struct sim_rf1y_settings next = *settings_of(reader);
    if (data.size == 0 || data.size % 5 != 0)
        return RF1Y_WRONG_LENGTH;
    for (struct cursor cursor = cursor_over(data); cursor.rest.size > 0;) {
        int antenna = cursor_u8(&cursor);
        if (antenna < 1 || antenna > reader->antennas)
            return RF1Y_WRONG_VALUE;
        for (int use = 0; use < 2; use++) {
            uint16_t power = next.power[antenna - 1][use] = cursor_u16(&cursor);
            if (power < MIN_POWER || power > MAX_POWER)
                return power < MIN_POWER ? RF1Y_POWER_TOO_LOW : RF1Y_POWER_TOO_HIGH;
        }
    }
    *settings_of(reader) = next;
    return RF1Y_DONE;
}

static int get_power(struct sim_reader *reader, struct buffer *reply) {
    for (int port = 0; port < reader->antennas; port++) {
        buffer_add_u8(reply, (unsigned)port + 1);
        buffer_add_big(reply, settings_of(reader)->power[port][0], 2);
        buffer_add_big(reply, settings_of(reader)->power[port][1], 2);
    }
    return RF1Y_DONE;
}

static int set_hops(struct sim_rf1y_settings *settings, struct bytes data) {
    if (data.size == 0 || data.size % 3 != 0)
        return RF1Y_WRONG_LENGTH;
    for (struct cursor cursor = cursor_over(data); cursor.rest.size > 0;) {
        uint64_t khz = cursor_big(&cursor, 3);
        if (khz < bands[settings->region].from_khz || khz > bands[settings->region].to_khz)
            return RF1Y_WRONG_FREQUENCY;
    }
    sim_rf1y_copy_bytes(&settings->hops, data);
    return RF1Y_DONE;
}

static int set_region(struct sim_rf1y_settings *settings, struct bytes data) {
    if (data.size != 1 || data.data[0] >= COUNT_OF(bands))
        return RF1Y_WRONG_VALUE;
    enter_region(settings, data.data[0]);
    return RF1Y_DONE;
}

static int set_gen2(struct sim_reader *reader, struct bytes data) {
    uint8_t gen2[sizeof settings_of(reader)->gen2] = {0};
    if (data.size != sizeof gen2)
        return RF1Y_WRONG_LENGTH;
    bool unpacked = value_bool(reader->options, "unpacked_gen2", false);
    for (size_t i = 0; i < data.size; i++) {
        if (unpacked && data.data[i] > 0x0F)
            return RF1Y_WRONG_VALUE;
        if (unpacked)
            gen2[i / 2] = (uint8_t)(gen2[i / 2] << 4 | data.data[i]);
        else
            gen2[i] = data.data[i];
    }
    if (gen2[0] > 0x1F || gen2[1] & 0xCC || gen2[2] > 0x34 || gen2[3] > 0x20)
        return RF1Y_WRONG_VALUE;
    memcpy(settings_of(reader)->gen2, gen2, sizeof gen2);
    return RF1Y_DONE;
}

static int get_gen2(struct sim_reader *reader, struct buffer *reply) {
    const struct sim_rf1y_settings *settings = settings_of(reader);
    if (!value_bool(reader->options, "unpacked_gen2", false))
        buffer_add(reply, settings->gen2, sizeof settings->gen2);
    else
        for (size_t i = 0; i < sizeof settings->gen2 / 2; i++)
            buffer_add_bytes(reply, BYTES(settings->gen2[i] >> 4, settings->gen2[i] & 0x0F));
    return RF1Y_DONE;
}

static int save(struct sim_reader *reader, struct bytes data) {
    struct sim_rf1y *rf1y = reader->state;
    if (data.size != 5 || !bytes_start_with(data, bytes_of_text("SAVE")) || data.data[4] > 1)
        return RF1Y_WRONG_VALUE;
    if (data.data[4] == 0)
        sim_rf1y_factory_settings(&rf1y->settings);
    rf1y->flash = rf1y->settings;
    sim_log_flash_write(reader, data.data[4] ? "settings" : "defaults");
    return RF1Y_DONE;
}

int sim_rf1y_run_settings(struct sim_reader *reader, uint8_t code, struct bytes data,
                          struct buffer *reply) {
    struct sim_rf1y_settings *settings = settings_of(reader);
    switch (code) {
    case 0x41:
        return set_antennas(reader, data);
    case 0x42:
        return set_power(reader, data);
    case 0x43:
        return set_hops(settings, data);
    case 0x44:
        return set_region(settings, data);
    case 0x45:
        return set_gen2(reader, data);
    case 0x5F:
        return save(reader, data);
    case 0x71:
        return get_antennas(settings, data, reply);
    case 0x72:
        return get_power(reader, reply);
    case 0x73:
        buffer_add(reply, settings->hops.data, settings->hops.size);
        return RF1Y_DONE;
    case 0x74:
        buffer_add_u8(reply, settings->region);
        return RF1Y_DONE;
    case 0x75:
        return get_gen2(reader, reply);
    default:
        return RF1Y_WRONG_CODE;
    }
}

static void describe_power(struct sim_reader *reader, int use, const char *key, struct value *out) {
    struct value *each = value_put(out, key, value_new_list());
    bool differ = false;
    for (int port = 0; port < reader->antennas; port++) {
        uint16_t power = settings_of(reader)->power[port][use];
        value_append(each, value_new_real(power / 100.0));
        differ |= power != settings_of(reader)->power[0][use];
    }
    if (!differ)
        value_put_real(out, key, settings_of(reader)->power[0][use] / 100.0);
}

void sim_rf1y_describe(struct sim_reader *reader, struct value *settings) {
    static const char *const targets[] = {"a", "b", "ab", "ba"};
    const struct sim_rf1y *rf1y = reader->state;
    const struct sim_rf1y_settings *own = &rf1y->settings;
    describe_power(reader, 0, "power_dbm", settings);
    describe_power(reader, 1, "write_power_dbm", settings);
    struct value *antennas = value_put(settings, "antennas", value_new_list());
    for (size_t i = 0; i < own->sequence.size; i++)
        value_append(antennas, value_new_int(own->sequence.data[i]));
    struct value *hops = value_put(settings, "hops_khz", value_new_list());
    struct cursor cursor = cursor_over((struct bytes){own->hops.data, own->hops.size});
    while (cursor.rest.size > 0)
        value_append(hops, value_new_int((int64_t)cursor_big(&cursor, 3)));
    value_put_int(settings, "access_antenna", own->access_antenna);
    value_put_text(settings, "region", bands[own->region].name);
    value_put_int(settings, "session", own->gen2[1] >> 4);
    value_put_text(settings, "target", targets[own->gen2[1] & 3]);
    if (own->gen2[0] >> 4)
        value_put_int(settings, "q", own->gen2[0] & 15);
    value_put_bytes(settings, "gen2", (struct bytes){own->gen2, sizeof own->gen2});
    value_put_text(settings, "beeper", own->beeps_at_tags ? "tag" : "off");
    value_put_int(settings, "beeps", rf1y->beeps);
    value_put_bool(settings, "carrier", rf1y->carrier);
    value_put_bool(settings, "streaming", rf1y->streaming);
}
