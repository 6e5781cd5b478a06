/* The settings in flash, and what the control channel shows of the reader. */
#include "base/memory.h"
#include "base/min_max.h"
#include "base/text.h"
#include "simulator/chafon_cf/state.h"

#include <stdlib.h>

enum {
    SET = 1,
    GET = 2
};

struct sim_chafon_cf_region {
    const char *name;
    int min_khz;
    int max_khz;
};

/* By code. */
static const struct sim_chafon_cf_region regions[] = {
    {"custom", 840000, 960000}, {"fcc", 902750, 927250},       {"korea", 917100, 923500},
    {"etsi", 865100, 868100},   {"japan", 952200, 953600},     {"malaysia", 919500, 922500},
    {"etsi_3", 865700, 867500}, {"china_840", 840125, 844875}, {"china", 920125, 924875},
};

/* By code. */
static const int bauds[] = {9600, 19200, 38400, 57600, 115200};

static const struct choice interfaces[] = {
    {"rs232", 0x80}, {"rs485", 0x40},    {"ethernet", 0x20},   {"wifi", 0x10},
    {"usb", 0x01},   {"keyboard", 0x02}, {"usb_serial", 0x04}, {0},
};

static int64_t max_power_dbm(const struct sim_reader *reader) {
    return value_int(reader->options, "max_power_dbm", 0);
}

void sim_chafon_cf_factory_settings(struct sim_reader *reader) {
    struct sim_chafon_cf *self = reader->state;
    self->settings = (struct sim_chafon_cf_settings){
        .interface = 0x80,
        .antennas = 1,
        .region = 1,
        .first_mhz = 902,
        .first_khz = 750,
        .step_khz = 500,
        .channels = 50,
        .power_dbm = (uint8_t)min_i64(30, max_power_dbm(reader)),
        .area = SIM_EPC,
        .q = 4,
        .byte_count = 12,
        .trigger_s = 3,
        .buzzer = 1,
        .polling = 5,
    };
    self->dial_out = (struct sim_chafon_cf_dial_out){.port = 5000};
    self->chosen = (struct sim_mask){0};
}

static int first_channel_khz(const struct sim_chafon_cf_settings *settings) {
    return settings->first_mhz * 1000 + settings->first_khz;
}

static int last_channel_khz(const struct sim_chafon_cf_settings *settings) {
    return first_channel_khz(settings) + (settings->channels - 1) * settings->step_khz;
}

/* A rate that has no code, which only the command line can set, counts as the factory's. */
static uint8_t baud_code_of(int baud) {
    uint8_t code = 0;
    while (code < COUNT_OF(bauds) - 1 && bauds[code] != baud)
        code++;
    return code;
}

static int get_settings(struct sim_chafon_cf_call *call) {
    const struct sim_chafon_cf_settings *settings = &call->self->settings;
    struct buffer *out = &call->out;
    buffer_add_bytes(out, BYTES((uint8_t)call->reader->address, CHAFON_CF_GEN2, settings->mode,
                                settings->interface, baud_code_of(call->reader->baud),
                                settings->wiegand, settings->antennas, settings->region));
    buffer_add_big(out, settings->first_mhz, 2);
    buffer_add_big(out, settings->first_khz, 2);
    buffer_add_big(out, settings->step_khz, 2);
    buffer_add_bytes(out, BYTES(settings->channels, settings->power_dbm, settings->area,
                                settings->q, settings->session, settings->start_byte,
                                settings->byte_count, settings->filter_s, settings->trigger_s,
                                settings->buzzer, settings->polling));
    return CHAFON_CF_OK;
}

static bool are_valid(const struct sim_reader *reader,
                      const struct sim_chafon_cf_settings *settings) {
    if (settings->region >= COUNT_OF(regions) || settings->first_khz > 999 ||
        settings->channels == 0 ||
        first_channel_khz(settings) < regions[settings->region].min_khz ||
        last_channel_khz(settings) > regions[settings->region].max_khz)
        return false;
    /* The layout of the joined areas, 4 to 6, is not known, so they are refused. */
    return settings->mode <= CHAFON_CF_TRIGGER && choice_name(interfaces, settings->interface) &&
           settings->antennas != 0 && settings->antennas >> reader->antennas == 0 &&
           settings->power_dbm <= max_power_dbm(reader) && settings->area >= SIM_EPC &&
           settings->area <= SIM_USER && settings->q <= 15 && settings->session <= 3;
}

