#include "simulator/r600/model.h"

#include "base/memory.h"
#include "simulator/a0.h"
#include "simulator/r600/state.h"

#include <string.h>

static const struct param options[] = {
    {"streaming", PARAM_BOOL, "start in a round that never ends", .fallback = "false"},
    {"phase", PARAM_BOOL, "send the phase after each RSSI", .fallback = "false"},
    {"old_end_frames", PARAM_BOOL, "end rounds as older firmware does", .fallback = "false"},
    {"buffer_status", PARAM_BOOL, "send a status after the buffer's records", .fallback = "false"},
    {"return_loss_status", PARAM_INT, "answer 7E with this status: 33 is 21, and 34 is 22",
     .min = 1, .max = 255, .optional = true},
    {0},
};

int sim_r600_reply(struct sim_reader *reader, uint8_t code, struct bytes data) {
    sim_a0_send(reader, code, data);
    return 0;
}

static const struct sim_r600_command *find_command(uint8_t code) {
    static const struct sim_r600_command *const tables[] = {
        sim_r600_settings_commands,
        sim_r600_inventory_commands,
        sim_r600_access_commands,
    };
    for (size_t i = 0; i < COUNT_OF(tables); i++)
        for (const struct sim_r600_command *command = tables[i]; command->run; command++)
            if (command->code == code)
                return command;
    return NULL;
}

static bool firmware_lacks(const struct sim_reader *reader, uint8_t code) {
    return !strcmp(reader->firmware, "1.9") && (code == 0x7B || code == 0x8E);
}

/* A busy reader drops a command, and an unknown one gets no reply. */
static void handle(struct sim_reader *reader, const struct sim_request *request) {
    uint8_t code = (uint8_t)request->code;
    const struct sim_r600 *r600 = reader->state;
    const struct sim_r600_command *command = find_command(code);
    if (!command || firmware_lacks(reader, code) || (r600->round.code && !r600->round.endless))
        return;
    struct cursor data = cursor_over(request->data);
    bool fits = data.rest.size >= command->min_data && data.rest.size <= command->max_data;
    int status = fits ? command->run(reader, code, &data) : R600_BAD_PARAMETER;
    if (status)
        sim_r600_reply(reader, code, BYTES((uint8_t)status));
}

static void begin_streaming(struct sim_reader *reader) {
    if (value_bool(reader->options, "streaming", false))
        sim_r600_start_endless_round(reader);
}

static void init(struct sim_reader *reader) {
    struct sim_r600 *r600 = reader->state;
    r600->flash = (struct sim_r600_flash){.region = {1, 7, 59}, .detector_db = 3, .profile = 0xD1};
    memset(r600->flash.power_dbm, 30, sizeof r600->flash.power_dbm);
    memset(r600->flash.identifier, 0xFF, sizeof r600->flash.identifier);
    if (reader->antennas > R600_MAX_PORTS)
        reader->antennas = R600_MAX_PORTS;
    /* Once only: an earlier host started that round, and a reboot ends it. */
    sim_after(reader, 0, begin_streaming);
}

static void boot(struct sim_reader *reader) {
    struct sim_r600 *r600 = reader->state;
    memcpy(r600->power_dbm, r600->flash.power_dbm, sizeof r600->power_dbm);
    r600->fast_tid = r600->flash.fast_tid;
    r600->antenna = 1;
    r600->match.bits = 0;
    r600->round = (struct sim_r600_round){0};
    r600->buffered = 0;
}

static double power_dbm(struct sim_reader *reader, int antenna, bool writes) {
    (void)writes;
    return ((const struct sim_r600 *)reader->state)->power_dbm[antenna - 1];
}

const struct sim_model sim_r600_model = {
    .name = "r600",
    .firmware = "8.1",
    .baud = 115200,
    .address = 1,
    .antennas = 4,
    .public_address = 0xFF,
    .options = options,
    .state_size = sizeof(struct sim_r600),
    .init = init,
    .boot = boot,
    .scan = sim_a0_scan,
    .handle = handle,
    .power_dbm = power_dbm,
    .describe = sim_r600_describe,
};
