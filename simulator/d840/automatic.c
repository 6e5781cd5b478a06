/* The work modes in which the reader pushes tags unasked. They outlast a power cut. */
#include "base/clock.h"
#include "simulator/d840/state.h"

#include <string.h>

#define PUSHED 0xEE
#define HEARTBEAT 0x28
#define OLD_SERIAL_OUTPUT 0x02

enum {
    ANSWERING,
    PUSHING,
    PUSHING_WHILE_LOW,
    PUSHING_WHILE_HIGH
};

static void send_heartbeat(struct sim_reader *reader);

static void schedule_heartbeat(struct sim_reader *reader) {
    const struct sim_d840 *self = reader->state;
    int step_ms = (int)value_int(reader->options, "heartbeat_step_ms", 0);
    if (self->flash.heartbeat > 0)
        sim_after(reader, self->flash.heartbeat * step_ms, send_heartbeat);
}

static void send_heartbeat(struct sim_reader *reader) {
    struct sim_d840 *self = reader->state;
    struct buffer data = {0};
    buffer_add_big(&data, self->heartbeats++, 4);
    for (int antenna = 1; antenna <= sim_d840_ports(reader); antenna++) {
        unsigned state = sim_antenna_is_connected(reader, antenna) ? 1 : 2;
        buffer_add_u8(&data, (self->antennas & 1 << (antenna - 1)) ? state : 0);
    }
    buffer_add_big(&data, self->pushed_reads, 4);
    sim_d840_reply(reader, PUSHED, HEARTBEAT, buffer_bytes(&data));
    buffer_free(&data);
    schedule_heartbeat(reader);
}

static bool is_filtered(struct sim_d840 *self, const struct sim_tag *tag) {
    int64_t *until_ms = &self->filtered_until_ms[tag->index % SIM_D840_FILTERED_TAGS];
    if (self->flash.filter_s > 0 && clock_mono_ms() < *until_ms)
        return true;
    *until_ms = clock_mono_ms() + self->flash.filter_s * 1000;
    return false;
}

static void push_read(struct sim_reader *reader, const struct sim_read *read) {
    struct sim_d840 *self = reader->state;
    struct bytes id;
    self->pushed_reads++;
    if (!sim_d840_id_of(&self->flash.automatic, read->tag, &id) || is_filtered(self, read->tag))
        return;
    if (self->is_old && (id.size == 0 || !(self->flash.old_mode[0] & OLD_SERIAL_OUTPUT)))
        return;
    struct buffer data = {0};
    if (!self->is_old)
        buffer_add_bytes(&data,
                         BYTES(sim_d840_antenna_byte(reader, read->antenna), (uint8_t)id.size));
    buffer_add_bytes(&data, id);
    if (!self->is_old)
        buffer_add_u8(&data, sim_d840_rssi_byte(read));
    sim_log_read(reader, read, 1);
    sim_d840_reply(reader, PUSHED, SIM_D840_OK, buffer_bytes(&data));
    buffer_free(&data);
    schedule_heartbeat(reader);
}

void sim_d840_apply_work_mode(struct sim_reader *reader) {
    struct sim_d840 *self = reader->state;
    uint8_t mode = self->flash.mode;
    bool is_high = reader->inputs & 1U << 1;
    sim_round_stop(reader);
    sim_cancel(reader, send_heartbeat);
    if (mode == ANSWERING || mode == (is_high ? PUSHING_WHILE_LOW : PUSHING_WHILE_HIGH))
        return;
    self->pushed_reads = 0;
    struct sim_round round = {.query = self->flash.automatic.query, .read = push_read};
    round.query.antennas = self->antennas;
    if (round.query.protocol == SIM_6B)
        round.query.mask.bits = 0;
    sim_round_start(reader, &round);
    schedule_heartbeat(reader);
}