static int set_settings(struct sim_chafon_cf_call *call) {
    struct sim_reader *reader = call->reader;
    struct cursor *in = &call->in;
    struct sim_chafon_cf_settings settings;
    uint8_t address = cursor_u8(in);
    uint8_t protocol = cursor_u8(in);
    settings.mode = cursor_u8(in);
    settings.interface = cursor_u8(in);
    uint8_t baud_code = cursor_u8(in);
    settings.wiegand = cursor_u8(in);
    settings.antennas = cursor_u8(in);
    settings.region = cursor_u8(in);
    settings.first_mhz = cursor_u16(in);
    settings.first_khz = cursor_u16(in);
    settings.step_khz = cursor_u16(in);
    settings.channels = cursor_u8(in);
    settings.power_dbm = cursor_u8(in);
    settings.area = cursor_u8(in);
    settings.q = cursor_u8(in);
    settings.session = cursor_u8(in);
    settings.start_byte = cursor_u8(in);
    settings.byte_count = cursor_u8(in);
    settings.filter_s = cursor_u8(in);
    settings.trigger_s = cursor_u8(in);
    settings.buzzer = cursor_u8(in);
    settings.polling = cursor_u8(in);
    if (address == 0xFF || protocol != CHAFON_CF_GEN2 || baud_code >= COUNT_OF(bauds) ||
        !are_valid(reader, &settings))
        return CHAFON_CF_BAD_PARAMETER;

    bool changes_mode = settings.mode != call->self->settings.mode;
    call->self->settings = settings;
    call->self->session = settings.session;
    sim_log_flash_write(reader, "settings");
    /* The reply still has the old address, and goes at the old rate. */
    sim_chafon_cf_reply(reader, call->code, CHAFON_CF_OK, NO_BYTES);
    reader->address = address;
    if (baud_code != baud_code_of(reader->baud))
        reader->baud = bauds[baud_code];
    if (changes_mode)
        sim_chafon_cf_apply_mode(reader);
    else
        sim_chafon_cf_update_pushing(reader);
    return CHAFON_CF_ANSWERED;
}

static int set_power(struct sim_chafon_cf_call *call) {
    uint8_t power_dbm = cursor_u8(&call->in);
    if (power_dbm > max_power_dbm(call->reader))
        return CHAFON_CF_BAD_PARAMETER;
    call->self->settings.power_dbm = power_dbm;
    sim_log_flash_write(call->reader, "power");
    return CHAFON_CF_OK;
}

static int get_or_set_dial_out(struct sim_chafon_cf_call *call) {
    struct cursor *in = &call->in;
    struct sim_chafon_cf_dial_out dial_out = call->self->dial_out;
    uint8_t action = cursor_u8(in);
    if (action == GET && cursor_is_done(in)) {
        buffer_add_bytes(&call->out, BYTES(GET, dial_out.is_on));
        buffer_add(&call->out, dial_out.host, sizeof dial_out.host);
        buffer_add_big(&call->out, dial_out.port, 2);
        buffer_add_u8(&call->out, dial_out.heartbeat);
        return CHAFON_CF_OK;
    }
    uint8_t on = cursor_u8(in);
    dial_out.is_on = on;
    bytes_copy(dial_out.host, sizeof dial_out.host, cursor_take(in, sizeof dial_out.host));
    dial_out.port = cursor_u16(in);
    dial_out.heartbeat = cursor_u8(in);
    if (action != SET || on > 1 || !cursor_is_done(in))
        return CHAFON_CF_BAD_PARAMETER;
    call->self->dial_out = dial_out;
    sim_log_flash_write(call->reader, "dial_out");
    return CHAFON_CF_OK;
}

