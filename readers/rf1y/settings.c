/* The uniform settings. They stay in the reader's memory; only command 5F writes its flash. */
#include "readers/rf1y/protocol.h"

#include <string.h>

#define PORT_BYTES 5 /* antenna, read power, write power */
#define READ_POWER_AT 1
#define WRITE_POWER_AT 3
#define STATIC_Q 0x10
#define TAG_BEEP_MS 50

const struct choice rf1y_regions[] = {
    {"custom", 0x00},   {"china_840", 0x01},
    {"china", 0x02},    {"etsi", 0x03},
    {"europe_2", 0x04}, {"europe_3", 0x05},
    {"us_917", 0x06},   {"fcc", 0x07},
    {"korea", 0x08},    {"korea_2", 0x09},
    {"japan", 0x0A},    {"australia", 0x0B},
    {"india", 0x0C},    {0},
};

static const struct choice beeper_modes[] = {{"off", 0}, {"tag", 1}, {0}};

/* One number where all ports agree, else a list. */
static struct value *power_of(struct bytes ports, size_t at) {
    struct value *list = value_new_list();
    bool alike = true;
    for (; at + 2 <= ports.size; at += PORT_BYTES) {
        struct value *dbm = settings_new_power(ports.data[at] << 8 | ports.data[at + 1]);
        value_append(list, dbm);
        alike = alike && value_equal(dbm, value_at(list, 0));
    }
    if (alike)
        value_replace(list, value_copy(value_at(list, 0)));
    return list;
}

static enum status get_power(struct reader *reader, struct value *current, struct error *error) {
    struct bytes ports;
    enum status status = rf1y_get(reader, RF1Y_GET_POWER, NO_BYTES, PORT_BYTES, &ports, error);
    if (status != STATUS_OK)
        return status;
    value_put(current, "power_dbm", power_of(ports, READ_POWER_AT));
    value_put(current, "write_power_dbm", power_of(ports, WRITE_POWER_AT));
    return STATUS_OK;
}

static enum status change_power(struct buffer *ports, size_t at, const struct value *dbm,
                                struct error *error) {
    size_t count = ports->size / PORT_BYTES;
    bool each = value_is(dbm, VALUE_LIST);
    if (each && value_count(dbm) > count)
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "%s lists %zu values, and the reader has %zu antenna ports", dbm->key,
                         value_count(dbm), count);
    for (size_t port = 0; dbm && port < (each ? value_count(dbm) : count); port++) {
        int64_t hundredths = value_as_int(value_at(dbm, each ? port : 0), 0) * 100;
        ports->data[port * PORT_BYTES + at] = (uint8_t)(hundredths >> 8);
        ports->data[port * PORT_BYTES + at + 1] = (uint8_t)hundredths;
    }
    return STATUS_OK;
}

static enum status set_power(struct reader *reader, const struct value *wanted,
                             const struct value *current, struct error *error) {
    (void)current; /* it does not tell how many ports there are */
    struct bytes reply;
    enum status status = rf1y_get(reader, RF1Y_GET_POWER, NO_BYTES, PORT_BYTES, &reply, error);
    if (status != STATUS_OK)
        return status;
    struct buffer ports = {0};
    buffer_add_bytes(&ports, bytes_slice(reply, 0, RF1Y_MAX_ANTENNAS * PORT_BYTES));
    status = change_power(&ports, READ_POWER_AT, value_get(wanted, "power_dbm"), error);
    if (status == STATUS_OK)
        status = change_power(&ports, WRITE_POWER_AT, value_get(wanted, "write_power_dbm"), error);
    if (status == STATUS_OK)
        status = rf1y_request(reader, RF1Y_SET_POWER, buffer_bytes(&ports), NULL, error);
    buffer_free(&ports);
    return status;
}

static enum status get_antennas(struct reader *reader, struct value *current, struct error *error) {
    struct bytes reply;
    enum status status =
        rf1y_get(reader, RF1Y_GET_ANTENNAS, BYTES(RF1Y_ANTENNA_SEQUENCE), 1, &reply, error);
    if (status != STATUS_OK)
        return status;
    struct value *antennas = value_put(current, "antennas", value_new_list());
    for (size_t i = 1; i < reply.size; i++)
        if (!memchr(reply.data + 1, reply.data[i], i - 1))
            value_append(antennas, value_new_int(reply.data[i]));
    return STATUS_OK;
}

static enum status set_antennas(struct reader *reader, const struct value *wanted,
                                const struct value *current, struct error *error) {
    (void)current;
    const struct value *antennas = value_get(wanted, "antennas");
    uint8_t data[1 + RF1Y_MAX_ANTENNAS] = {RF1Y_ANTENNA_SEQUENCE};
    size_t size = 1;
    for (; size <= value_count(antennas) && size < sizeof data; size++)
        data[size] = (uint8_t)value_as_int(value_at(antennas, size - 1), 1);
    enum status status =
        rf1y_request(reader, RF1Y_SET_ANTENNAS, (struct bytes){data, size}, NULL, error);
    if (status != STATUS_OK)
        return status;
    return rf1y_request(reader, RF1Y_SET_ANTENNAS, BYTES(RF1Y_ACCESS_ANTENNA, data[1]), NULL,
                        error);
}

