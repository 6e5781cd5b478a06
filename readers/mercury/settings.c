/* The uniform settings. They stay in the module's memory, so each connection gives them again. */
#include "readers/core/hop_table.h"
#include "readers/mercury/protocol.h"

#include <string.h>

#define REGION_NA 1
#define REGION_NA2 13
#define REGION_NA3 14
#define Q_IS_STATIC 1

enum mercury_gen2_key {
    GEN2_SESSION = 0x00,
    GEN2_TARGET = 0x01,
    GEN2_ENCODING = 0x02, /* on Silion, an RF mode */
    GEN2_Q = 0x12,
    GEN2_RF_MODE = 0x18,
};

static const struct choice regions[] = {
    {"fcc", REGION_NA}, {"etsi", 8},         {"china", 6},       {"china_840", 10},
    {"custom", 255},    {"india", 4},        {"japan", 5},       {"korea", 9},
    {"australia", 11},  {"new_zealand", 12}, {"israel", 15},     {"malaysia", 16},
    {"indonesia", 17},  {"philippines", 18}, {"taiwan", 19},     {"macao", 20},
    {"russia", 21},     {"singapore", 22},   {"vietnam", 25},    {"thailand", 26},
    {"argentina", 27},  {"hong_kong", 28},   {"bangladesh", 29}, {0},
};

static const struct hop_table_layout hop_layout = {4, 62};

static enum status get_region(struct reader *reader, struct value *current, struct error *error) {
    struct bytes reply;
    if (mercury_get(reader, MERCURY_GET_REGION, NO_BYTES, 1, &reply, error))
        return error->code;
    int code =
        reply.data[0] == REGION_NA2 || reply.data[0] == REGION_NA3 ? REGION_NA : reply.data[0];
    if (choice_name(regions, code))
        value_put_text(current, "region", choice_name(regions, code));
    return STATUS_OK;
}

/* The Nano has only parts of the American band, as regions of their own. */
static enum status set_region(struct reader *reader, const struct value *wanted,
                              const struct value *current, struct error *error) {
    (void)current;
    uint8_t code = (uint8_t)choice_code(regions, wanted, "region", 0);
    if (code == REGION_NA) {
        struct bytes listed;
        reader_begin_extras(reader);
        enum status status = mercury_get(reader, MERCURY_LIST_REGIONS, NO_BYTES, 1, &listed, error);
        if (reader_end_extras(reader, status))
            return status;
        if (!status && !memchr(listed.data, REGION_NA, listed.size))
            code = memchr(listed.data, REGION_NA2, listed.size) ? REGION_NA2 : REGION_NA3;
    }
    return mercury_command(reader, MERCURY_SET_REGION, BYTES(code), error);
}

static enum status get_hops(struct reader *reader, struct value *current, struct error *error) {
    struct bytes hops;
    if (mercury_get(reader, MERCURY_GET_HOPS, NO_BYTES, 0, &hops, error))
        return error->code;
    hop_table_describe(hop_layout, hops, current);
    return STATUS_OK;
}

static enum status check_hops(const struct value *wanted, struct error *error) {
    return hop_table_check(hop_layout, wanted, error);
}

static enum status set_hops(struct reader *reader, const struct value *wanted,
                            const struct value *current, struct error *error) {
    struct buffer hops = {0};
    enum status status = hop_table_add(hop_layout, wanted, current, &hops, error);
    if (!status)
        status = mercury_command(reader, MERCURY_SET_HOPS, buffer_bytes(&hops), error);
    buffer_free(&hops);
    return status;
}

static enum status get_a_power(struct reader *reader, uint8_t code, const char *key,
                               struct value *current, struct error *error) {
    struct bytes reply;
    if (mercury_get(reader, code, BYTES(0), 3, &reply, error))
        return error->code;
    struct cursor cursor = cursor_over(bytes_slice(reply, 1, 2));
    value_put(current, key, settings_new_power((int)cursor_signed_big(&cursor, 2)));
    return STATUS_OK;
}

