/* The commands that concern the reader itself. */
#include "base/memory.h"
#include "simulator/d840/state.h"

#include <stdlib.h>
#include <string.h>

#define TOP_BIT 0x80U

struct sim_d840_band {
    unsigned code;
    const char *region;
    int base_khz;
    int spacing_khz;
    int last_channel;
};

static const struct sim_d840_band bands[] = {
    {0x1, "china", 920125, 250, 19},     {0x2, "fcc", 902750, 500, 49},
    {0x3, "korea", 917100, 200, 31},     {0x4, "etsi", 865100, 200, 14},
    {0x6, "ukraine", 868000, 100, 6},    {0x7, "peru", 916200, 900, 11},
    {0x8, "china_840", 840125, 250, 19}, {0x9, "etsi_4_channel", 865700, 600, 3},
    {0xA, "taiwan", 922250, 500, 11},    {0xC, "fcc_wide", 902000, 500, 52},
};

static const struct sim_d840_band *band_of(unsigned max_frequency, unsigned min_frequency) {
    for (size_t i = 0; i < COUNT_OF(bands); i++) {
        if (bands[i].code == (max_frequency / 64) * 4 + min_frequency / 64)
            return &bands[i];
    }
    return NULL;
}

static int get_info(struct sim_d840_call *call) {
    const struct sim_d840 *self = call->self;
    const struct sim_d840_flash *flash = &self->flash;
    char *rest = NULL;
    buffer_add_u8(&call->out, (unsigned)strtoul(call->reader->firmware, &rest, 10));
    buffer_add_u8(&call->out, *rest ? (unsigned)strtoul(rest + 1, NULL, 10) : 0);
    if (self->is_188) {
        buffer_add_bytes(&call->out, BYTES(0x0D, 0x02, flash->max_frequency, flash->min_frequency,
                                           self->power, flash->scan_time, 0, 0));
        return SIM_D840_OK;
    }
    buffer_add_bytes(&call->out, BYTES(self->is_old ? 0x08 : 0x20, 0x03, flash->max_frequency,
                                       flash->min_frequency, self->power, flash->scan_time,
                                       self->antennas, 0, 0, flash->antenna_check));
    if (sim_d840_has_option(call->reader, "third_variant"))
        call->out.size = 10;
    else if (self->is_old)
        call->out.size = 8;
    return SIM_D840_OK;
}

static int store(struct sim_d840_call *call, const char *name, uint8_t *setting, unsigned value,
                 unsigned max) {
    if (value > max)
        return SIM_D840_BAD_PARAMETER;
    *setting = (uint8_t)value;
    if (name)
        sim_log_flash_write(call->reader, name);
    return SIM_D840_OK;
}

static int set_band(struct sim_d840_call *call) {
    uint8_t max = cursor_u8(&call->in);
    uint8_t min = cursor_u8(&call->in);
    const struct sim_d840_band *band = band_of(max, min);
    if (!band || min % 64 > max % 64 || max % 64 > band->last_channel)
        return SIM_D840_BAD_PARAMETER;
    call->self->flash.max_frequency = max;
    return store(call, "region", &call->self->flash.min_frequency, min, 0xFF);
}

/* The reply still has the old address, and goes at the old rate. */
static int set_link(struct sim_d840_call *call) {
    static const int bauds[] = {9600, 19200, 38400, 0, 0, 57600, 115200};
    bool is_address = call->code == 0x24;
    uint8_t value = cursor_u8(&call->in);
    if (is_address ? value == 0xFF : (value >= COUNT_OF(bauds) || bauds[value] == 0))
        return SIM_D840_BAD_PARAMETER;
    sim_d840_reply(call->reader, call->code, SIM_D840_OK, NO_BYTES);
    if (is_address)
        call->reader->address = value;
    else
        call->reader->baud = bauds[value];
    sim_log_flash_write(call->reader, is_address ? "address" : "baud");
    return SIM_D840_LATER;
}

static unsigned max_power(const struct sim_d840_call *call) {
    return (unsigned)value_int(call->reader->options, "max_power_dbm", 0);
}

static int set_power(struct sim_d840_call *call) {
    struct sim_d840 *self = call->self;
    unsigned byte = cursor_u8(&call->in);
    int status =
        store(call, NULL, &self->power, self->is_old ? byte : byte & ~TOP_BIT, max_power(call));
    if (status != SIM_D840_OK || (byte & TOP_BIT))
        return status;
    return store(call, "power", &self->flash.power, byte, max_power(call));
}

/* With four ports, one byte whose top bit spares the flash. With eight, that flag in a byte of its
 * own, and then a 16-bit mask. */
