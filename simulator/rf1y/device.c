/* Identity, link, pins, beeper, triggers, carrier and heartbeat of the simulated RF1y. */
#include "base/clock.h"
#include "base/memory.h"
#include "simulator/rf1y/state.h"

#define INPUT_DIRECTIONS 0x0C

static int get_info(const struct sim_reader *reader, struct bytes data, struct buffer *reply) {
    const char *const items[] = {"RF14",  "1.2",       reader->firmware, "2.0",
                                 "1.1.0", "Simulated", "RF1y simulator"};
    if (data.size != 1 || data.data[0] >= COUNT_OF(items))
        return RF1Y_WRONG_VALUE;
    buffer_add_text(reply, items[data.data[0]]);
    return RF1Y_DONE;
}

static int set_baud(struct sim_reader *reader, struct bytes data) {
    static const uint32_t rates[] = {9600, 19200, 38400, 57600, 115200, 230400, 460800, 921600};
    struct cursor cursor = cursor_over(data);
    uint32_t baud = cursor_u32(&cursor);
    for (size_t i = 0; cursor_is_done(&cursor) && i < COUNT_OF(rates); i++) {
        if (rates[i] == baud) {
            sim_rf1y_reply(reader, 0x50, RF1Y_DONE, NO_BYTES);
            reader->baud = (int)baud;
            return RF1Y_ANSWERED;
        }
    }
    return RF1Y_WRONG_BAUD;
}

static void drive_outputs(struct sim_reader *reader) {
    struct sim_rf1y *rf1y = reader->state;
    int64_t now_ms = clock_mono_ms();
    int64_t next_ms = NEVER;
    for (int pin = 1; pin <= RF1Y_OUTPUTS; pin++) {
        struct sim_rf1y_output *output = &rf1y->outputs[pin - 1];
        bool high = reader->outputs >> pin & 1;
        if (output->ends_ms <= now_ms) {
            sim_set_output(reader, pin, !output->level);
            output->ends_ms = output->flips_ms = NEVER;
        } else if (output->flips_ms <= now_ms) {
            sim_set_output(reader, pin, !high);
            output->flips_ms = now_ms + output->blink_ms[high == output->level];
        }
        next_ms = min_i64(next_ms, min_i64(output->ends_ms, output->flips_ms));
    }
    if (next_ms != NEVER)
        sim_after(reader, clock_timeout_ms(next_ms), drive_outputs);
}

static int set_output(struct sim_reader *reader, struct bytes data) {
    struct sim_rf1y *rf1y = reader->state;
    if (data.size != 4 && data.size != 8)
        return RF1Y_WRONG_LENGTH;
    struct cursor cursor = cursor_over(data);
    int pin = cursor_u8(&cursor);
    int level = cursor_u8(&cursor);
    int duration_ms = cursor_u16(&cursor);
    if (pin < 1 || pin > RF1Y_OUTPUTS || (level > 1 && level != 0xFF))
        return RF1Y_WRONG_VALUE;
    struct sim_rf1y_output *output = &rf1y->outputs[pin - 1];
    output->level = level == 0xFF ? !(reader->outputs >> pin & 1) : level == 1;
    output->blink_ms[0] = cursor_u16(&cursor);
    output->blink_ms[1] = cursor_u16(&cursor);
    output->ends_ms = duration_ms > 0 ? clock_mono_ms() + duration_ms : NEVER;
    output->flips_ms = output->blink_ms[0] > 0 ? clock_mono_ms() + output->blink_ms[0] : NEVER;
    sim_set_output(reader, pin, output->level);
    drive_outputs(reader);
    return RF1Y_DONE;
}

static int set_beeper(struct sim_rf1y *rf1y, struct bytes data) {
    if (data.size != 4 || data.data[0] > 1 || data.data[1] > 1)
        return RF1Y_WRONG_VALUE;
    if (data.data[0] == 1)
        rf1y->settings.beeps_at_tags = data.data[1];
    else
        rf1y->beeps += data.data[1];
    return RF1Y_DONE;
}

