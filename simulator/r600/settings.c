/* The system commands, 60 to 7E, and FastTID. */
#include "simulator/r600/state.h"

#include <stdlib.h>
#include <string.h>

#define CUSTOM_REGION 4
#define LAST_CHANNEL 59
#define FAST_TID_ON 0x8D

static const struct {
    const char *name;
    uint8_t first;
    uint8_t last;
} regions[] = {[1] = {"fcc", 7, 59}, {"etsi", 0, 6}, {"china", 43, 53}, {.name = "custom"}};

static struct sim_r600_flash *flash_of(struct sim_reader *reader) {
    return &((struct sim_r600 *)reader->state)->flash;
}

static int log_saved(struct sim_reader *reader, const char *what) {
    sim_log_flash_write(reader, what);
    return R600_SUCCESS;
}

static int save_and_reboot(struct sim_reader *reader, uint8_t code, const char *what) {
    sim_r600_reply(reader, code, BYTES((uint8_t)log_saved(reader, what)));
    sim_reboot(reader);
    return 0;
}

static int reset(struct sim_reader *reader, uint8_t code, struct cursor *data) {
    (void)code, (void)data;
    sim_reboot(reader);
    return 0;
}

static int set_baud(struct sim_reader *reader, uint8_t code, struct cursor *data) {
    uint8_t rate = cursor_u8(data);
    if (rate != 3 && rate != 4)
        return R600_BAD_BAUD;
    save_and_reboot(reader, code, "baud");
    reader->baud = rate == 3 ? 38400 : 115200;
    return 0;
}

static int set_profile(struct sim_reader *reader, uint8_t code, struct cursor *data) {
    uint8_t profile = cursor_u8(data);
    if (profile < 0xD0 || profile > 0xD3)
        return R600_BAD_PARAMETER;
    flash_of(reader)->profile = profile;
    return save_and_reboot(reader, code, "link_profile");
}

static int get_firmware(struct sim_reader *reader, uint8_t code, struct cursor *data) {
    (void)data;
    char *rest = NULL;
    unsigned long major = strtoul(reader->firmware, &rest, 10);
    unsigned long minor = *rest ? strtoul(rest + 1, NULL, 10) : 0;
    return sim_r600_reply(reader, code, BYTES((uint8_t)major, (uint8_t)minor));
}

/* The new address holds at once, so the reply comes from it. */
static int set_address(struct sim_reader *reader, uint8_t code, struct cursor *data) {
    (void)code;
    uint8_t address = cursor_u8(data);
    if (address == 0xFF)
        return R600_BAD_ADDRESS;
    reader->address = address;
    return log_saved(reader, "address");
}

static int set_antenna(struct sim_reader *reader, uint8_t code, struct cursor *data) {
    (void)code;
    int antenna = cursor_u8(data) + 1;
    if (antenna > reader->antennas)
        return R600_BAD_ANTENNA;
    ((struct sim_r600 *)reader->state)->antenna = antenna;
    return R600_SUCCESS;
}

static size_t power_count(const struct sim_reader *reader) {
    return reader->antennas > 4 ? 8 : 4;
}

static int set_power(struct sim_reader *reader, uint8_t code, struct cursor *data) {
    struct sim_r600 *r600 = reader->state;
    struct bytes powers = cursor_take_rest(data);
    bool temporary = code == 0x66;
    if (powers.size != 1 && powers.size != power_count(reader))
        return R600_BAD_PARAMETER;
    for (size_t i = 0; i < powers.size; i++)
        if (powers.data[i] > 33 || (temporary && powers.data[i] < 20))
            return R600_BAD_POWER;
    for (size_t i = 0; i < R600_MAX_PORTS; i++)
        r600->power_dbm[i] = powers.data[i < powers.size ? i : 0];
    if (temporary)
        return R600_SUCCESS;
    memcpy(r600->flash.power_dbm, r600->power_dbm, sizeof r600->power_dbm);
    return log_saved(reader, "power_dbm");
}

/* One value where all antennas have the same. */
static struct bytes powers_of(const struct sim_reader *reader) {
    const uint8_t *powers = ((const struct sim_r600 *)reader->state)->power_dbm;
    return (struct bytes){powers, memcmp(powers, powers + 1, 7) != 0 ? power_count(reader) : 1};
}

