#include "readers/r600/driver.h"

#include "readers/a0/frame.h"
#include "readers/r600/protocol.h"

#include <stdio.h>

#define RESET_REFUSAL_MS 200
/* Short, because firmware 1.9 never answers 0x7B and inventory is paused during the wait. */
#define TEMPERATURE_MS 300

static enum status identify(struct reader *reader, struct reader_identity *identity,
                            struct error *error) {
    struct frame reply;
    if (reader_request(reader, R600_GET_FIRMWARE, NO_BYTES, DEFAULT_REPLY_MS, &reply, error))
        return error->code;
    if (reply.data.size != 2)
        return error_set(error, STATUS_UNSUPPORTED, "what answers is not an r600 reader%s",
                         reply.data.size == 3 ? "; use the mu driver" : "");
    snprintf(identity->firmware, sizeof identity->firmware, "%d.%d", reply.data.data[0],
             reply.data.data[1]);
    return STATUS_OK;
}

/* Clears the EPC match and reads the region. Inventory works without either, so firmware that
 * lacks these commands is accepted. */
static enum status take_over(struct reader *reader, struct reader_identity *identity,
                             struct error *error) {
    (void)identity;
    struct value *region = value_new_record();
    reader_begin_extras(reader);
    enum status status = r600_tag_access.clear(reader, error);
    if (status != STATUS_OFFLINE)
        status = r600_get_region(reader, region, error);
    value_free(region);
    return reader_end_extras(reader, status);
}

static enum status read_pins(struct reader *reader, unsigned *levels, struct error *error) {
    struct bytes reply;
    if (r600_query(reader, R600_READ_GPIO, 2, &reply, error))
        return error->code;
    *levels = (reply.data[0] ? 1u << 1 : 0) | (reply.data[1] ? 1u << 2 : 0);
    return STATUS_OK;
}

static enum status write_pin(struct reader *reader, int pin, bool high, struct error *error) {
    return r600_command(reader, R600_WRITE_GPIO, BYTES((uint8_t)pin, high), DEFAULT_REPLY_MS,
                        error);
}

static enum status read_temperature(struct reader *reader, int *celsius, struct error *error) {
    struct frame reply;
    if (reader_request(reader, R600_GET_TEMPERATURE, NO_BYTES, TEMPERATURE_MS, &reply, error))
        return error->code;
    if (reply.data.size < 2)
        return r600_reply_error(reply.data, error);
    *celsius = reply.data.data[0] ? reply.data.data[1] : -reply.data.data[1];
    return STATUS_OK;
}

/* The reader answers a reset only to refuse it, so silence is success. */
static enum status reboot(struct reader *reader, struct error *error) {
    enum status status = r600_command(reader, R600_RESET, NO_BYTES, RESET_REFUSAL_MS, error);
    return status == STATUS_TIMEOUT ? STATUS_OK : status;
}

static const struct common_codes common_codes[] = {
    {"reader.info", "72"},
    {"reader.reboot", "70"},
    {"inventory.start", "89 8A 8B 80 90 93 B0 74 8C"},
    {"inventory.once", "89 8A 8B 80 90 93 B0 74 8C"},
    {"settings.get", "77 79 6A"},
    {"settings.set", "66 76 78 69 7A 74 77 79 6A"},
    {"gpio.get", "60"},
    {"gpio.set", "61"},
    {"tag.read", "81 85 86"},
    {"tag.write", "82 81 85 86"},
    {"tag.erase", "82 81 85 86"},
    {"tag.write_epc", "82 81 85 86"},
    {"tag.set_password", "82 81 85 86"},
    {"tag.lock", "83 81 85 86"},
    {"tag.commission", "82 83 81 85 86"},
    {"tag.find", "81 85 86"},
    {"tag.kill", "84 81 85 86"},
    {0},
};

const struct driver r600_driver = {
    .name = "r600",
    .title = "R-600 and other Impinj R2000 or E710 modules (Rodinbell, Invelion, IND90x, YR90x)",
    .transports = TRANSPORT_SERIAL | TRANSPORT_TCP,
    .abilities = DRIVER_MEASURES_DBM,
    .bauds = (const int[]){115200, 38400, 0},
    .addressing = {.used = true, .public_address = 0xFF, .min = 0, .max = 254},
    .state_size = sizeof(struct r600_state),
    .scan = a0_scan,
    .encode = a0_encode,
    .decode = r600_decode,
    .max_frame_bytes = SHORT_FRAME_BYTES,
    .max_data_bytes = A0_MAX_DATA_BYTES,
    .identify = identify,
    .take_over = take_over,
    .modes = 1 << MODE_POLL | 1 << MODE_BUFFER,
    .automatic = MODE_POLL,
    .check_plan = r600_check_plan,
    .session_use = r600_session_use,
    .prepare = r600_prepare,
    .round = r600_round,
    .settings = r600_settings,
    .use_own_antennas = r600_use_own_antenna,
    .input_pins = 1 << 1 | 1 << 2,
    .output_pins = 1 << 3 | 1 << 4,
    .read_pins = read_pins,
    .write_pin = write_pin,
    .read_temperature = read_temperature,
    .reboot = reboot,
    .tag_access = &r600_tag_access,
    .exchange = r600_exchange,
    .operations =
        (const struct operation *const[]){r600_reader_operations, r600_radio_operations,
                                          r600_inventory_operations, r600_iso6b_operations, NULL},
    .common_codes = common_codes,
};
