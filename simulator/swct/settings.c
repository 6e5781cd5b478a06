/* The settings of the simulated SW/CT reader. Every change is a write of its flash. */
#include "base/memory.h"
#include "base/min_max.h"
#include "simulator/swct/state.h"

#include <string.h>

#define USE_THESE_SETTINGS 0x55 /* in command 21; any other byte asks for the defaults */
#define DEFAULT_POWER_DBM 26
#define MAX_Q 6

const struct choice sim_swct_interfaces[] = {
    {"usb", SWCT_USB},   {"serial", SWCT_SERIAL},   {"ethernet", SWCT_ETHERNET},
    {"wifi", SWCT_WIFI}, {"wiegand", SWCT_WIEGAND}, {0},
};

static const int baud_rates[] = {9600, 19200, 38400, 57600, 115200};

/* Each of the two frequency bytes has two bits of the band's number on top of a channel. */
static const struct sim_swct_band {
    const char *region;
    int first_khz;
    int step_khz;
    int last_channel;
} bands[16] = {
    [1] = {"china", 920125, 250, 19},
    [2] = {"fcc", 902750, 500, 49},
    [3] = {"korea", 917100, 200, 31},
    [4] = {"etsi", 865100, 200, 14},
};

static const struct sim_swct_band *band_of(const uint8_t *settings) {
    return &bands[settings[SWCT_MAX_FREQUENCY] / 64 * 4 + settings[SWCT_MIN_FREQUENCY] / 64];
}

enum sim_swct_interface sim_swct_host_interface(const struct sim_reader *reader) {
    return choice_code(sim_swct_interfaces, reader->options, "host_interface", SWCT_SERIAL);
}

static int64_t max_power_dbm(const struct sim_reader *reader) {
    return value_int(reader->options, "max_power_dbm", DEFAULT_POWER_DBM);
}

void sim_swct_factory_settings(const struct sim_reader *reader, uint8_t settings[SWCT_SETTINGS]) {
    const uint8_t defaults[SWCT_SETTINGS] = {
        [SWCT_INTERFACE] = (uint8_t)sim_swct_host_interface(reader),
        [SWCT_POWER] = (uint8_t)min_i64(DEFAULT_POWER_DBM, max_power_dbm(reader)),
        [SWCT_BEEPER] = 1,
        [SWCT_BAUD] = COUNT_OF(baud_rates) - 1,
        [SWCT_MAX_FREQUENCY] = 0x31,
        [SWCT_MIN_FREQUENCY] = 0x80,
        [SWCT_ANTENNAS_HIGH] = (uint8_t)(((1U << reader->antennas) - 1) >> 8),
        [SWCT_ANTENNAS_LOW] = (uint8_t)((1U << reader->antennas) - 1),
        [SWCT_Q] = 4,
    };
    memcpy(settings, defaults, sizeof defaults);
}

static bool are_valid(const struct sim_reader *reader, const uint8_t *settings) {
    const struct sim_swct_band *band = band_of(settings);
    int first = settings[SWCT_MIN_FREQUENCY] % 64;
    int last = settings[SWCT_MAX_FREQUENCY] % 64;
    return settings[SWCT_INTERFACE] <= SWCT_WIEGAND && settings[SWCT_MODE] <= SWCT_TRIGGER &&
           settings[SWCT_ADDRESS] != reader->model->public_address &&
           settings[SWCT_POWER] <= max_power_dbm(reader) && settings[SWCT_BEEPER] <= 1 &&
           settings[SWCT_BAUD] < COUNT_OF(baud_rates) && band->region && first <= last &&
           last <= band->last_channel && settings[SWCT_Q] <= MAX_Q && settings[SWCT_SESSION] <= 3;
}

static bool is_key(uint8_t key) {
    return key >= 1 && key <= SWCT_BAUD + 1;
}

static enum sim_swct_status get_settings(const uint8_t *flash, uint8_t code, struct bytes data,
                                         struct buffer *reply) {
    if (code == 0x20 && !data.size) {
        buffer_add_bytes(reply, BYTES(SWCT_DEVICE_TYPE, USE_THESE_SETTINGS));
        buffer_add(reply, flash, SWCT_SETTINGS);
    } else if (code == 0x23 && data.size == 1 && is_key(data.data[0])) {
        buffer_add_bytes(reply, BYTES(data.data[0], flash[data.data[0] - 1]));
    } else if (code == 0x3E && !data.size) {
        buffer_add(reply, flash + SWCT_MAX_FREQUENCY, 2);
    } else {
        return SWCT_FAILED;
    }
    return SWCT_DONE;
}