static int get_power(struct sim_reader *reader, uint8_t code, struct cursor *data) {
    (void)data;
    return sim_r600_reply(reader, code, powers_of(reader));
}

static size_t region_size(uint8_t region) {
    return region == CUSTOM_REGION ? 6 : 3;
}

static int set_region(struct sim_reader *reader, uint8_t code, struct cursor *data) {
    (void)code;
    struct bytes whole = data->rest;
    uint8_t region = cursor_u8(data);
    uint8_t first = cursor_u8(data);
    uint8_t last_or_count = cursor_u8(data);
    if (!region || region > CUSTOM_REGION)
        return R600_BAD_REGION;
    if (whole.size != region_size(region))
        return R600_BAD_PARAMETER;
    if (region == CUSTOM_REGION ? !last_or_count
                                : first < regions[region].first || first > last_or_count ||
                                      last_or_count > regions[region].last)
        return R600_BAD_FREQUENCIES;
    memcpy(flash_of(reader)->region, whole.data, whole.size);
    return log_saved(reader, "region");
}

static int get_region(struct sim_reader *reader, uint8_t code, struct cursor *data) {
    (void)data;
    const uint8_t *region = flash_of(reader)->region;
    return sim_r600_reply(reader, code, (struct bytes){region, region_size(region[0])});
}

uint8_t sim_r600_freq_ant_byte(struct sim_reader *reader, int antenna) {
    const uint8_t *region = flash_of(reader)->region;
    unsigned channel = region[0] == CUSTOM_REGION
                           ? sim_random(reader, region[2])
                           : region[1] + sim_random(reader, region[2] - region[1] + 1U);
    return (uint8_t)(channel << 2 | ((unsigned)(antenna - 1) & 3));
}

static int set_beeper(struct sim_reader *reader, uint8_t code, struct cursor *data) {
    (void)code;
    uint8_t mode = cursor_u8(data);
    if (mode > 2)
        return R600_BAD_BEEPER;
    flash_of(reader)->beeper = mode;
    return log_saved(reader, "beeper");
}

static int get_temperature(struct sim_reader *reader, uint8_t code, struct cursor *data) {
    (void)data;
    int celsius = reader->temperature_c;
    return sim_r600_reply(reader, code, BYTES(celsius >= 0, (uint8_t)abs(celsius)));
}

static int read_inputs(struct sim_reader *reader, uint8_t code, struct cursor *data) {
    (void)data;
    return sim_r600_reply(reader, code, BYTES(reader->inputs >> 1 & 1, reader->inputs >> 2 & 1));
}

static int write_output(struct sim_reader *reader, uint8_t code, struct cursor *data) {
    (void)code;
    uint8_t pin = cursor_u8(data);
    uint8_t level = cursor_u8(data);
    if ((pin != 3 && pin != 4) || level > 1)
        return R600_BAD_PARAMETER;
    sim_set_output(reader, pin, level);
    return R600_SUCCESS;
}

static int set_detector(struct sim_reader *reader, uint8_t code, struct cursor *data) {
    (void)code;
    flash_of(reader)->detector_db = cursor_u8(data);
    return log_saved(reader, "antenna_detector");
}

bool sim_r600_antenna_missing(struct sim_reader *reader, int antenna) {
    return flash_of(reader)->detector_db && !sim_antenna_is_connected(reader, antenna);
}

static int set_identifier(struct sim_reader *reader, uint8_t code, struct cursor *data) {
    (void)code;
    memcpy(flash_of(reader)->identifier, data->rest.data, data->rest.size);
    return log_saved(reader, "identifier");
}

static int get_identifier(struct sim_reader *reader, uint8_t code, struct cursor *data) {
    (void)data;
    const struct sim_r600_flash *flash = flash_of(reader);
    return sim_r600_reply(reader, code,
                          (struct bytes){flash->identifier, sizeof flash->identifier});
}

static int get_return_loss(struct sim_reader *reader, uint8_t code, struct cursor *data) {
    const struct sim_r600 *r600 = reader->state;
    if (cursor_u8(data) > LAST_CHANNEL)
        return R600_BAD_FREQUENCIES;
    if (value_get(reader->options, "return_loss_status"))
        return (int)value_int(reader->options, "return_loss_status", 0);
    bool connected = sim_antenna_is_connected(reader, r600->antenna);
    return sim_r600_reply(reader, code, BYTES(connected ? 18 : 1));
}

