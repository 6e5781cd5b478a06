/* Operations on the module itself: identity, link, pins and sleep. */
#include "readers/m100/protocol.h"

#define BAUD_UNIT 100
/* For the request to leave, and the module to change its rate. */
#define BAUD_CHANGE_MS 100

static const struct choice info_items[] = {{"hardware", 0}, {"software", 1}, {"maker", 2}, {0}};

static const struct param info_args[] = {
    {"item", PARAM_CHOICE, "What to ask for", .choices = info_items, .fallback = "hardware",
     .wire = {.size = 1}},
    {0},
};

static const struct param info_results[] = {
    {.type = PARAM_FILLER, .wire = {.size = 1}},
    {"text", PARAM_TEXT, .help = "The answer"},
    {0},
};

static const struct param baud_args[] = {
    {"baud", PARAM_INT, "9600, 19200, 28800, 38400, 57600 or 115200", "baud", .min = 9600,
     .max = 115200},
    {0},
};

static const struct choice directions[] = {{"input", 0}, {"output", 1}, {0}};

static const struct param direction_args[] = {
    {"pin", PARAM_INT, "The pin", .min = 1, .max = M100_PINS},
    {"direction", PARAM_CHOICE, "gpio.set makes a pin an output again", .choices = directions},
    {0},
};

static const struct param idle_sleep_args[] = {
    {"minutes", PARAM_INT, "Without a command; 0 is never. Early firmware takes up to 9", "min",
     .max = 30, .wire = {.size = 1}},
    {0},
};

static const struct param idle_args[] = {
    {"idle", PARAM_BOOL, "Whether to enter or to leave it", .wire = {.size = 1}},
    {.type = PARAM_FILLER, .wire = {.size = 1, .constant = 1}},
    {"minutes", PARAM_INT, "Without a command, before it is entered by itself; 0 is never", "min",
     .max = 30, .fallback = "0", .wire = {.size = 1}},
    {0},
};

/* The command has no reply, so the module is asked for its name at the new rate. */
static enum status set_baud(const struct call *call) {
    struct reader *reader = call->reader;
    int baud = (int)value_int(call->args, "baud", 0);
    struct bytes data = BYTES((uint8_t)(baud / BAUD_UNIT >> 8), (uint8_t)(baud / BAUD_UNIT));
    if (reader_follow_link(reader, baud, NO_ADDRESS, false, call->error) ||
        reader_send(reader, M100_SET_BAUD, data, call->error) ||
        reader_listen(reader, BAUD_CHANGE_MS, call->error) ||
        reader_follow_link(reader, baud, NO_ADDRESS, true, call->error))
        return call->error->code;
    return m100_probe(reader, &(struct frame){0}, call->error);
}

static enum status check_baud(const struct value *args, struct error *error) {
    return driver_check_baud(&m100_driver, args, error);
}

static enum status set_pin_direction(const struct call *call) {
    return m100_set_pin_direction(call->reader, (int)value_int(call->args, "pin", 0),
                                  choice_code(directions, call->args, "direction", 0), call->error);
}

static enum status go_to_sleep(const struct call *call) {
    struct m100_state *state = reader_state(call->reader);
    enum status status = operation_run_regular(call);
    state->is_asleep = true;
    return status;
}

const struct operation m100_reader_operations[] = {
    {"m100.get_info", "Gets the hardware's name, the firmware's version or the maker", "03",
     info_args, info_results, .flags = OP_SAFE_TO_RETRY},
    {"m100.set_baud", "Changes the baud rate, and follows the module to it", "11 03", baud_args,
     .guards = GUARD_LINK, .run = set_baud, .check = check_baud},
    {"m100.set_pin_direction", "Makes a pin an input or an output", "1A", direction_args,
     .run = set_pin_direction},
    {"m100.sleep", "Puts the module to sleep until its next request, which a gateway soon sends",
     "17", .run = go_to_sleep},
    {"m100.set_idle_sleep", "Has the module sleep when idle; a gateway turns that off", "1D",
     .args = idle_sleep_args},
    {"m100.set_radio_idle",
     "Turns the radio's supply off until the next round; from firmware 2.3.3", "04",
     .args = idle_args},
    {0},
};