static enum status set_a_power(struct reader *reader, uint8_t code, const char *key,
                               const struct value *wanted, struct error *error) {
    int hundredths = settings_power_hundredths(wanted, key);
    return mercury_command(reader, code, BYTES((uint8_t)(hundredths >> 8), (uint8_t)hundredths),
                           error);
}

static enum status get_power(struct reader *reader, struct value *current, struct error *error) {
    return get_a_power(reader, MERCURY_GET_POWER, "power_dbm", current, error);
}

static enum status set_power(struct reader *reader, const struct value *wanted,
                             const struct value *current, struct error *error) {
    (void)current;
    return set_a_power(reader, MERCURY_SET_POWER, "power_dbm", wanted, error);
}

static enum status get_write_power(struct reader *reader, struct value *current,
                                   struct error *error) {
    return get_a_power(reader, MERCURY_GET_WRITE_POWER, "write_power_dbm", current, error);
}

static enum status set_write_power(struct reader *reader, const struct value *wanted,
                                   const struct value *current, struct error *error) {
    (void)current;
    return set_a_power(reader, MERCURY_SET_WRITE_POWER, "write_power_dbm", wanted, error);
}

static enum status get_antennas(struct reader *reader, struct value *current, struct error *error) {
    const struct mercury_state *state = reader_state(reader);
    if (mercury_read_search_list(reader, error))
        return error->code;
    value_put(current, "antennas", value_new_bit_list(state->antennas, 1));
    return STATUS_OK;
}

static enum status set_antennas(struct reader *reader, const struct value *wanted,
                                const struct value *current, struct error *error) {
    (void)current;
    struct mercury_state *state = reader_state(reader);
    antenna_set antennas = (antenna_set)value_as_bits(value_get(wanted, "antennas"), 1);
    int ports = reader_identity(reader)->antennas;
    if (ports && antennas >> ports)
        return error_set(error, STATUS_INVALID_ARGUMENT, "the module has %d antenna port%s", ports,
                         ports == 1 ? "" : "s");
    if (mercury_use_search_list(reader, antennas, error))
        return error->code;
    state->antennas = antennas;
    return STATUS_OK;
}

/* The reply repeats the protocol and the key, which `value` leaves out. */
static enum status get_gen2_key(struct reader *reader, enum mercury_gen2_key key, size_t least,
                                struct cursor *value, struct error *error) {
    struct bytes reply;
    if (mercury_get(reader, MERCURY_GET_GEN2, BYTES(MERCURY_GEN2, key), 2 + least, &reply, error))
        return error->code;
    if (reply.data[1] != key)
        return error_set(error, STATUS_READER_ERROR, "the module told another Gen2 parameter");
    *value = cursor_over(bytes_slice(reply, 2, SIZE_MAX));
    return STATUS_OK;
}

/* The target is two bytes: whether it is fixed, and whether it is B or starts with B. */
enum status mercury_get_gen2(struct reader *reader, struct value *current, struct error *error) {
    struct cursor value = {0};
    if (get_gen2_key(reader, GEN2_SESSION, 1, &value, error))
        return error->code;
    value_put_int(current, "session", cursor_u8(&value));
    if (get_gen2_key(reader, GEN2_TARGET, 2, &value, error))
        return error->code;
    int target = !cursor_u8(&value) ? TARGET_AB : cursor_u8(&value) ? TARGET_B : TARGET_A;
    value_put_text(current, "target", choice_name(target_choices, target));
    return STATUS_OK;
}

enum status mercury_set_gen2(struct reader *reader, const struct value *wanted,
                             const struct value *current, struct error *error) {
    (void)current;
    uint8_t session = (uint8_t)value_int(wanted, "session", 0);
    int target = choice_code(target_choices, wanted, "target", TARGET_A);
    if (value_get(wanted, "session") &&
        mercury_command(reader, MERCURY_SET_GEN2, BYTES(MERCURY_GEN2, GEN2_SESSION, session),
                        error))
        return error->code;
    if (!value_get(wanted, "target"))
        return STATUS_OK;
    return mercury_command(
        reader, MERCURY_SET_GEN2,
        BYTES(MERCURY_GEN2, GEN2_TARGET, target != TARGET_AB, target == TARGET_B), error);
}

