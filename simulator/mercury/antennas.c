/* Antenna ports and their power. The families differ most in the forms of 91. */
#include "simulator/mercury/state.h"

enum sim_mercury_antenna_option {
    ACCESS_PORT = 0x00,
    SEARCH_PAIRS = 0x02,
    BOTH_POWERS = 0x03,
    ONE_POWER = 0x04,
    CONNECTIONS = 0x05,
    SEARCH_PORTS = 0x82,
};

int sim_mercury_port_power(const struct sim_reader *reader, int port, bool writes) {
    const struct sim_mercury *mercury = reader->state;
    int own = mercury->settings.port_power[port - 1][writes];
    return own ? own : mercury->settings.power[writes];
}

int sim_mercury_radio_status(const struct sim_reader *reader, unsigned antennas) {
    const struct sim_mercury *mercury = reader->state;
    if (!mercury->settings.protocol)
        return MERCURY_NO_PROTOCOL;
    if (!mercury->settings.region)
        return MERCURY_RADIO_NOT_ON;
    if (reader->overheated)
        return MERCURY_TOO_HOT;
    if (antennas & ~reader->unconnected)
        return MERCURY_OK;
    bool detects =
        mercury->settings.keys[MERCURY_CHECKS_ANTENNA] || sim_mercury_is(reader, MERCURY_SILION);
    return detects ? MERCURY_NO_ANTENNA : MERCURY_HIGH_RETURN_LOSS;
}

static int check_power(const struct sim_reader *reader, int power) {
    const struct sim_mercury_module *module = ((const struct sim_mercury *)reader->state)->module;
    if (power > module->max_power)
        return MERCURY_POWER_TOO_HIGH;
    return power < module->min_power ? MERCURY_POWER_TOO_LOW : MERCURY_OK;
}

static int get_power(struct sim_reader *reader, uint8_t opcode, struct cursor *data,
                     struct buffer *reply) {
    const struct sim_mercury *mercury = reader->state;
    uint8_t option = cursor_u8(data);
    if (option > 1)
        return MERCURY_BAD_VALUE;
    buffer_add_u8(reply, option);
    buffer_add_big(reply, (uint16_t)mercury->settings.power[opcode == 0x64], 2);
    if (option) {
        buffer_add_big(reply, (uint16_t)mercury->module->max_power, 2);
        buffer_add_big(reply, (uint16_t)mercury->module->min_power, 2);
    }
    return MERCURY_OK;
}

static int set_power(struct sim_reader *reader, uint8_t opcode, struct cursor *data,
                     struct buffer *reply) {
    (void)reply;
    struct sim_mercury *mercury = reader->state;
    bool writes = opcode == 0x94;
    int power = (int16_t)cursor_u16(data);
    int status = check_power(reader, power);
    if (status)
        return status;
    mercury->settings.power[writes] = power;
    for (int port = 0; port < reader->antennas && sim_mercury_is(reader, MERCURY_SILION); port++)
        mercury->settings.port_power[port][writes] = 0;
    return MERCURY_OK;
}

/* ThingMagic shows 0 for a port that follows the common power. */
static uint16_t shown_power(const struct sim_reader *reader, int port, bool writes) {
    const struct sim_mercury *mercury = reader->state;
    return (uint16_t)(sim_mercury_is(reader, MERCURY_SILION)
                          ? sim_mercury_port_power(reader, port, writes)
                          : mercury->settings.port_power[port - 1][writes]);
}

static int get_antennas(struct sim_reader *reader, uint8_t opcode, struct cursor *data,
                        struct buffer *reply) {
    (void)opcode;
    const struct sim_mercury_settings *settings = &((struct sim_mercury *)reader->state)->settings;
    uint8_t option = cursor_u8(data);
    uint8_t which = option == ONE_POWER ? cursor_u8(data) : 0;
    if (!cursor_is_done(data))
        return MERCURY_WRONG_LENGTH;
    if (option == ACCESS_PORT) {
        buffer_add_bytes(reply, BYTES(settings->access_antenna, settings->access_antenna));
        return MERCURY_OK;
    }
    buffer_add_u8(reply, option);
    if (option == SEARCH_PAIRS) {
        for (size_t i = 0; i < settings->search_count; i++)
            buffer_add_bytes(reply, BYTES(settings->search_list[i], settings->search_list[i]));
    } else if (option == CONNECTIONS) {
        for (int port = 1; port <= reader->antennas; port++)
            buffer_add_bytes(reply, BYTES((uint8_t)port, sim_antenna_is_connected(reader, port)));
    } else if (option == BOTH_POWERS && !sim_mercury_is(reader, MERCURY_M7E)) {
        for (int port = 1; port <= reader->antennas; port++) {
            buffer_add_u8(reply, (uint8_t)port);
            buffer_add_big(reply, shown_power(reader, port, false), 2);
            buffer_add_big(reply, shown_power(reader, port, true), 2);
        }
    } else if ((which == 1 || which == 2) && sim_mercury_is(reader, MERCURY_THINGMAGIC)) {
        buffer_add_u8(reply, which);
        for (int port = 1; port <= reader->antennas; port++) {
            buffer_add_u8(reply, (uint8_t)port);
            buffer_add_big(reply, shown_power(reader, port, which == 2), 2);
        }
    } else {
        return MERCURY_BAD_VALUE;
    }
    return MERCURY_OK;
}