static int reset_to_factory(struct sim_chafon_cf_call *call) {
    struct sim_reader *reader = call->reader;
    sim_log_flash_write(reader, "factory_reset");
    sim_chafon_cf_reply(reader, call->code, CHAFON_CF_OK, NO_BYTES);
    sim_chafon_cf_factory_settings(reader);
    reader->address = 0;
    reader->baud = CHAFON_CF_FACTORY_BAUD;
    sim_reboot(reader);
    return CHAFON_CF_ANSWERED;
}

const struct sim_chafon_cf_command sim_chafon_cf_settings_commands[] = {
    {0x0052, 0, reset_to_factory},
    {0x0053, 2, set_power},
    {0x0064, CHAFON_CF_ANY_SIZE, get_or_set_dial_out},
    {0x0071, 25, set_settings},
    {0x0072, 0, get_settings},
    {0},
};

static struct bytes bytes_of_mask(const struct sim_mask *mask) {
    return (struct bytes){mask->data, (mask->bits + 7) / 8};
}

void sim_chafon_cf_describe(struct sim_reader *reader, struct value *record) {
    static const char *const modes[] = {"answer", "active", "trigger"};
    static const char *const banks[] = {"reserved", "epc", "tid", "user"};
    static const char *const inventories[] = {"idle", "seconds", "rounds", "pushing"};
    const struct sim_chafon_cf *self = reader->state;
    const struct sim_chafon_cf_settings *settings = &self->settings;
    value_put_int(record, "power_dbm", settings->power_dbm);
    value_put_text(record, "region", regions[settings->region].name);
    value_put_int(record, "frequency_min_khz", first_channel_khz(settings));
    value_put_int(record, "frequency_max_khz", last_channel_khz(settings));
    value_put_int(record, "frequency_step_khz", settings->step_khz);
    value_put_int(record, "channels", settings->channels);
    value_put(record, "antennas", value_new_bit_list(settings->antennas, 1));
    value_put_int(record, "q", settings->q);
    value_put_int(record, "session", self->session);
    value_put_int(record, "saved_session", settings->session);
    value_put_text(record, "target", self->target ? "b" : "a");
    value_put_int(record, "sel", self->sel);
    value_put_text(record, "beeper", settings->buzzer ? "tag" : "off");
    value_put_int(record, "buzzer_ms", settings->buzzer * 10);
    value_put_text(record, "mode", modes[settings->mode]);
    value_put_text(record, "inventory", inventories[self->inventory]);
    value_put_text(record, "interface", choice_name(interfaces, settings->interface));
    value_put_int(record, "wiegand", settings->wiegand);
    value_put_text(record, "area", banks[settings->area]);
    value_put_int(record, "start_byte", settings->start_byte);
    value_put_int(record, "byte_count", settings->byte_count);
    value_put_int(record, "filter_s", settings->filter_s);
    value_put_int(record, "trigger_s", settings->trigger_s);
    value_put_int(record, "polling_ms", settings->polling * 10);
    value_put_bytes(record, "chosen_epc", bytes_of_mask(&self->chosen));
    value_put_int(record, "chosen_bits", self->chosen.bits);

    struct value *select = value_put(record, "select", value_new_record());
    value_put_int(select, "target", self->select.flag);
    value_put_int(select, "action", self->select.action);
    value_put_text(select, "bank", banks[self->select.mask.bank]);
    value_put_int(select, "pointer", self->select.mask.bit);
    value_put_int(select, "bits", self->select.mask.bits);
    value_put_bytes(select, "mask", bytes_of_mask(&self->select.mask));

    struct value *dial_out = value_put(record, "dial_out", value_new_record());
    const uint8_t *octets = self->dial_out.host;
    char *host = text_format("%d.%d.%d.%d", octets[0], octets[1], octets[2], octets[3]);
    value_put_bool(dial_out, "enabled", self->dial_out.is_on);
    value_put_text(dial_out, "host", host);
    value_put_int(dial_out, "port", self->dial_out.port);
    value_put_int(dial_out, "heartbeat_s", self->dial_out.heartbeat * 5);
    free(host);
}