static int set_antennas(struct sim_d840_call *call) {
    int ports = sim_d840_ports(call->reader);
    unsigned first = cursor_u8(&call->in);
    unsigned mask = ports == 4 ? first & ~TOP_BIT : cursor_u16(&call->in);
    bool is_temporary = ports == 4 ? first & TOP_BIT : first;
    if (!cursor_is_done(&call->in))
        return SIM_D840_BAD_LENGTH;
    if (mask == 0 || mask >> ports)
        return SIM_D840_BAD_PARAMETER;
    call->self->antennas = (uint8_t)mask;
    if (is_temporary)
        return SIM_D840_OK;
    return store(call, "antennas", &call->self->flash.antennas, mask, 0xFF);
}

static int set_byte(struct sim_d840_call *call) {
    struct sim_d840_flash *flash = &call->self->flash;
    unsigned byte = cursor_u8(&call->in);
    switch (call->code) {
    case 0x25:
        return store(call, "scan_time", &flash->scan_time, byte, 0xFF);
    case 0x40:
        return store(call, "beeper", &flash->beeper, byte & 1, 1);
    case 0x66:
        return store(call, "antenna_check", &flash->antenna_check, byte, 1);
    case 0x6A:
        return store(call, "interface", &flash->interface, byte, 1);
    case 0x70:
        call->self->buffered = 0;
        return store(call, "buffer_format", &flash->long_buffer, byte, 1);
    default:
        return store(call, "write_power", &flash->write_power, byte,
                     (byte & TOP_BIT) | max_power(call));
    }
}

static int get_byte(struct sim_d840_call *call) {
    const struct sim_d840_flash *flash = &call->self->flash;
    buffer_add_u8(&call->out, call->code == 0x71 ? flash->long_buffer : flash->write_power);
    return SIM_D840_OK;
}

/* Sets the value if the top bit is set, and replies with it either way. With a NULL `name` the
 * setting is not kept in flash. */
static int get_or_set_byte(struct sim_d840_call *call, const char *name, uint8_t *setting,
                           unsigned max) {
    unsigned byte = cursor_u8(&call->in);
    int status = (byte & TOP_BIT) ? store(call, name, setting, byte & ~TOP_BIT, max) : SIM_D840_OK;
    if (status == SIM_D840_OK)
        buffer_add_u8(&call->out, *setting);
    return status;
}

static int get_or_set(struct sim_d840_call *call) {
    struct sim_d840_flash *flash = &call->self->flash;
    switch (call->code) {
    case 0x6E:
        return get_or_set_byte(call, "antenna_threshold", &flash->threshold, 20);
    case 0x78:
        return get_or_set_byte(call, "heartbeat", &flash->heartbeat, 127);
    case 0x7B:
        return get_or_set_byte(call, "write_retries", &flash->retries, 7);
    case 0x7F:
        return get_or_set_byte(call, "link_profile", &flash->profile, 3);
    default:
        return get_or_set_byte(call, NULL, &call->self->dense_mode, 1);
    }
}

static int set_tag_function(struct sim_d840_call *call) {
    int status = store(call, NULL, &call->self->tag_function, cursor_u8(&call->in), 254);
    if (status == SIM_D840_OK)
        buffer_add_u8(&call->out, call->self->tag_function);
    return status;
}

static int set_peek_password(struct sim_d840_call *call) {
    memcpy(call->self->flash.peek_password, call->in.rest.data, 4);
    sim_log_flash_write(call->reader, "peek_password");
    return SIM_D840_OK;
}

static int get_peek_password(struct sim_d840_call *call) {
    buffer_add(&call->out, call->self->flash.peek_password, 4);
    return SIM_D840_OK;
}

static int beep(struct sim_d840_call *call) {
    for (int times = call->in.rest.data[2]; times > 0 && !call->self->is_old; times--) {
        sim_set_output(call->reader, 1, false);
        sim_set_output(call->reader, 1, true);
    }
    return SIM_D840_OK;
}

static int set_outputs(struct sim_d840_call *call) {
    unsigned byte = cursor_u8(&call->in);
    sim_set_output(call->reader, 1, byte & 1);
    sim_set_output(call->reader, 2, byte & 2);
    return SIM_D840_OK;
}

static int get_pins(struct sim_d840_call *call) {
    buffer_add_u8(&call->out, (call->reader->inputs >> 1 & 1) | (call->reader->outputs >> 1 & 3)
                                                                    << 4);
    return SIM_D840_OK;
}