/* 0 if the module has no such port, or a pair names two. */
static uint8_t take_port(const struct sim_reader *reader, struct cursor *data, bool is_pair) {
    uint8_t port = cursor_u8(data);
    return (is_pair && cursor_u8(data) != port) || port > reader->antennas ? 0 : port;
}

/* Each entry is a port and its powers from `first` to `last`, where 0 is read and 1 write. */
static int take_port_powers(const struct sim_reader *reader, struct cursor *data, int first,
                            int last, struct sim_mercury_settings *settings) {
    do {
        uint8_t port = take_port(reader, data, false);
        for (int writes = first; writes <= last; writes++) {
            int power = (int16_t)cursor_u16(data);
            if (!port)
                return MERCURY_BAD_VALUE;
            if (power && check_power(reader, power))
                return check_power(reader, power);
            settings->port_power[port - 1][writes] = power;
        }
    } while (data->rest.size && !data->overrun);
    return MERCURY_OK;
}

static int take_antennas(const struct sim_reader *reader, struct cursor *data,
                         struct sim_mercury_settings *settings) {
    bool is_m7e = sim_mercury_is(reader, MERCURY_M7E);
    bool wants_option = sim_mercury_is(reader, MERCURY_SILION) &&
                        value_bool(reader->options, "silion_antenna_option", false);
    /* Only its length tells the form that has no option byte. */
    bool is_bare = !wants_option && data->rest.size == (is_m7e ? 1U : 2U);
    if (!is_bare && !is_m7e && data->rest.size < 3)
        return MERCURY_WRONG_LENGTH;
    uint8_t option = is_bare ? ACCESS_PORT : cursor_u8(data);
    if (option == ACCESS_PORT && (is_bare || wants_option)) {
        settings->access_antenna = take_port(reader, data, !is_m7e);
        return settings->access_antenna ? MERCURY_OK : MERCURY_BAD_VALUE;
    }
    if (option == (is_m7e ? SEARCH_PORTS : SEARCH_PAIRS)) {
        for (settings->search_count = 0; data->rest.size && !data->overrun;) {
            uint8_t port = take_port(reader, data, !is_m7e);
            if (!port || settings->search_count == sizeof settings->search_list)
                return MERCURY_BAD_VALUE;
            settings->search_list[settings->search_count++] = port;
        }
        return MERCURY_OK;
    }
    if (option == BOTH_POWERS && !is_m7e)
        return take_port_powers(reader, data, 0, 1, settings);
    if (option == ONE_POWER && sim_mercury_is(reader, MERCURY_THINGMAGIC)) {
        int writes = cursor_u8(data) - 1;
        if (writes == 0 || writes == 1)
            return take_port_powers(reader, data, writes, writes, settings);
    }
    return MERCURY_BAD_VALUE;
}

static int set_antennas(struct sim_reader *reader, uint8_t opcode, struct cursor *data,
                        struct buffer *reply) {
    (void)opcode, (void)reply;
    struct sim_mercury *mercury = reader->state;
    struct sim_mercury_settings changed = mercury->settings;
    int status = take_antennas(reader, data, &changed);
    if (data->overrun || (!status && data->rest.size))
        return MERCURY_WRONG_LENGTH;
    if (!status)
        mercury->settings = changed;
    return status;
}

const struct sim_mercury_command sim_mercury_antenna_commands[] = {
    {0x61, MERCURY_ALL, MERCURY_ANY_SIZE, get_antennas},
    {0x62, MERCURY_ALL, 1, get_power},
    {0x64, MERCURY_ALL, 1, get_power},
    {0x91, MERCURY_ALL, MERCURY_ANY_SIZE, set_antennas},
    {0x92, MERCURY_ALL, 2, set_power},
    {0x94, MERCURY_ALL, 2, set_power},
    {0},
};
