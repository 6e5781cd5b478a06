/* The uniform settings, which are all in the reader's flash. */
#include "readers/core/band.h"
#include "readers/swct/protocol.h"

#define MAX_POWER 30
#define CHANNEL_MASK 0x3F

/* The vendor's other regions are ranges within the American band. */
static const struct choice regions[] = {{"fcc", 2}, {"etsi", 4}, {0}};
static const struct band bands[] = {[2] = {902750, 500, 50}, [4] = {865100, 200, 15}};

static const struct choice beeper_modes[] = {{"off", 0}, {"tag", 1}, {0}};

/* The last channel, then the first. The band's four bits are split over the top of the two. */
static enum status read_band(struct reader *reader, int *code, struct channel_range *range,
                             struct error *error) {
    struct bytes reply = NO_BYTES;
    if (swct_request(reader, SWCT_GET_BAND, NO_BYTES, DEFAULT_REPLY_MS, &reply, error))
        return error->code;
    if (reply.size != 2)
        return error_set(error, STATUS_READER_ERROR, "the reader's band has %zu bytes, not 2",
                         reply.size);
    *code = reply.data[0] >> 6 << 2 | reply.data[1] >> 6;
    *range = (struct channel_range){reply.data[1] & CHANNEL_MASK, reply.data[0] & CHANNEL_MASK};
    return STATUS_OK;
}

static enum status get_band(struct reader *reader, struct value *current, struct error *error) {
    int code = 0;
    struct channel_range range = {0};
    if (read_band(reader, &code, &range, error))
        return error->code;
    if (choice_name(regions, code)) {
        value_put_text(current, "region", choice_name(regions, code));
        band_describe_range(&bands[code], range, current);
    }
    return STATUS_OK;
}

static enum status check_band(const struct value *wanted, struct error *error) {
    int code = choice_code(regions, wanted, "region", 0);
    struct channel_range range = {0, bands[code].channels - 1};
    return code ? band_apply_limits(&bands[code], choice_name(regions, code), wanted, &range, error)
                : STATUS_OK;
}

static enum status set_band(struct reader *reader, const struct value *wanted,
                            const struct value *current, struct error *error) {
    int present = choice_code(regions, current, "region", 0);
    int code = choice_code(regions, wanted, "region", present);
    if (code == 0)
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "the reader is on an unknown band, so frequencies need a region");
    const char *region = choice_name(regions, code);
    struct channel_range range = {0, bands[code].channels - 1};
    if ((code == present && band_apply_limits(&bands[code], region, current, &range, error)) ||
        band_apply_limits(&bands[code], region, wanted, &range, error))
        return error->code;
    return swct_request(
        reader, SWCT_SET_BAND,
        BYTES((uint8_t)(code >> 2 << 6 | range.last), (uint8_t)((code & 3) << 6 | range.first)),
        DEFAULT_REPLY_MS, NULL, error);
}

static enum status get_power(struct reader *reader, struct value *current, struct error *error) {
    uint8_t power = 0;
    if (swct_get_parameter(reader, SWCT_POWER, &power, error))
        return error->code;
    value_put_int(current, "power_dbm", power);
    return STATUS_OK;
}

static enum status set_power(struct reader *reader, const struct value *wanted,
                             const struct value *current, struct error *error) {
    (void)current;
    enum status status =
        swct_set_parameter(reader, SWCT_POWER, (unsigned)value_int(wanted, "power_dbm", 0), error);
    if (swct_was_refused(status, error))
        return error_vendor(error, STATUS_INVALID_ARGUMENT, SWCT_FAILED,
                            "the reader refuses this power; an RU5100 reaches 17, an RU5300 26 and "
                            "an RU5500 30");
    return status;
}

static enum status get_beeper(struct reader *reader, struct value *current, struct error *error) {
    uint8_t beeps = 0;
    if (swct_get_parameter(reader, SWCT_BEEPER, &beeps, error))
        return error->code;
    value_put_text(current, "beeper", choice_name(beeper_modes, beeps != 0));
    return STATUS_OK;
}

static enum status set_beeper(struct reader *reader, const struct value *wanted,
                              const struct value *current, struct error *error) {
    (void)current;
    return swct_set_parameter(reader, SWCT_BEEPER,
                              (unsigned)choice_code(beeper_modes, wanted, "beeper", 0), error);
}

const struct setting_group swct_settings[] = {
    {.keys = {{"region", .choices = regions},
              {.key = "frequency_min_khz"},
              {.key = "frequency_max_khz"}},
     .get = get_band,
     .set = set_band,
     .check = check_band},
    {.keys = {{"power_dbm", .max = MAX_POWER, .max_items = 1}}, .get = get_power, .set = set_power},
    {.keys = {{"beeper", .choices = beeper_modes}}, .get = get_beeper, .set = set_beeper},
    {.keys = {{0}}},
};