static int get_serial(struct sim_d840_call *call) {
    buffer_add_big(&call->out, 0x26120001 + call->reader->index, 4);
    return SIM_D840_OK;
}

static int get_return_loss(struct sim_d840_call *call) {
    uint32_t khz = cursor_u32(&call->in);
    int port = cursor_u8(&call->in);
    if (port >= sim_d840_ports(call->reader) || (khz % 125 != 0 && khz % 100 != 0))
        return SIM_D840_BAD_PARAMETER;
    buffer_add_u8(&call->out, sim_antenna_is_connected(call->reader, port + 1) ? 18 : 1);
    return SIM_D840_OK;
}

static int get_temperature(struct sim_d840_call *call) {
    if (sim_d840_has_option(call->reader, "no_thermometer"))
        return SIM_D840_BAD_COMMAND;
    buffer_add_u8(&call->out, call->reader->temperature_c >= 0);
    buffer_add_u8(&call->out, (unsigned)abs(call->reader->temperature_c));
    return SIM_D840_OK;
}

const struct sim_d840_command sim_d840_reader_commands[] = {
    {0x21, 0, get_info, SIM_D840_BOTH},
    {0x22, 2, set_band, SIM_D840_BOTH},
    {0x24, 1, set_link, SIM_D840_BOTH},
    {0x25, 1, set_byte, SIM_D840_BOTH},
    {0x28, 1, set_link, SIM_D840_BOTH},
    {0x2F, 1, set_power, SIM_D840_BOTH},
    {0x33, 3, beep, SIM_D840_BOTH},
    {0x3A, 1, set_tag_function, SIM_D840_NEW},
    {0x3F, SIM_D840_ANY_SIZE, set_antennas, SIM_D840_NEW},
    {0x40, 1, set_byte, SIM_D840_NEW},
    {0x46, 1, set_outputs, SIM_D840_NEW},
    {0x47, 0, get_pins, SIM_D840_NEW},
    {0x4C, 0, get_serial, SIM_D840_NEW},
    {0x66, 1, set_byte, SIM_D840_NEW},
    {0x6A, 1, set_byte, SIM_D840_NEW},
    {0x6E, 1, get_or_set, SIM_D840_NEW},
    {0x70, 1, set_byte, SIM_D840_NEW},
    {0x71, 0, get_byte, SIM_D840_NEW},
    {0x78, 1, get_or_set, SIM_D840_NEW},
    {0x79, 1, set_byte, SIM_D840_NEW},
    {0x7A, 0, get_byte, SIM_D840_NEW},
    {0x7B, 1, get_or_set, SIM_D840_NEW},
    {0x7D, 4, set_peek_password, SIM_D840_NEW},
    {0x7E, 0, get_peek_password, SIM_D840_NEW},
    {0x7F, 1, get_or_set, SIM_D840_NEW},
    {0x90, 1, get_or_set, SIM_D840_NEW},
    {0x91, 5, get_return_loss, SIM_D840_NEW},
    {0x92, 0, get_temperature, SIM_D840_NEW},
    {0},
};

void sim_d840_describe(struct sim_reader *reader, struct value *settings) {
    const struct sim_d840 *self = reader->state;
    const struct sim_d840_flash *flash = &self->flash;
    const struct sim_d840_band *band = band_of(flash->max_frequency, flash->min_frequency);
    value_put_text(settings, "region", band->region);
    value_put_int(settings, "frequency_min_khz",
                  band->base_khz + flash->min_frequency % 64 * band->spacing_khz);
    value_put_int(settings, "frequency_max_khz",
                  band->base_khz + flash->max_frequency % 64 * band->spacing_khz);
    value_put_int(settings, "power_dbm", self->power);
    value_put_int(settings, "scan_time_ms", flash->scan_time * 100);
    value_put_int(settings, "work_mode", flash->mode);
    value_put_text(settings, "beeper", flash->beeper ? "tag" : "off");
    if (self->is_188) {
        value_put_int(settings, "q", self->inventory.q);
        value_put_int(settings, "session", self->inventory.session);
    }
    if (self->is_old)
        return;
    if (flash->write_power & TOP_BIT)
        value_put_int(settings, "write_power_dbm", flash->write_power & ~TOP_BIT);
    value_put(settings, "antennas", value_new_bit_list(self->antennas, 1));
    value_put_int(settings, "link_profile", flash->profile);
    const struct sim_d840_inventory *inventory = flash->mode ? &flash->automatic : &self->inventory;
    value_put_int(settings, "q", inventory->q & 0x0F);
    value_put_int(settings, "session", inventory->session);
    value_put_text(settings, "target", inventory->target ? "b" : "a");
}
