/* The uniform settings. The reader has no getters, and most of them travel in each command. */
#include "readers/qr4431/protocol.h"

/* The vendor numbers no profiles, so ours is 4 x rate + 2 x modulation + encoding. */
#define MAX_PROFILE 11
#define DEFAULT_PROFILE 1 /* 40 kbit/s, PR-ASK, Miller */

const struct choice qr4431_regions[] = {{"fcc", 0}, {"china", 1}, {0}};

static enum status set_radio(struct reader *reader, const struct value *wanted,
                             const struct value *current, struct error *error) {
    int region = choice_code(qr4431_regions, wanted, "region",
                             choice_code(qr4431_regions, current, "region", -1));
    if (region < 0)
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "qr4431 sets link_profile and region together and cannot tell its "
                         "region: give region too");
    uint8_t profile = (uint8_t)value_int(wanted, "link_profile",
                                         value_int(current, "link_profile", DEFAULT_PROFILE));
    struct bytes data = BYTES((uint8_t)region, profile & 1, profile >> 1 & 1, profile >> 2);
    return qr4431_request(reader, QR4431_SET_RADIO, data, DEFAULT_REPLY_MS, NULL, error);
}

const struct setting_group qr4431_settings[] = {
    {.keys = {{"region", .choices = qr4431_regions}, {"link_profile", .max = MAX_PROFILE}},
     .set = set_radio,
     .forgets = true},
    {.keys = {{"power_dbm", QR4431_MIN_POWER_DBM, QR4431_MAX_POWER_DBM, .max_items = 1},
              {"write_power_dbm", QR4431_MIN_POWER_DBM, QR4431_MAX_POWER_DBM, .max_items = 1},
              {"antennas", 1, QR4431_ANTENNAS, .max_items = QR4431_ANTENNAS}},
     .get = qr4431_get_parameters,
     .try_out = qr4431_try_antennas},
    {.keys = {{.key = "session"}, {.key = "target"}, {.key = "q"}}, .get = qr4431_get_parameters},
    {.keys = {{0}}},
};