static enum status get_region(struct reader *reader, struct value *current, struct error *error) {
    struct bytes reply;
    enum status status = rf1y_get(reader, RF1Y_GET_REGION, NO_BYTES, 1, &reply, error);
    if (status == STATUS_OK && choice_name(rf1y_regions, reply.data[0]))
        value_put_text(current, "region", choice_name(rf1y_regions, reply.data[0]));
    return status;
}

static enum status set_region(struct reader *reader, const struct value *wanted,
                              const struct value *current, struct error *error) {
    (void)current;
    uint8_t region = (uint8_t)choice_code(rf1y_regions, wanted, "region", 0);
    return rf1y_request(reader, RF1Y_SET_REGION, BYTES(region), NULL, error);
}

/* One short of what a request holds, so that the reply can list them. */
static const struct hop_table_layout hop_layout = {3, RF1Y_MAX_HOPS - 1};

static enum status get_hops(struct reader *reader, struct value *current, struct error *error) {
    struct bytes hops;
    enum status status = rf1y_request(reader, RF1Y_GET_HOPS, NO_BYTES, &hops, error);
    if (status == STATUS_OK)
        hop_table_describe(hop_layout, hops, current);
    return status;
}

static enum status check_hops(const struct value *wanted, struct error *error) {
    return hop_table_check(hop_layout, wanted, error);
}

static enum status set_hops(struct reader *reader, const struct value *wanted,
                            const struct value *current, struct error *error) {
    struct buffer hops = {0};
    enum status status = hop_table_add(hop_layout, wanted, current, &hops, error);
    if (status == STATUS_OK)
        status = rf1y_request(reader, RF1Y_SET_HOPS, buffer_bytes(&hops), NULL, error);
    buffer_free(&hops);
    return status;
}

static enum status get_gen2(struct reader *reader, struct value *current, struct error *error) {
    uint8_t data[RF1Y_GEN2_BYTES];
    enum status status = rf1y_get_gen2(reader, data, error);
    if (status != STATUS_OK)
        return status;
    const char *target = choice_name(target_choices, data[1] & 0x0F);
    value_put_int(current, "session", data[1] >> 4);
    if (target)
        value_put_text(current, "target", target);
    if (data[0] & STATIC_Q)
        value_put_int(current, "q", data[0] & 0x0F);
    return STATUS_OK;
}

static enum status set_gen2(struct reader *reader, const struct value *wanted,
                            const struct value *current, struct error *error) {
    (void)current; /* it lacks the link parameters that share the command */
    uint8_t data[RF1Y_GEN2_BYTES];
    enum status status = rf1y_get_gen2(reader, data, error);
    if (status != STATUS_OK)
        return status;
    if (value_get(wanted, "q"))
        data[0] = (uint8_t)(STATIC_Q | value_int(wanted, "q", 0));
    data[1] = (uint8_t)(value_int(wanted, "session", data[1] >> 4) << 4 |
                        choice_code(target_choices, wanted, "target", data[1] & 0x0F));
    return rf1y_set_gen2(reader, data, error);
}

static enum status set_beeper(struct reader *reader, const struct value *wanted,
                              const struct value *current, struct error *error) {
    (void)current;
    uint8_t on = (uint8_t)choice_code(beeper_modes, wanted, "beeper", 0);
    return rf1y_request(reader, RF1Y_BEEPER, BYTES(1, on, 0, TAG_BEEP_MS), NULL, error);
}

/* The region comes before the hop table, which it resets. */
const struct setting_group rf1y_settings[] = {
    {.keys = {{"region", .choices = rf1y_regions}},
     .get = get_region,
     .set = set_region,
     .forgets = true},
    {.keys = {{"frequency_min_khz", HOP_TABLE_MIN_KHZ, HOP_TABLE_MAX_KHZ},
              {"frequency_max_khz", HOP_TABLE_MIN_KHZ, HOP_TABLE_MAX_KHZ},
              {"frequency_step_khz", 1, HOP_TABLE_MAX_KHZ - HOP_TABLE_MIN_KHZ}},
     .get = get_hops,
     .set = set_hops,
     .check = check_hops,
     .forgets = true},
    {.keys = {{"power_dbm", 0, RF1Y_MAX_POWER_DBM, .max_items = RF1Y_MAX_ANTENNAS},
              {"write_power_dbm", 0, RF1Y_MAX_POWER_DBM}},
     .get = get_power,
     .set = set_power,
     .forgets = true},
    {.keys = {{"antennas", 1, RF1Y_MAX_ANTENNAS, .max_items = RF1Y_MAX_ANTENNAS}},
     .get = get_antennas,
     .set = set_antennas,
     .forgets = true},
    {.keys = {{.key = "session"}, {.key = "target"}, {.key = "q"}},
     .get = get_gen2,
     .set = set_gen2,
     .forgets = true},
    {.keys = {{"beeper", .choices = beeper_modes}}, .set = set_beeper, .forgets = true},
    {.keys = {{0}}},
};
