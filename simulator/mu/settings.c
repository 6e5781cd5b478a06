/* The mu model's settings. They live in RAM until 0x4A or 0x69 saves them all. */
#include "simulator/mu/state.h"

#include "base/memory.h"

#include <string.h>

#define CUSTOM_REGION 4

static void send_status(struct sim_reader *reader, uint8_t code, bool good, uint8_t refusal) {
    sim_a0_send(reader, code, BYTES(good ? SIM_MU_DONE : refusal));
}

static uint8_t highest_power(const struct sim_reader *reader) {
    int64_t model = value_int(reader->options, "model", 0);
    return model == 8 ? 33 : model == 6 ? 30 : 20;
}

struct sim_mu_settings sim_mu_factory_settings(const struct sim_reader *reader) {
    struct sim_mu_settings settings = {.baud = 115200,
                                       .antenna = 1,
                                       .enabled = 1,
                                       .region = {1, 7, 59},
                                       .profile = 0xD6,
                                       .beeper = 2,
                                       .tx_time = {0, 100, 0, 0}};
    memset(settings.power, highest_power(reader), sizeof settings.power);
    return settings;
}

static void save(struct sim_reader *reader, uint8_t code, struct bytes data) {
    (void)data;
    struct sim_mu *mu = reader->state;
    mu->now.address = reader->address;
    mu->now.baud = reader->baud;
    mu->flash = mu->now;
    sim_log_flash_write(reader, code == 0x69 ? "link_profile" : "settings");
    send_status(reader, code, true, 0);
}

static void restore_defaults(struct sim_reader *reader, uint8_t code, struct bytes data) {
    (void)data;
    struct sim_mu *mu = reader->state;
    send_status(reader, code, true, 0);
    mu->flash = mu->now = sim_mu_factory_settings(reader);
    mu->temporary_power = 0;
    reader->address = mu->now.address;
    reader->baud = mu->now.baud;
    sim_log_flash_write(reader, "defaults");
}

static void set_profile(struct sim_reader *reader, uint8_t code, struct bytes data) {
    struct sim_mu *mu = reader->state;
    if (data.data[0] < 0xD0 || data.data[0] > 0xDC) {
        send_status(reader, code, false, SIM_MU_FAILED);
        return;
    }
    mu->now.profile = data.data[0];
    save(reader, code, NO_BYTES);
    sim_reboot(reader);
}

static void set_baud(struct sim_reader *reader, uint8_t code, struct bytes data) {
    static const int rates[] = {1200,  2400,  4800,   9600,   14400,  19200,  38400,
                                57600, 76800, 115200, 128000, 230400, 256000, 460800};
    bool known = data.data[0] < COUNT_OF(rates);
    send_status(reader, code, known, 0x4A);
    if (known)
        reader->baud = rates[data.data[0]];
}

static void set_address(struct sim_reader *reader, uint8_t code, struct bytes data) {
    send_status(reader, code, true, 0);
    reader->address = data.data[0];
}

static void set_antenna(struct sim_reader *reader, uint8_t code, struct bytes data) {
    struct sim_mu *mu = reader->state;
    bool one = data.size == 1 && data.data[0] >= 1 && data.data[0] <= reader->antennas;
    bool many = data.size == 9 && data.data[0] == 0 && reader->antennas > 1;
    if (one)
        mu->now.antenna = data.data[0];
    if (many) {
        mu->now.enabled = 0;
        for (int i = 0; i < reader->antennas && i < SIM_MU_PORTS; i++)
            mu->now.enabled |= (uint8_t)((data.data[1 + i] == 1) << i);
    }
    send_status(reader, code, one || many, SIM_MU_BAD_PARAMETER);
}

