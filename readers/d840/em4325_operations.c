/* The EM4325, a battery-assisted tag with a thermometer, a clock and an SPI port. */
#include "readers/d840/access.h"
#include "readers/d840/operations.h"

/* The tag ignores a time whose top byte is zero. */
#define EARLIEST_TIME_S 0x01000000
#define SENSOR_REPLY_BYTES 8 /* sensor data and time */
/* The first word of the sensor data ends in nine signed bits of quarter degrees. */
#define TEMPERATURE_BITS 0x1FF
#define TEMPERATURE_SIGN 0x100

static enum status sync_time(const struct call *call) {
    int64_t time_s = value_int(call->args, "unix_time_s", clock_wall_ms() / 1000);
    if (time_s < EARLIEST_TIME_S)
        return error_set(call->error, STATUS_INVALID_ARGUMENT,
                         "the gateway's clock is not set: give unix_time_s");
    struct buffer data = {0};
    buffer_add_big(&data, (uint64_t)time_s, 4);
    enum status status =
        d840_exchange(call->reader, call->operation, buffer_bytes(&data), NULL, call->error);
    buffer_free(&data);
    value_put_int(call->result, "unix_time_s", time_s);
    return status;
}

static void describe_sensor_data(struct bytes payload, struct value *result) {
    struct cursor cursor = cursor_over(payload);
    struct bytes uid = cursor_take(&cursor, payload.size - SENSOR_REPLY_BYTES);
    struct bytes sensor = cursor_take(&cursor, 4);
    uint32_t time_s = cursor_u32(&cursor);
    if (uid.size > 0)
        value_put_bytes(result, "chip_uid", uid);
    value_put_bytes(result, "sensor_data", sensor);
    int quarters = (sensor.data[0] << 8 | sensor.data[1]) & TEMPERATURE_BITS;
    if (quarters != TEMPERATURE_SIGN) /* which stands for no valid measurement */
        value_put_real(result, "temperature_c",
                       ((quarters ^ TEMPERATURE_SIGN) - TEMPERATURE_SIGN) / 4.0);
    if (time_s > 0)
        value_put_time(result, "time", (int64_t)time_s * 1000);
}

static enum status send_measure(const struct call *call, const struct tag_step *step) {
    struct d840_tag_command command = {
        .code = operation_code(call->operation),
        .arguments = BYTES(value_bool(call->args, "with_uid", false),
                           value_bool(call->args, "new_sample", true)),
    };
    struct bytes payload = NO_BYTES;
    if (d840_command_tag(call->reader, step, command, &payload, call->error))
        return call->error->code;
    if (payload.size < SENSOR_REPLY_BYTES)
        return error_set(call->error, STATUS_READER_ERROR, "the sensor data is too short");
    describe_sensor_data(payload, call->result);
    return STATUS_OK;
}

static enum status measure(const struct call *call) {
    return tag_with_target(call, send_measure);
}

static enum status send_spi(const struct call *call, const struct tag_step *step) {
    struct buffer arguments = {0};
    tag_encode_own_args(call, &arguments);
    enum status status =
        d840_call_tag(call, step, BYTES((uint8_t)value_bytes(call->args, "command").size),
                      buffer_bytes(&arguments), NO_BYTES);
    buffer_free(&arguments);
    return status;
}

static enum status transfer_spi(const struct call *call) {
    return tag_with_target(call, send_spi);
}

static const struct param time_fields[] = {
    {"unix_time_s", PARAM_INT, "Seconds since 1970 in UTC; by default the gateway's time", "s",
     .min = EARLIEST_TIME_S, .max = UINT32_MAX, .optional = true},
    {0},
};

static const struct param measure_args[] = {
    {.type = PARAM_INCLUDE, .fields = tag_naming_args},
    {"with_uid", PARAM_BOOL, "Have the chip send its UID", .fallback = "false"},
    {"new_sample", PARAM_BOOL, "Measure now, rather than give the last value", .fallback = "true"},
    {0},
};

static const struct param measure_results[] = {
    {"temperature_c", PARAM_REAL, "Absent with no valid measurement", "°C", .optional = true},
    {"sensor_data", PARAM_HEX, .help = "The whole register, with the alarms and their counts"},
    {"time", PARAM_TEXT, "The tag's clock, if it has been set", .optional = true},
    {"chip_uid", PARAM_HEX, "The chip's UID, if asked for", .optional = true},
    {0},
};

static const struct choice spi_clocks[] = {
    {"40khz", 0}, {"80khz", 1}, {"160khz", 2}, {"320khz", 3}, {0}};
static const struct choice spi_start_delays[] = {
    {"1_clock", 0}, {"50us", 1}, {"500us", 2}, {"5ms", 3}, {0}};
static const struct choice spi_byte_delays[] = {
    {"none", 0}, {"50us", 1}, {"100us", 2}, {"500us", 3}, {0}};

static const struct param spi_args[] = {
    {.type = PARAM_INCLUDE, .fields = tag_naming_args},
    {"reply_bytes", PARAM_INT, "How many bytes the device answers with", .max = 7, .fallback = "0",
     .wire = {.size = 1}},
    {"clock", PARAM_CHOICE, "The SPI clock", .choices = spi_clocks, .fallback = "40khz",
     .wire = {.size = 1}},
    {"start_delay", PARAM_CHOICE, "Before the first clock", .choices = spi_start_delays,
     .fallback = "1_clock", .wire = {.size = 1}},
    {"byte_delay", PARAM_CHOICE, "Between bytes", .choices = spi_byte_delays, .fallback = "none",
     .wire = {.size = 1}},
    {"command", PARAM_HEX, "The bytes to send to the device", .min = 1, .max = 8},
    {0},
};

static const struct param spi_results[] = {
    {"data", PARAM_HEX, .help = "The device's answer"},
    {0},
};

const struct operation d840_em4325_operations[] = {
    {"d840.em4325_sync_time", "Broadcasts the time to every EM4325 tag; none confirms it", "85",
     time_fields, time_fields, OP_CHANGES_TAG, GUARD_BULK_WRITE, D840_ACCESS_MS, .run = sync_time},
    {"d840.em4325_get_temperature", "Gets one EM4325 tag's temperature and time", "86 19",
     measure_args, measure_results, OP_SAFE_TO_RETRY, .run = measure},
    {"d840.em4325_spi", "Talks to the device on one EM4325 tag, which must be set as SPI master",
     "87 19", spi_args, spi_results, OP_CHANGES_TAG, .run = transfer_spi},
    {"d840.em4325_reset_alarms", "Clears one EM4325 tag's alarms and clock, if it allows that",
     "88 19", tag_naming_args, .flags = OP_CHANGES_TAG, .run = d840_run_on_tag},
    {0},
};