static int set_parameters(struct sim_d840_call *call) {
    uint8_t protocol = cursor_u8(&call->in);
    uint8_t pause = cursor_u8(&call->in);
    uint8_t filter_s = cursor_u8(&call->in);
    struct sim_d840_inventory inventory;
    int status = sim_d840_take_inventory_args(call, false, &inventory);
    if (status != SIM_D840_OK)
        return status;
    if (protocol > 1 || pause > 4)
        return SIM_D840_BAD_PARAMETER;
    inventory.query.protocol = protocol ? SIM_6B : SIM_GEN2;
    call->self->flash.automatic = inventory;
    call->self->flash.pause = pause;
    call->self->flash.filter_s = filter_s;
    sim_log_flash_write(call->reader, "auto_parameters");
    return SIM_D840_OK;
}

static int set_mode(struct sim_d840_call *call) {
    struct sim_d840_flash *flash = &call->self->flash;
    uint8_t mode = cursor_u8(&call->in);
    if (mode > (call->self->is_old ? PUSHING_WHILE_HIGH : PUSHING_WHILE_LOW))
        return SIM_D840_BAD_PARAMETER;
    flash->mode = mode;
    if (call->self->is_old)
        memcpy(flash->old_mode, call->in.rest.data, sizeof flash->old_mode);
    sim_log_flash_write(call->reader, "work_mode");
    sim_d840_apply_work_mode(call->reader);
    return SIM_D840_OK;
}

static int set_old_mode_or_beeper(struct sim_d840_call *call) {
    struct sim_d840_flash *flash = &call->self->flash;
    bool is_beeper = sim_d840_has_option(call->reader, "no_work_mode");
    if (call->in.rest.size != (is_beeper ? 1 : 1 + sizeof flash->old_mode))
        return SIM_D840_BAD_LENGTH;
    if (!is_beeper)
        return set_mode(call);
    uint8_t byte = cursor_u8(&call->in);
    if (byte & 0x80) {
        flash->beeper = byte & 1;
        sim_log_flash_write(call->reader, "beeper");
    }
    buffer_add_u8(&call->out, flash->beeper);
    return SIM_D840_OK;
}

static int get_mode(struct sim_d840_call *call) {
    if (sim_d840_has_option(call->reader, "no_work_mode"))
        return SIM_D840_BAD_COMMAND;
    const struct sim_d840_flash *flash = &call->self->flash;
    const struct sim_d840_inventory *inventory = &flash->automatic;
    const struct sim_mask *mask = &inventory->query.mask;
    buffer_add_bytes(&call->out,
                     BYTES(flash->mode, inventory->query.protocol == SIM_6B, flash->pause,
                           flash->filter_s, inventory->q, inventory->session, (uint8_t)mask->bank));
    buffer_add_big(&call->out, mask->bit, 2);
    buffer_add_u8(&call->out, mask->bits);
    buffer_add(&call->out, mask->data, 32);
    buffer_add_bytes(&call->out, BYTES(inventory->tid_word, inventory->tid_words));
    return SIM_D840_OK;
}

/* Wiegand timing, the data of command 35, EAS accuracy and an offset time. */
static int get_old_mode(struct sim_d840_call *call) {
    if (sim_d840_has_option(call->reader, "no_work_mode"))
        return SIM_D840_BAD_COMMAND;
    const struct sim_d840_flash *flash = &call->self->flash;
    buffer_add_bytes(&call->out, BYTES(0, 30, 10, 15, flash->mode));
    buffer_add(&call->out, flash->old_mode, sizeof flash->old_mode);
    buffer_add_bytes(&call->out, BYTES(8, 0));
    return SIM_D840_OK;
}

const struct sim_d840_command sim_d840_automatic_commands[] = {
    {0x35, SIM_D840_ANY_SIZE, set_old_mode_or_beeper, SIM_D840_OLD},
    {0x36, 0, get_old_mode, SIM_D840_OLD},
    {0x75, SIM_D840_ANY_SIZE, set_parameters, SIM_D840_NEW},
    {0x76, 1, set_mode, SIM_D840_NEW},
    {0x77, 0, get_mode, SIM_D840_NEW},
    {0},
};
