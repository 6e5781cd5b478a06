/* Operations on the radio: inventory, the query, channels, the receiver and the carrier. */
#include "readers/core/gen2_args.h"
#include "readers/m100/protocol.h"

#define ON_BYTE 0xFF
#define MAX_CHANNEL 51
#define SCAN_MS 5000

static const struct choice sel_choices[] = {{"all", 0}, {"all", 1}, {"not_sl", 2}, {"sl", 3}, {0}};

static const struct param query_results[] = {
    {"dr", PARAM_INT, "The divide ratio's bit", .max = 1, .wire = {2, .bits = 1, .shift = 15}},
    {"m", PARAM_INT, "The encoding: 0 is FM0", .max = 3,
     .wire = {2, .bits = 2, .shift = 13, .shares = true}},
    {"pilot_tone", PARAM_BOOL, "TRext", .wire = {2, .bits = 1, .shift = 12, .shares = true}},
    {"sel", PARAM_CHOICE, "What the query asks of the SL flag", .choices = sel_choices,
     .wire = {2, .bits = 2, .shift = 10, .shares = true}},
    {"session", PARAM_INT, "The Gen2 session", .max = 3,
     .wire = {2, .bits = 2, .shift = M100_SESSION_SHIFT, .shares = true}},
    {"target", PARAM_CHOICE, "The Gen2 target", .choices = inventoried_choices,
     .wire = {2, .bits = 1, .shift = 7, .shares = true}},
    {"q", PARAM_INT, "A round has 2^Q slots", .max = 15,
     .wire = {2, .bits = 4, .shift = M100_Q_SHIFT, .shares = true}},
    {0},
};

static const struct param select_results[] = {
    {"flag", PARAM_INT, "What it sets: a session from 0 to 3, or 4 for SL", .max = 7,
     .wire = {1, .bits = 3, .shift = 5}},
    {"action", PARAM_INT, "Gen2's action", .max = 7,
     .wire = {1, .bits = 3, .shift = 2, .shares = true}},
    {"bank", PARAM_CHOICE, "The bank that the mask lies in", .choices = bank_choices,
     .wire = {1, .bits = 2, .shares = true}},
    {"bit", PARAM_INT, "Where the mask starts", .wire = {.size = 4}},
    {"bits", PARAM_INT, "The mask's length", .wire = {.size = 1}},
    {"truncate", PARAM_BOOL, "Whether tags leave out what the mask holds", .wire = {.size = 1}},
    {"mask", PARAM_HEX, .help = "The mask"},
    {0},
};

static const struct param channel_params[] = {
    {"channel", PARAM_INT, "The channel's number in its region, from 0", .max = MAX_CHANNEL,
     .wire = {.size = 1}},
    {0},
};

static const struct param channel_item = {.type = PARAM_INT, .max = MAX_CHANNEL, .wire.size = 1};
static const struct param channels_args[] = {
    {"channels", PARAM_LIST, "Their numbers, from 0; an empty list restores all",
     .max = MAX_CHANNEL + 1, .item = &channel_item, .wire = {.prefix = 1}},
    {0},
};

static const struct param hopping_args[] = {
    {"on", PARAM_BOOL, "Whether to hop", .wire = {.size = 1, .constant = ON_BYTE}},
    {0},
};

static const struct param carrier_args[] = {
    {"on", PARAM_BOOL, "Whether to send it", .wire = {.size = 1, .constant = ON_BYTE}},
    {0},
};

static const struct choice mixer_gains[] = {
    {"0db", 0}, {"3db", 1}, {"6db", 2}, {"9db", 3}, {"12db", 4}, {"15db", 5}, {"16db", 6}, {0},
};
static const struct choice if_gains[] = {
    {"12db", 0}, {"18db", 1}, {"21db", 2}, {"24db", 3}, {"27db", 4},
    {"30db", 5}, {"36db", 6}, {"40db", 7}, {0},
};

static const struct param demodulator_params[] = {
    {"mixer_gain", PARAM_CHOICE, "The manual has 9db", .choices = mixer_gains, .wire = {.size = 1}},
    {"if_gain", PARAM_CHOICE, "The manual has 36db", .choices = if_gains, .wire = {.size = 1}},
    {"threshold", PARAM_INT, "A lower one hears farther, and errs more; the manual has 432",
     .max = UINT16_MAX, .wire = {.size = 2}},
    {0},
};

static const struct param level_item = {
    .type = PARAM_INT, .unit = "dBm", .wire = {1, .is_signed = true}};
static const struct param scan_results[] = {
    {"first_channel", PARAM_INT, "Its number, from 0", .wire = {.size = 1}},
    {"last_channel", PARAM_INT, "Its number", .wire = {.size = 1}},
    {"levels_dbm", PARAM_LIST, "One for each channel", .item = &level_item},
    {0},
};

static enum status list_selected(struct reader *reader, const void *args, struct error *error) {
    struct tag_mask mask = gen2_select_mask(args);
    if (m100_select_for_inventory(reader, &mask, error))
        return error->code;
    return m100_list_tags(reader, error);
}

static enum status take_inventory(const struct call *call) {
    return operation_run_rounds(call, list_selected);
}

static unsigned carrier_guards(const struct value *args) {
    return value_bool(args, "on", true) ? GUARD_CARRIER : 0;
}

const struct operation m100_radio_operations[] = {
    {"m100.inventory", "Takes one round", "22 0C 12 0E", gen2_select_args, operation_tags_results,
     .run = take_inventory, .check = gen2_select_check},
    {"m100.get_query", "Gets the Gen2 query; the settings session, target and q change it", "0D",
     .results = query_results, .flags = OP_SAFE_TO_RETRY},
    {"m100.get_select", "Gets the last select, used or not; from firmware 2.3.1", "0B",
     .results = select_results, .flags = OP_SAFE_TO_RETRY},
    {"m100.get_channel", "Gets the channel; while the module hops, that of the moment", "AA",
     .results = channel_params, .flags = OP_SAFE_TO_RETRY},
    {"m100.set_channel", "Sets the channel that is used without hopping", "AB",
     .args = channel_params},
    {"m100.set_hopping", "Turns frequency hopping on or off", "AD", .args = hopping_args},
    {"m100.set_channels", "Sets the channels to hop over; from firmware 2.3.2", "A9",
     .args = channels_args},
    {"m100.get_demodulator", "Gets the receiver's gains and threshold", "F1",
     .results = demodulator_params, .flags = OP_SAFE_TO_RETRY},
    {"m100.set_demodulator", "Sets them; lower gains help with a tag that lies on the antenna",
     "F0", .args = demodulator_params},
    {"m100.scan_rssi", "Measures what other transmitters put on each channel", "F3",
     .results = scan_results, .flags = OP_SAFE_TO_RETRY, .timeout_ms = SCAN_MS},
    {"m100.scan_jammer", "Transmits on each channel, and measures what comes back", "F2",
     .results = scan_results, .guards = GUARD_CARRIER, .timeout_ms = SCAN_MS},
    {"m100.set_carrier", "Turns the test carrier on (guarded as carrier) or off", "B0",
     .args = carrier_args, .guards_of = carrier_guards},
    {0},
};
