/* The mu model's dispatch, identity, pins and firmware upgrade. */
#include "simulator/mu/model.h"

#include "base/memory.h"
#include "base/text.h"
#include "simulator/mu/state.h"

#include <stdlib.h>
#include <string.h>

void sim_mu_send_and_free(struct sim_reader *reader, uint8_t code, struct buffer *data) {
    sim_a0_send(reader, code, buffer_bytes(data));
    buffer_free(data);
}

bool sim_mu_option(const struct sim_reader *reader, const char *name) {
    return value_bool(reader->options, name, false);
}

bool sim_mu_option_is(const struct sim_reader *reader, const char *name, const char *choice) {
    return text_equal(value_text(reader->options, name, ""), choice);
}

static void get_version(struct sim_reader *reader, uint8_t code, struct bytes data) {
    (void)data;
    char *rest;
    long major = strtol(reader->firmware, &rest, 10);
    long minor = *rest ? strtol(rest + 1, NULL, 10) : 0;
    int64_t model = value_int(reader->options, "model", 0);
    sim_a0_send(reader, code, BYTES((uint8_t)major, (uint8_t)minor, (uint8_t)model));
}

static void get_uuid(struct sim_reader *reader, uint8_t code, struct bytes data) {
    (void)data;
    sim_a0_send(reader, code, bytes_of_text("simulated-ucm60x"));
}

static void reset(struct sim_reader *reader, uint8_t code, struct bytes data) {
    (void)data;
    if (sim_mu_option(reader, "acknowledges_reset"))
        sim_a0_send(reader, code, BYTES(SIM_MU_DONE));
    sim_reboot(reader);
}

static void get_temperature(struct sim_reader *reader, uint8_t code, struct bytes data) {
    (void)data;
    sim_a0_send(reader, code,
                BYTES(reader->temperature_c >= 0, (uint8_t)abs(reader->temperature_c)));
}

static void check_antenna(struct sim_reader *reader, uint8_t code, struct bytes data) {
    (void)data;
    const struct sim_mu *mu = reader->state;
    bool connected = sim_antenna_is_connected(reader, mu->now.antenna);
    if (sim_mu_option(reader, "checks_antenna"))
        sim_a0_send(reader, code, BYTES(connected ? SIM_MU_DONE : SIM_MU_NO_ANTENNA));
}

static void get_pins(struct sim_reader *reader, uint8_t code, struct bytes data) {
    (void)data;
    unsigned high = reader->inputs | reader->outputs;
    sim_a0_send(reader, code, BYTES(high >> 1 & 1, high >> 2 & 1, high >> 3 & 1, high >> 4 & 1));
}

static void drive_pin(struct sim_reader *reader, int pin, bool high) {
    bool driven_from_outside = reader->inputs >> pin & 1;
    sim_set_output(reader, pin, high && !driven_from_outside);
}

static void set_pins(struct sim_reader *reader, uint8_t code, struct bytes data) {
    bool single = sim_mu_option_is(reader, "pin_command", "single");
    bool misreads = sim_mu_option_is(reader, "other_pin_command", "misread");
    bool fits = data.size == (single ? 2U : 4U);
    if (!fits && sim_mu_option_is(reader, "other_pin_command", "ignored"))
        return;
    struct cursor in = cursor_over(data); /* gives 0 past the end */
    bool good = fits || misreads;
    if (good && single) {
        uint8_t pin = cursor_u8(&in), level = cursor_u8(&in);
        if (pin >= 1 && pin <= 4)
            drive_pin(reader, pin, level);
        else
            good = misreads;
    }
    for (int pin = 1; good && !single && pin <= 4; pin++)
        drive_pin(reader, pin, cursor_u8(&in));
    sim_a0_send(reader, code, BYTES(good ? SIM_MU_DONE : SIM_MU_BAD_PARAMETER));
}

static void take_firmware(struct sim_reader *reader, uint8_t code, struct bytes data) {
    struct sim_mu *mu = reader->state;
    struct cursor in = cursor_over(data);
    uint32_t serial = cursor_u32(&in);
    bool last = cursor_u8(&in) == 1;
    struct bytes content = cursor_take(&in, cursor_u8(&in));
    if (serial == 0) {
        mu->next_packet = 0;
        buffer_free(&mu->image);
    }
    bool good = cursor_is_done(&in) && (serial == mu->next_packet || serial == UINT32_MAX);
    if (good) {
        buffer_add_bytes(&mu->image, content);
        mu->next_packet++;
    }
    struct buffer out = {0};
    buffer_add_big(&out, serial, 4);
    buffer_add_u8(&out, !good);
    sim_mu_send_and_free(reader, code, &out);
    if (good && last) {
        sim_log_flash_write(reader, code == 0x4C ? "application" : "baseband");
        sim_reboot(reader);
    }
}

static const struct sim_mu_command module_commands[] = {
    {0x4C, -1, take_firmware},  {0x4D, -1, take_firmware},
    {0x60, 0, get_pins},        {0x61, -1, set_pins},
    {0x70, 0, reset},           {0x72, 0, get_version},
    {0x7B, 0, get_temperature}, {0xE0, 0, check_antenna},
    {0xF3, 0, get_uuid},        {0},
};

static const struct sim_mu_command *find_command(uint8_t code) {
    const struct sim_mu_command *tables[] = {module_commands, sim_mu_setting_commands,
                                             sim_mu_inventory_commands, sim_mu_access_commands};
    for (size_t i = 0; i < COUNT_OF(tables); i++) {
        for (const struct sim_mu_command *command = tables[i]; command->handle; command++) {
            if (command->code == code)
                return command;
        }
    }
    return NULL;
}