static int run_trigger(struct sim_rf1y_settings *settings, uint8_t code, struct bytes data,
                       struct buffer *reply) {
    struct cursor cursor = cursor_over(data);
    unsigned port = cursor_u8(&cursor) - 1U;
    uint8_t choice = code == 0x83 ? 0 : cursor_u8(&cursor);
    bool of_action = code == 0x54 || code == 0x84;
    if (cursor.overrun || port >= RF1Y_TRIGGER_PORTS || choice > 3 || (of_action && choice == 0))
        return RF1Y_WRONG_VALUE;
    if (code == 0x53) {
        settings->edges[port] = choice;
    } else if (code == 0x83) {
        buffer_add_u8(reply, settings->edges[port]);
    } else if (code == 0x84) {
        const struct sim_rf1y_bytes *action = &settings->actions[port][choice - 1];
        buffer_add_u8(reply, choice);
        buffer_add_bytes(reply, action->size ? (struct bytes){action->data, action->size}
                                             : BYTES(0xFF, 0xFF));
    } else if (bytes_equal(cursor.rest, BYTES(0xFF, 0xFF))) {
        settings->actions[port][choice - 1].size = 0;
    } else if (cursor.rest.size >= 3 && cursor.rest.size == cursor.rest.data[0] + 3U) {
        sim_rf1y_copy_bytes(&settings->actions[port][choice - 1], cursor.rest);
    } else {
        return RF1Y_WRONG_LENGTH;
    }
    return RF1Y_DONE;
}

static void end_carrier(struct sim_reader *reader) {
    struct sim_rf1y *rf1y = reader->state;
    rf1y->carrier = false;
    sim_rf1y_reply(reader, 0x20, RF1Y_DONE, NO_BYTES);
    sim_rf1y_finish(reader, true);
}

static int set_carrier(struct sim_reader *reader, struct bytes data) {
    struct sim_rf1y *rf1y = reader->state;
    if (data.size != 3)
        return RF1Y_WRONG_LENGTH;
    int duration_ms = data.data[0] << 8 | data.data[1];
    rf1y->carrier = data.data[2] != 0;
    if (!rf1y->carrier || duration_ms == 0)
        return RF1Y_DONE;
    rf1y->busy = true;
    sim_after(reader, duration_ms, end_carrier);
    return RF1Y_ANSWERED;
}

static void send_heartbeat(struct sim_reader *reader) {
    const struct sim_rf1y *rf1y = reader->state;
    struct buffer data = {0};
    buffer_add_big(&data, (uint64_t)(clock_mono_ms() - rf1y->booted_ms), 4);
    buffer_add_u8(&data, 0);
    sim_rf1y_reply(reader, 0xBF, RF1Y_DONE, buffer_bytes(&data));
    buffer_free(&data);
    if (rf1y->heartbeat_s > 0)
        sim_after(reader, rf1y->heartbeat_s * 1000, send_heartbeat);
}

void sim_rf1y_postpone_heartbeat(struct sim_reader *reader) {
    const struct sim_rf1y *rf1y = reader->state;
    if (rf1y->heartbeat_s > 0 && rf1y->heartbeat_only_idle)
        sim_after(reader, rf1y->heartbeat_s * 1000, send_heartbeat);
}

static int set_heartbeat(struct sim_reader *reader, struct bytes data) {
    struct sim_rf1y *rf1y = reader->state;
    if (data.size != 3)
        return RF1Y_WRONG_LENGTH;
    rf1y->heartbeat_only_idle = data.data[0] == 1;
    rf1y->heartbeat_s = data.data[1];
    sim_cancel(reader, send_heartbeat);
    send_heartbeat(reader);
    return RF1Y_ANSWERED;
}

int sim_rf1y_run_device(struct sim_reader *reader, uint8_t code, struct bytes data,
                        struct buffer *reply) {
    struct sim_rf1y *rf1y = reader->state;
    switch (code) {
    case 0x20:
        return set_carrier(reader, data);
    case 0x50:
        return set_baud(reader, data);
    case 0x51:
        return set_output(reader, data);
    case 0x52:
        return set_beeper(rf1y, data);
    case 0x53:
    case 0x54:
    case 0x83:
    case 0x84:
        return run_trigger(&rf1y->settings, code, data, reply);
    case 0x70:
        return get_info(reader, data, reply);
    case 0x81:
        buffer_add_u8(reply, INPUT_DIRECTIONS);
        buffer_add_u8(reply, (reader->inputs >> 1 & INPUT_DIRECTIONS) | reader->outputs >> 1);
        return RF1Y_DONE;
    case 0x90:
        buffer_add_u8(reply, (uint8_t)reader->temperature_c);
        return RF1Y_DONE;
    case 0x91:
        buffer_printf(reply, "%017u", reader->index + 1);
        return RF1Y_DONE;
    case 0xBF:
        return set_heartbeat(reader, data);
    default:
        return RF1Y_WRONG_CODE;
    }
}