static void set_power(struct sim_reader *reader, uint8_t code, struct bytes data) {
    struct sim_mu *mu = reader->state;
    if (data.size > 1 && data.size != (size_t)reader->antennas) {
        send_status(reader, code, false, SIM_MU_FAILED);
        return;
    }
    bool in_range = code != 0x66 || data.data[0] >= 20;
    for (size_t i = 0; i < data.size; i++)
        in_range = in_range && data.data[i] <= highest_power(reader);
    if (in_range)
        mu->temporary_power = code == 0x66 ? data.data[0] : 0;
    for (size_t i = 0; in_range && code != 0x66 && i < SIM_MU_PORTS; i++)
        mu->now.power[i] = i < data.size ? data.data[i] : data.data[0];
    send_status(reader, code, in_range, 0x25);
}

/* One byte if all antennas have the same power. */
static struct bytes power_in_force(const struct sim_reader *reader) {
    const struct sim_mu *mu = reader->state;
    if (mu->temporary_power)
        return (struct bytes){&mu->temporary_power, 1};
    bool same = memcmp(mu->now.power, mu->now.power + 1, SIM_MU_PORTS - 1) == 0;
    return (struct bytes){mu->now.power, same ? 1 : (size_t)reader->antennas};
}

double sim_mu_power_dbm(struct sim_reader *reader, int antenna, bool writes) {
    (void)writes;
    const struct sim_mu *mu = reader->state;
    return mu->temporary_power ? mu->temporary_power : mu->now.power[(antenna - 1) % SIM_MU_PORTS];
}

static bool region_is_valid(struct bytes data) {
    static const uint8_t channels[][2] = {{7, 59}, {0, 6}, {43, 53}};
    const uint8_t *field = data.data;
    if (data.size == 7)
        return field[0] == CUSTOM_REGION && (field[1] << 8 | field[2]) >= 25 && field[3] > 0;
    return data.size == 3 && field[0] >= 1 && field[0] <= 3 && field[1] <= field[2] &&
           field[1] >= channels[field[0] - 1][0] && field[2] <= channels[field[0] - 1][1];
}

static void set_region(struct sim_reader *reader, uint8_t code, struct bytes data) {
    struct sim_mu *mu = reader->state;
    if (region_is_valid(data))
        memcpy(mu->now.region, data.data, data.size);
    send_status(reader, code, region_is_valid(data), SIM_MU_FAILED);
}

struct sim_mu_channels {
    uint32_t first_khz;
    uint32_t step_khz;
    uint32_t count;
};

static struct sim_mu_channels channels_of(const uint8_t *region) {
    if (region[0] == CUSTOM_REGION)
        return (struct sim_mu_channels){(uint32_t)(region[4] << 16 | region[5] << 8 | region[6]),
                                        (uint32_t)(region[1] << 8 | region[2]), region[3]};
    uint32_t base_khz = region[1] < 7 ? 865000 : 902000 - 7 * 500;
    return (struct sim_mu_channels){base_khz + region[1] * 500u, 500, region[2] + 1u - region[1]};
}

uint32_t sim_mu_hop_khz(struct sim_reader *reader) {
    const struct sim_mu *mu = reader->state;
    struct sim_mu_channels hops = channels_of(mu->now.region);
    return hops.first_khz + sim_random(reader, hops.count) * hops.step_khz;
}

static void set_setting(struct sim_reader *reader, uint8_t code, struct bytes data) {
    struct sim_mu *mu = reader->state;
    bool good = code != 0x5B || (data.data[0] <= 3 && data.data[1] <= 1);
    if (code == 0x3E)
        mu->carrier = data.data[0];
    else if (code == 0x4E)
        memcpy(mu->now.keepalive, data.data, data.size);
    else if (code == 0x5D)
        memcpy(mu->now.tx_time, data.data, data.size);
    else if (good)
        memcpy(mu->now.session_target, data.data, data.size);
    send_status(reader, code, good, SIM_MU_BAD_PARAMETER);
}

static void set_beeper(struct sim_reader *reader, uint8_t code, struct bytes data) {
    struct sim_mu *mu = reader->state;
    if (!sim_mu_option(reader, "has_beeper"))
        return;
    if (data.data[0] <= 2)
        mu->now.beeper = data.data[0];
    send_status(reader, code, data.data[0] <= 2, SIM_MU_BAD_PARAMETER);
}