static void handle(struct sim_reader *reader, const struct sim_request *request) {
    uint8_t code = (uint8_t)request->code;
    const struct sim_mu_command *command = find_command(code);
    bool busy = sim_round_is_running(reader) && sim_mu_option(reader, "deaf_while_reading");
    if (!command || (busy && code != 0x8C))
        return;
    if (command->size >= 0 && request->data.size != (size_t)command->size)
        sim_a0_send(reader, code, BYTES(SIM_MU_BAD_PARAMETER));
    else
        command->handle(reader, code, request->data);
}

static void init(struct sim_reader *reader) {
    struct sim_mu *mu = reader->state;
    mu->flash = sim_mu_factory_settings(reader);
    mu->flash.address = reader->address;
    mu->flash.baud = reader->baud;
}

static void boot(struct sim_reader *reader) {
    struct sim_mu *mu = reader->state;
    mu->now = mu->flash;
    reader->address = mu->now.address;
    reader->baud = mu->now.baud;
    mu->temporary_power = 0;
    mu->carrier = mu->matching = false;
    mu->multi_tag = true;
    mu->authenticated = NULL;
    mu->buffered = 0;
    /* What a real module was seen to report before any 0x8D. */
    memset(mu->select, 0xFF, sizeof mu->select);
    memcpy(mu->select, (const uint8_t[]){0, 0, 0, 0, 0, 2, 0x60, 0}, 8);
    mu->select_size = 8 + 12;
    if (!mu->has_booted && sim_mu_option(reader, "streaming"))
        sim_mu_start_streaming(reader);
    mu->has_booted = true;
}

static void release(struct sim_reader *reader) {
    struct sim_mu *mu = reader->state;
    buffer_free(&mu->image);
}

static void changed(struct sim_reader *reader, enum sim_change change, int number) {
    const struct sim_mu *mu = reader->state;
    if (change == SIM_ANTENNA_CHANGED && !sim_antenna_is_connected(reader, number) &&
        sim_round_is_running(reader) && mu->run.antennas >> (number - 1) & 1)
        sim_a0_send(reader, mu->run.code, BYTES(SIM_MU_NO_ANTENNA));
    if (change == SIM_TEMPERATURE_CHANGED && reader->overheated)
        sim_a0_send(reader, 0xE1, NO_BYTES);
}

static const struct choice start_choices[] = {{"first", 0}, {"late", 1}, {"never", 2}, {0}};
static const struct choice pin_commands[] = {{"levels", 0}, {"single", 1}, {0}};
static const struct choice other_pin_commands[] = {
    {"refused", 0}, {"ignored", 1}, {"misread", 2}, {0}};
static const struct choice plain_rounds[] = {{"ends", 0},    {"refused", 1},      {"ignored", 2},
                                             {"endless", 3}, {"no_end_frame", 4}, {0}};

static const struct param options[] = {
    {"streaming", PARAM_BOOL, "Is streaming when the simulator starts", .fallback = "false"},
    {"model", PARAM_INT, "The U series: 1 and 2 reach 20 dBm, 6 reaches 30, 8 reaches 33", .min = 1,
     .max = 8, .fallback = "8"},
    {"acknowledges_start", PARAM_CHOICE, "Before the first tag, after it, or not at all",
     .choices = start_choices, .fallback = "first"},
    {"acknowledges_stop", PARAM_BOOL, "Answers 0x8C", .fallback = "true"},
    {"acknowledges_reset", PARAM_BOOL, "Answers 0x70", .fallback = "false"},
    {"ignored_stops", PARAM_INT, "How often each inventory misses 0x8C", .max = 100,
     .fallback = "0"},
    {"deaf_while_reading", PARAM_BOOL, "Takes only 0x8C during inventory", .fallback = "false"},
    {"always_crc", PARAM_BOOL, "Sends the tag's CRC in plain 0x8A frames too", .fallback = "false"},
    {"plain_round", PARAM_CHOICE, "What becomes of 0x8A with nothing read along",
     .choices = plain_rounds, .fallback = "ends"},
    {"pin_command", PARAM_CHOICE, "0x61 takes four levels, or a single pin and its level",
     .choices = pin_commands, .fallback = "levels"},
    {"other_pin_command", PARAM_CHOICE, "What becomes of 0x61 in the other form",
     .choices = other_pin_commands, .fallback = "refused"},
    {"has_beeper", PARAM_BOOL, "Has 0x7A, which the manual lacks", .fallback = "true"},
    {"checks_antenna", PARAM_BOOL, "Has 0xE0, which later firmware lacks", .fallback = "true"},
    {"select_limits_access", PARAM_BOOL, "The 0x8D mask also limits read, write, lock and kill",
     .fallback = "true"},
    {"multi_tag_blocks_access", PARAM_BOOL, "Tag commands find no tag until 0x51 ends that mode",
     .fallback = "false"},
    {"refused_writes", PARAM_INT, "Every Nth write is answered 41, and not carried out", .max = 100,
     .fallback = "0"},
    {0},
};

const struct sim_model sim_mu_model = {
    .name = "mu",
    .firmware = "2.3",
    .baud = 115200,
    .address = 0,
    .antennas = 4,
    .public_address = 0,
    .options = options,
    .state_size = sizeof(struct sim_mu),
    .init = init,
    .boot = boot,
    .release = release,
    .scan = sim_a0_scan,
    .handle = handle,
    .power_dbm = sim_mu_power_dbm,
    .changed = changed,
    .describe = sim_mu_describe,
};