/* Returns the name of what changes, for the log, or NULL if the request is malformed. */
static const char *edit_settings(const struct sim_reader *reader, uint8_t code, struct bytes data,
                                 uint8_t settings[SWCT_SETTINGS]) {
    static const char *const names[] = {"interface", "mode",   "address", "filter",
                                        "power",     "beeper", "baud"};
    bool has_all = code == 0x21 && data.size == 2 + SWCT_SETTINGS;
    if (has_all && data.data[1] == USE_THESE_SETTINGS) {
        memcpy(settings, data.data + 2, SWCT_SETTINGS);
        return "settings";
    }
    if (has_all || (code == 0x22 && !data.size)) {
        sim_swct_factory_settings(reader, settings);
        return "defaults";
    }
    if (code == 0x24 && data.size == 2 && is_key(data.data[0])) {
        settings[data.data[0] - 1] = data.data[1];
        return names[data.data[0] - 1];
    }
    if (code == 0x3F && data.size == 2) {
        memcpy(settings + SWCT_MAX_FREQUENCY, data.data, 2);
        return "band";
    }
    return NULL;
}

void sim_swct_run_settings(struct sim_reader *reader, uint8_t code, struct bytes data) {
    uint8_t *flash = ((struct sim_swct *)reader->state)->flash;
    /* The command line and the control channel set these two as well. */
    flash[SWCT_ADDRESS] = (uint8_t)reader->address;
    for (size_t i = 0; i < COUNT_OF(baud_rates); i++)
        if (baud_rates[i] == reader->baud)
            flash[SWCT_BAUD] = (uint8_t)i;

    if (code == 0x20 || code == 0x23 || code == 0x3E) {
        struct buffer reply = {0};
        enum sim_swct_status status = get_settings(flash, code, data, &reply);
        sim_swct_send(reader, code, status, buffer_bytes(&reply));
        buffer_free(&reply);
        return;
    }

    uint8_t settings[SWCT_SETTINGS];
    memcpy(settings, flash, sizeof settings);
    const char *what = edit_settings(reader, code, data, settings);
    if (!what || !are_valid(reader, settings)) {
        sim_swct_send(reader, code, SWCT_FAILED, NO_BYTES);
        return;
    }
    sim_log_flash_write(reader, what);
    /* The reply still has the old address and baud rate. */
    sim_swct_send(reader, code, SWCT_DONE, NO_BYTES);
    reader->address = settings[SWCT_ADDRESS];
    if (settings[SWCT_BAUD] != flash[SWCT_BAUD])
        reader->baud = baud_rates[settings[SWCT_BAUD]];
    memcpy(flash, settings, sizeof settings);
    sim_swct_update_pushing(reader);
}

void sim_swct_describe(struct sim_reader *reader, struct value *settings) {
    static const char *const modes[] = {"answer", "active", "trigger"};
    const uint8_t *flash = ((const struct sim_swct *)reader->state)->flash;
    const struct sim_swct_band *band = band_of(flash);
    value_put_int(settings, "power_dbm", flash[SWCT_POWER]);
    value_put_text(settings, "region", band->region);
    value_put_int(settings, "frequency_min_khz",
                  band->first_khz + flash[SWCT_MIN_FREQUENCY] % 64 * band->step_khz);
    value_put_int(settings, "frequency_max_khz",
                  band->first_khz + flash[SWCT_MAX_FREQUENCY] % 64 * band->step_khz);
    value_put_text(settings, "beeper", flash[SWCT_BEEPER] ? "tag" : "off");
    value_put_text(settings, "mode", modes[flash[SWCT_MODE]]);
    value_put_text(settings, "interface", choice_name(sim_swct_interfaces, flash[SWCT_INTERFACE]));
    value_put_int(settings, "filter", flash[SWCT_FILTER]);
    value_put_int(settings, "session", flash[SWCT_SESSION]);
    value_put_int(settings, "q", flash[SWCT_Q]);
    value_put_bool(settings, "pushing", sim_swct_is_pushing(reader));
}
