/* Identity, baud rate, pins and sleep of the simulated M100. */
#include "base/memory.h"
#include "simulator/m100/state.h"

#define MAX_SLEEP_MINUTES 30

enum sim_m100_pin_operation {
    SET_DIRECTION,
    WRITE_PIN,
    READ_PIN,
};

static int get_information(struct sim_m100_call *call) {
    const char *const texts[] = {"M100 26dBm V1.0", call->reader->firmware, "MagicRf"};
    uint8_t which = cursor_u8(&call->in);
    if (which >= COUNT_OF(texts))
        return M100_BAD_COMMAND;
    buffer_add_u8(&call->out, which);
    buffer_add_text(&call->out, texts[which]);
    return M100_DATA;
}

static int set_baud(struct sim_m100_call *call) {
    static const int rates[] = {9600, 19200, 28800, 38400, 57600, 115200};
    int baud = 100 * cursor_u16(&call->in);
    for (size_t i = 0; i < COUNT_OF(rates); i++) {
        if (rates[i] == baud) {
            call->reader->baud = baud;
            return M100_NO_REPLY;
        }
    }
    return M100_BAD_COMMAND;
}

static int use_pin(struct sim_m100_call *call) {
    struct sim_reader *reader = call->reader;
    uint8_t operation = cursor_u8(&call->in);
    uint8_t pin = cursor_u8(&call->in);
    uint8_t value = cursor_u8(&call->in);
    if (operation > READ_PIN || pin < 1 || pin > M100_PINS || value > 1)
        return M100_BAD_COMMAND;

    unsigned bit = 1U << pin;
    bool is_output = call->m100->output_pins & bit;
    bool answer = true;
    if (operation == READ_PIN) {
        answer = (is_output ? reader->outputs : reader->inputs) & bit;
    } else if (operation == WRITE_PIN) {
        answer = is_output;
        if (is_output)
            sim_set_output(reader, pin, value);
    } else if (value) {
        call->m100->output_pins |= bit;
    } else {
        call->m100->output_pins &= ~bit;
        if (reader->outputs & bit)
            sim_set_output(reader, pin, false);
    }
    buffer_add_bytes(&call->out, BYTES(operation, pin, answer));
    return M100_DATA;
}

void sim_m100_sleep(struct sim_reader *reader) {
    struct sim_m100 *m100 = reader->state;
    sim_m100_stop_rounds(reader);
    sim_m100_forget_select(m100);
    m100->carrier = false;
    m100->asleep = true;
}

static void sleep_if_idle(struct sim_reader *reader) {
    if (sim_round_is_running(reader))
        sim_m100_restart_sleep_timer(reader);
    else
        sim_m100_sleep(reader);
}

void sim_m100_restart_sleep_timer(struct sim_reader *reader) {
    const struct sim_m100 *m100 = reader->state;
    if (m100->sleep_minutes)
        sim_after(reader, m100->sleep_minutes * 60000, sleep_if_idle);
    else
        sim_cancel(reader, sleep_if_idle);
}

static int sleep_now(struct sim_m100_call *call) {
    sim_m100_sleep(call->reader);
    return M100_OK;
}

static int set_sleep_minutes(struct sim_m100_call *call) {
    uint8_t minutes = cursor_u8(&call->in);
    if (minutes > MAX_SLEEP_MINUTES)
        return M100_BAD_COMMAND;
    call->m100->sleep_minutes = minutes;
    buffer_add_u8(&call->out, minutes);
    return M100_DATA;
}

static int set_radio_idle(struct sim_m100_call *call) {
    uint8_t enters = cursor_u8(&call->in);
    if (enters > 1 || cursor_u8(&call->in) != 1)
        return M100_BAD_COMMAND;
    call->m100->radio_idle = enters;
    return M100_OK;
}

const struct sim_m100_command sim_m100_device_commands[] = {
    {0x03, 1, get_information, 0},
    {0x04, 3, set_radio_idle, 0x020303},
    {0x11, 2, set_baud, 0},
    {0x17, 0, sleep_now, 0},
    {0x1A, 3, use_pin, 0},
    {0x1D, 1, set_sleep_minutes, 0},
    {0},
};

void sim_m100_describe_device(struct sim_reader *reader, struct value *settings) {
    const struct sim_m100 *m100 = reader->state;
    value_put(settings, "output_pins", value_new_bit_list(m100->output_pins, 0));
    value_put_bool(settings, "asleep", m100->asleep);
    value_put_int(settings, "sleep_minutes", m100->sleep_minutes);
    value_put_bool(settings, "radio_idle", m100->radio_idle);
}