static int set_fast_tid(struct sim_reader *reader, uint8_t code, struct cursor *data) {
    struct sim_r600 *r600 = reader->state;
    r600->fast_tid = cursor_u8(data) == FAST_TID_ON;
    if (code == 0x8C)
        return R600_SUCCESS;
    r600->flash.fast_tid = r600->fast_tid;
    return log_saved(reader, "fast_tid");
}

/* The getters that answer with one byte. */
static int get_byte(struct sim_reader *reader, uint8_t code, struct cursor *data) {
    (void)data;
    const struct sim_r600 *r600 = reader->state;
    switch (code) {
    case 0x63:
        return sim_r600_reply(reader, code, BYTES(r600->flash.detector_db));
    case 0x6A:
        return sim_r600_reply(reader, code, BYTES(r600->flash.profile));
    case 0x75:
        return sim_r600_reply(reader, code, BYTES((uint8_t)(r600->antenna - 1)));
    default:
        return sim_r600_reply(reader, code, BYTES(r600->fast_tid ? FAST_TID_ON : 0));
    }
}

const struct sim_r600_command sim_r600_settings_commands[] = {
    {0x60, 0, 0, read_inputs},     {0x61, 2, 2, write_output},
    {0x62, 1, 1, set_detector},    {0x63, 0, 0, get_byte},
    {0x66, 1, 1, set_power},       {0x67, 12, 12, set_identifier},
    {0x68, 0, 0, get_identifier},  {0x69, 1, 1, set_profile},
    {0x6A, 0, 0, get_byte},        {0x70, 0, 0, reset},
    {0x71, 1, 1, set_baud},        {0x72, 0, 0, get_firmware},
    {0x73, 1, 1, set_address},     {0x74, 1, 1, set_antenna},
    {0x75, 0, 0, get_byte},        {0x76, 1, 8, set_power},
    {0x77, 0, 0, get_power},       {0x78, 3, 6, set_region},
    {0x79, 0, 0, get_region},      {0x7A, 1, 1, set_beeper},
    {0x7B, 0, 0, get_temperature}, {0x7E, 1, 1, get_return_loss},
    {0x8C, 1, 1, set_fast_tid},    {0x8D, 1, 1, set_fast_tid},
    {0x8E, 0, 0, get_byte},        {0},
};

static int channel_khz(int channel) {
    return channel < 7 ? 865000 + 500 * channel : 902000 + 500 * (channel - 7);
}

static void describe_region(const uint8_t *region, struct value *settings) {
    bool custom = region[0] == CUSTOM_REGION;
    int step = custom ? 10 * region[1] : 500;
    int first = custom ? region[3] << 16 | region[4] << 8 | region[5] : channel_khz(region[1]);
    value_put_text(settings, "region", regions[region[0]].name);
    value_put_int(settings, "frequency_min_khz", first);
    value_put_int(settings, "frequency_max_khz",
                  custom ? first + step * (region[2] - 1) : channel_khz(region[2]));
    value_put_int(settings, "frequency_step_khz", step);
}

void sim_r600_describe(struct sim_reader *reader, struct value *settings) {
    static const char *const beepers[] = {"off", "round", "tag"};
    const struct sim_r600 *r600 = reader->state;
    struct bytes powers = powers_of(reader);
    struct value *power = powers.size > 1 ? value_new_list() : value_new_int(powers.data[0]);
    for (size_t i = 0; powers.size > 1 && i < powers.size; i++)
        value_append(power, value_new_int(powers.data[i]));
    value_put(settings, "power_dbm", power);
    describe_region(r600->flash.region, settings);
    value_put_text(settings, "beeper", beepers[r600->flash.beeper]);
    value_put_int(settings, "link_profile", r600->flash.profile - 0xD0);
    value_put_int(settings, "session", r600->session);
    value_put_text(settings, "target", r600->target ? "b" : "a");
    value_put_int(settings, "work_antenna", r600->antenna);
    value_put_int(settings, "antenna_detector_db", r600->flash.detector_db);
    value_put_bool(settings, "fast_tid", r600->fast_tid);
    value_put_bytes(settings, "match", (struct bytes){r600->match.data, r600->match.bits / 8});
    value_put_int(settings, "buffered_tags", (int64_t)r600->buffered);
}