static enum status get_q(struct reader *reader, struct value *current, struct error *error) {
    struct cursor value = {0};
    if (get_gen2_key(reader, GEN2_Q, 1, &value, error))
        return error->code;
    if (cursor_u8(&value) == Q_IS_STATIC)
        value_put_int(current, "q", cursor_u8(&value));
    return STATUS_OK;
}

static enum status set_q(struct reader *reader, const struct value *wanted,
                         const struct value *current, struct error *error) {
    (void)current;
    return mercury_command(
        reader, MERCURY_SET_GEN2,
        BYTES(MERCURY_GEN2, GEN2_Q, Q_IS_STATIC, (uint8_t)value_int(wanted, "q", 0)), error);
}

static enum status get_profile(struct reader *reader, struct value *current, struct error *error) {
    const struct mercury_state *state = reader_state(reader);
    bool is_m7e = state->family == MERCURY_M7E;
    struct cursor value = {0};
    if (get_gen2_key(reader, is_m7e ? GEN2_RF_MODE : GEN2_ENCODING, is_m7e ? 2 : 1, &value, error))
        return error->code;
    value_put_int(current, "link_profile", (int64_t)cursor_big(&value, is_m7e ? 2 : 1));
    return STATUS_OK;
}

static enum status set_profile(struct reader *reader, const struct value *wanted,
                               const struct value *current, struct error *error) {
    (void)current;
    const struct mercury_state *state = reader_state(reader);
    int64_t profile = value_int(wanted, "link_profile", 0);
    if (state->family == MERCURY_M7E)
        return mercury_command(
            reader, MERCURY_SET_GEN2,
            BYTES(MERCURY_GEN2, GEN2_RF_MODE, (uint8_t)(profile >> 8), (uint8_t)profile), error);
    if (profile > UINT8_MAX)
        return error_set(error, STATUS_INVALID_ARGUMENT, "only an M7e has profiles above %d",
                         UINT8_MAX);
    return mercury_command(reader, MERCURY_SET_GEN2,
                           BYTES(MERCURY_GEN2, GEN2_ENCODING, (uint8_t)profile), error);
}

/* The region comes before the hop table, which it resets. A dynamic Q is no value that a refused
 * settings.set could put back, so Q comes last. */
const struct setting_group mercury_settings[] = {
    {.keys = {{"region", .choices = regions}},
     .get = get_region,
     .set = set_region,
     .forgets = true},
    {.keys = {{"frequency_min_khz", HOP_TABLE_MIN_KHZ, HOP_TABLE_MAX_KHZ},
              {"frequency_max_khz", HOP_TABLE_MIN_KHZ, HOP_TABLE_MAX_KHZ},
              {.key = "frequency_step_khz"}},
     .get = get_hops,
     .set = set_hops,
     .check = check_hops,
     .forgets = true},
    {.keys = {{"power_dbm", 0, MERCURY_MAX_POWER_DBM, .max_items = 1, .has_decimals = true}},
     .get = get_power,
     .set = set_power,
     .round = settings_round_to_hundredths,
     .forgets = true},
    {.keys = {{"write_power_dbm", 0, MERCURY_MAX_POWER_DBM}},
     .get = get_write_power,
     .set = set_write_power,
     .forgets = true},
    {.keys = {{"antennas", 1, MERCURY_MAX_ANTENNAS, .max_items = MERCURY_MAX_ANTENNAS}},
     .get = get_antennas,
     .set = set_antennas,
     .forgets = true},
    {.keys = {{.key = "session"}, {.key = "target"}},
     .get = mercury_get_gen2,
     .set = mercury_set_gen2,
     .forgets = true},
    {.keys = {{.key = "link_profile"}}, .get = get_profile, .set = set_profile, .forgets = true},
    {.keys = {{.key = "q"}}, .get = get_q, .set = set_q, .forgets = true},
    {.keys = {{0}}},
};
