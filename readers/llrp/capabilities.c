/* What the reader tells of itself: its capabilities and its configuration. A reply may hold any
 * part of either, so each parameter replaces only what it covers. */
#include "readers/llrp/protocol.h"

#define FLAG 0x80
#define WARNS_OF_BUFFER 0x40
#define IS_STATE_AWARE 0x10
#define INPUT_HIGH 1
#define LOWEST_KHZ 800000
#define HIGHEST_KHZ 1000000

static void take_general(struct llrp_capabilities *can, struct cursor *body) {
    can->antennas = (int)min_i64(cursor_u16(body), MAX_ANTENNAS);
    cursor_u16(body);
    can->vendor = cursor_u32(body);
    can->model = cursor_u32(body);
    llrp_take_text(body, can->firmware, sizeof can->firmware);
    struct llrp_parameter pins;
    if (llrp_find(*body, LLRP_GPIO_CAPABILITIES, &pins)) {
        can->inputs = (int)min_i64(cursor_u16(&pins.body), MAX_PINS);
        can->outputs = (int)min_i64(cursor_u16(&pins.body), MAX_PINS);
    }
}

static void take_limits(struct llrp_capabilities *can, struct cursor *body) {
    uint8_t flags = cursor_u8(body);
    can->warns_of_buffer = flags & WARNS_OF_BUFFER;
    can->is_state_aware = flags & IS_STATE_AWARE;
    cursor_take(body, 7); /* priorities, a time-out, and the most ROSpecs */
    can->max_aispecs = cursor_u32(body);
}

static void take_frequencies(struct llrp_capabilities *can, struct cursor *body) {
    can->hops = cursor_u8(body) & FLAG;
    size_t used = 0;
    can->table_count = 0;
    for (struct llrp_parameter list;
         llrp_next(body, &list) && can->table_count < LLRP_MAX_FREQUENCY_TABLES;) {
        if (list.type != (can->hops ? LLRP_HOP_TABLE : LLRP_FIXED_FREQUENCIES))
            continue;
        uint8_t id = can->hops ? (uint8_t)(cursor_u16(&list.body) >> 8) : 0;
        size_t count = min_size(cursor_u16(&list.body), LLRP_MAX_CHANNELS - used);
        can->tables[can->table_count++] =
            (struct llrp_frequency_table){id, (uint8_t)used, (uint8_t)count};
        for (; count > 0; count--)
            can->channels_khz[used++] = cursor_u32(&list.body);
    }
}

static void take_band(struct llrp_capabilities *can, struct cursor *body) {
    can->power_count = can->mode_count = 0;
    for (struct llrp_parameter part; llrp_next(body, &part);) {
        if (part.type == LLRP_POWER_LEVEL && can->power_count < LLRP_MAX_POWER_LEVELS) {
            struct llrp_power_level *level = &can->powers[can->power_count];
            level->index = cursor_u16(&part.body);
            level->centi_dbm = (int16_t)cursor_u16(&part.body);
            can->power_count += !part.body.overrun;
        } else if (part.type == LLRP_FREQUENCY_INFORMATION) {
            take_frequencies(can, &part.body);
        } else if (part.type == LLRP_MODE_TABLE) {
            for (struct llrp_parameter mode; llrp_next(&part.body, &mode);)
                if (mode.type == LLRP_MODE && can->mode_count < LLRP_MAX_MODES)
                    can->modes[can->mode_count++] = cursor_u32(&mode.body);
        }
    }
}

bool llrp_decode_capabilities(struct llrp_capabilities *can, struct cursor body) {
    for (struct llrp_parameter part, band; llrp_next(&body, &part);) {
        if (part.type == LLRP_GENERAL_CAPABILITIES) {
            take_general(can, &part.body);
        } else if (part.type == LLRP_PROTOCOL_CAPABILITIES) {
            take_limits(can, &part.body);
        } else if (part.type == LLRP_REGULATORY_CAPABILITIES) {
            can->country = cursor_u16(&part.body);
            can->standard = cursor_u16(&part.body);
            if (llrp_find(part.body, LLRP_BAND_CAPABILITIES, &band))
                take_band(can, &band.body);
        }
    }
    return !body.overrun;
}