static struct bytes setting_asked_by(const struct sim_reader *reader, uint8_t code) {
    const struct sim_mu *mu = reader->state;
    const struct sim_mu_settings *now = &mu->now;
    switch (code) {
    case 0x3F:
        return (struct bytes){(const uint8_t *)&mu->carrier, 1};
    case 0x4F:
        return (struct bytes){now->keepalive, sizeof now->keepalive};
    case 0x5A:
        return (struct bytes){now->session_target, sizeof now->session_target};
    case 0x5C:
        return (struct bytes){now->tx_time, sizeof now->tx_time};
    case 0x6A:
        return (struct bytes){&now->profile, 1};
    case 0x75:
        return (struct bytes){&now->antenna, 1};
    case 0x77:
        return power_in_force(reader);
    default:
        return (struct bytes){now->region, now->region[0] == CUSTOM_REGION ? 7 : 3};
    }
}

static void get_setting(struct sim_reader *reader, uint8_t code, struct bytes data) {
    (void)data;
    sim_a0_send(reader, code, setting_asked_by(reader, code));
}

const struct sim_mu_command sim_mu_setting_commands[] = {
    {0x3E, 1, set_setting},
    {0x3F, 0, get_setting},
    {0x4A, 0, save},
    {0x4B, 0, restore_defaults},
    {0x4E, 3, set_setting},
    {0x4F, 0, get_setting},
    {0x5A, 0, get_setting},
    {0x5B, 2, set_setting},
    {0x5C, 0, get_setting},
    {0x5D, 4, set_setting},
    {0x5E, 8, set_power},
    {0x5F, 4, set_power},
    {0x66, 1, set_power},
    {0x69, 1, set_profile},
    {0x6A, 0, get_setting},
    {0x71, 1, set_baud},
    {0x73, 1, set_address},
    {0x74, -1, set_antenna},
    {0x75, 0, get_setting},
    {0x76, 1, set_power},
    {0x77, 0, get_setting},
    {0x78, -1, set_region},
    {0x79, 0, get_setting},
    {0x7A, 1, set_beeper},
    {0},
};

void sim_mu_describe(struct sim_reader *reader, struct value *settings) {
    static const char *const regions[] = {"fcc", "etsi", "china", "custom"};
    static const char *const beepers[] = {"off", "round", "tag"};
    const struct sim_mu *mu = reader->state;
    struct bytes power = power_in_force(reader);
    value_put_int(settings, "power_dbm", power.data[0]);
    if (power.size > 1) {
        struct value *list = value_put(settings, "power_dbm", value_new_list());
        for (size_t i = 0; i < power.size; i++)
            value_append(list, value_new_int(power.data[i]));
    }
    struct sim_mu_channels hops = channels_of(mu->now.region);
    value_put_text(settings, "region", regions[mu->now.region[0] - 1]);
    value_put_int(settings, "frequency_min_khz", hops.first_khz);
    value_put_int(settings, "frequency_max_khz", hops.first_khz + (hops.count - 1) * hops.step_khz);
    value_put_int(settings, "frequency_step_khz", hops.step_khz);
    value_put_int(settings, "session", mu->now.session_target[0]);
    value_put_text(settings, "target", mu->now.session_target[1] ? "b" : "a");
    value_put_int(settings, "link_profile", mu->now.profile);
    value_put_text(settings, "beeper", beepers[mu->now.beeper]);
    value_put_int(settings, "work_antenna", mu->now.antenna);
    value_put_bool(settings, "carrier", mu->carrier);
    value_put_bool(settings, "selecting", mu->select[0]);
    value_put_bool(settings, "multi_tag", mu->multi_tag);
    value_put_bool(settings, "matching", mu->matching);
    value_put_int(settings, "buffered", (int64_t)mu->buffered);
    value_put_int(settings, "firmware_bytes", (int64_t)mu->image.size);
}