/* Antenna 0 stands for all. */
static void take_antenna(struct llrp_state *state, struct cursor *body) {
    unsigned number = cursor_u16(body);
    struct llrp_antenna antenna = {0};
    struct llrp_parameter part, command;
    if (llrp_find(*body, LLRP_TRANSMITTER, &part)) {
        antenna.hop_table = cursor_u16(&part.body);
        antenna.channel = cursor_u16(&part.body);
        antenna.power_index = cursor_u16(&part.body);
        antenna.has_transmitter = !part.body.overrun;
    }
    if (llrp_find(*body, LLRP_INVENTORY_COMMAND, &command)) {
        cursor_u8(&command.body);
        if (llrp_find(command.body, LLRP_RF_CONTROL, &part)) {
            antenna.mode = cursor_u16(&part.body);
            antenna.tari = cursor_u16(&part.body);
            antenna.has_mode = !part.body.overrun;
        }
        if (llrp_find(command.body, LLRP_SINGULATION, &part)) {
            antenna.session = cursor_u8(&part.body) >> 6;
            antenna.population = cursor_u16(&part.body);
            antenna.transit_ms = cursor_u32(&part.body);
        }
    }
    for (unsigned i = 0; i < MAX_ANTENNAS; i++)
        if (number == 0 || number == i + 1)
            state->antennas[i] = antenna;
}

bool llrp_decode_config(struct llrp_state *state, struct cursor body) {
    for (struct llrp_parameter part; llrp_next(&body, &part);) {
        struct cursor *fields = &part.body;
        if (part.type == LLRP_IDENTIFICATION) {
            cursor_u8(fields);
            bytes_to_hex(cursor_take(fields, cursor_u16(fields)), state->serial,
                         sizeof state->serial);
        } else if (part.type == LLRP_ANTENNA_PROPERTIES) {
            bool is_connected = cursor_u8(fields) & FLAG;
            antenna_set antenna = antenna_set_of(cursor_u16(fields));
            state->connected =
                is_connected ? state->connected | antenna : state->connected & ~antenna;
            state->disconnected = (state->disconnected | antenna) & ~state->connected;
        } else if (part.type == LLRP_ANTENNA_CONFIGURATION) {
            take_antenna(state, fields);
        } else if (part.type == LLRP_GPI_STATE) {
            unsigned pin = cursor_u16(fields);
            unsigned bit = pin >= 1 && pin <= MAX_PINS ? 1u << pin : 0;
            bool is_high = (cursor_u16(fields) & 0xFF) == INPUT_HIGH;
            state->inputs = is_high ? state->inputs | bit : state->inputs & ~bit;
        } else if (part.type == LLRP_HOLDING) {
            state->holds_reports = cursor_u8(fields) & FLAG;
        } else if (llrp_is_custom(&part, VENDOR_IMPINJ, IMPINJ_TEMPERATURE)) {
            state->temperature_c = (int16_t)cursor_u16(fields);
            state->has_temperature = !fields->overrun;
        }
    }
    return !body.overrun;
}

const struct llrp_frequency_table *llrp_frequency_table(const struct llrp_state *state,
                                                        const struct llrp_antenna *antenna) {
    const struct llrp_capabilities *can = &state->can;
    for (size_t i = 0; i < can->table_count; i++)
        if (can->table_count == 1 ||
            (antenna->has_transmitter && can->tables[i].id == antenna->hop_table))
            return &can->tables[i];
    return NULL;
}

/* One make lists frequencies above 2 GHz. */
uint32_t llrp_frequency_khz(const struct llrp_state *state,
                            const struct llrp_frequency_table *table, unsigned channel) {
    if (!table || channel < 1 || channel > table->count)
        return 0;
    uint32_t khz = state->can.channels_khz[table->first + channel - 1];
    return khz >= LOWEST_KHZ && khz <= HIGHEST_KHZ ? khz : 0;
}
