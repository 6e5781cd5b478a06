/* The keys of one reader's block. */
#include "readers/core/config.h"
#include "readers/core/settings.h"

const struct choice inventory_mode_choices[] = {
    {"auto", MODE_AUTO},     {"poll", MODE_POLL}, {"stream", MODE_STREAM},
    {"buffer", MODE_BUFFER}, {"off", MODE_OFF},   {0},
};

const struct choice protocol_choices[] = {
    {"gen2", PROTOCOL_GEN2},
    {"6b", PROTOCOL_6B},
    {"gb", PROTOCOL_GB},
    {0},
};

const struct choice level_choices[] = {{"low", 0}, {"high", 1}, {0}};

const struct choice output_role_choices[] = {
    {"reading", OUTPUT_READING},
    {"tag", OUTPUT_TAG},
    {"fault", OUTPUT_FAULT},
    {0},
};

static const struct param select_keys[] = {
    {"mask", PARAM_HEX, "Read only the tags whose memory holds these bytes", .min = 1, .max = 32},
    {"bank", PARAM_CHOICE, "The memory bank to compare", .choices = open_bank_choices,
     .fallback = "epc"},
    {"bit", PARAM_INT, "The bank's first bit to compare; by default the start of the EPC, or 0",
     .max = 16383, .optional = true},
    {"bits", PARAM_INT, "How many bits of the mask count; by default all", .min = 1,
     .max = MAX_MASK_BITS, .optional = true},
    {0},
};

/* The reserved bank is left out: it holds passwords, and reports are published. */
static const struct param read_keys[] = {
    {"bank", PARAM_CHOICE, "The memory bank to read along, reported as `data`",
     .choices = open_bank_choices, .fallback = "user"},
    {"word", PARAM_INT, "The first 16-bit word", .max = 65535, .fallback = "0"},
    {"words", PARAM_INT, "How many words", .min = 1, .max = 120},
    {"password", PARAM_HEX, "The tags' access password", .min = 4, .max = 4, .optional = true,
     .secret = true},
    {0},
};

static const struct param trigger_keys[] = {
    {"pin", PARAM_INT, "The input pin that starts and ends a pass", .min = 1, .max = MAX_PINS},
    {"level", PARAM_CHOICE, "The level that means \"read\"", .choices = level_choices,
     .fallback = "low"},
    {"debounce_ms", PARAM_INT, "How long a level must last to count", "ms", .max = 60000,
     .fallback = "20"},
    {"hold_ms", PARAM_INT, "How long reading goes on after the pin lets go", "ms", .max = 3600000,
     .fallback = "2000"},
    {"duration_ms", PARAM_INT, "In place of hold_ms: a pass lasts this long from the edge", "ms",
     .min = 1, .max = 3600000, .optional = true},
    {0},
};

static const struct param inventory_keys[] = {
    {"mode", PARAM_CHOICE, "How inventory is taken", .choices = inventory_mode_choices,
     .fallback = "auto"},
    {"tid", PARAM_BOOL, "Read each tag's TID along with its EPC", .fallback = "false"},
    {"protocol", PARAM_CHOICE, "The air protocol; by default gen2", .choices = protocol_choices,
     .optional = true},
    {"select", PARAM_RECORD, "A mask that the reader applies on the air", .fields = select_keys,
     .optional = true},
    {"read", PARAM_RECORD, "Memory to read along with each tag", .fields = read_keys,
     .optional = true},
    {"trigger", PARAM_RECORD, "Read only during the passes that an input pin marks",
     .fields = trigger_keys, .optional = true},
    {0},
};

static const struct param match_keys[] = {
    {"serial", PARAM_TEXT, "The reader's serial number, as its status shows it", .min = 1,
     .max = MAX_SERIAL_BYTES, .optional = true},
    {"peer", PARAM_TEXT, "The IP address that it dials from", .optional = true},
    {"registration", PARAM_TEXT, "What its serial server sends first on each connection", .min = 1,
     .max = MAX_SERVER_TEXT_BYTES, .optional = true},
    {"registration_hex", PARAM_HEX, "The same, as bytes, such as a MAC address", .min = 1,
     .max = MAX_SERVER_TEXT_BYTES, .optional = true},
    {0},
};

static const struct param output_item = {.type = PARAM_CHOICE, .choices = output_role_choices};
static const struct param pin_item = {.type = PARAM_INT, .min = 1, .max = MAX_PINS};

const struct param reader_keys[] = {
    {"driver", PARAM_TEXT, "The protocol's driver, or auto to detect it", .fallback = "auto"},
    {"port", PARAM_TEXT,
     "A serial port's path, tcp://host:port, rfc2217://host:port or listen://address:port",
     .min = 1, .max = 1024},
    {"match", PARAM_RECORD, "On a listen:// port: all that must be true of this reader's caller",
     .fields = match_keys, .optional = true},
    {"heartbeat", PARAM_TEXT, "What a serial server sends between frames, and is to be dropped",
     .min = 1, .max = MAX_SERVER_TEXT_BYTES, .optional = true},
    {"heartbeat_hex", PARAM_HEX, "The same, as bytes", .min = 1, .max = MAX_SERVER_TEXT_BYTES,
     .optional = true},
    {"baud", PARAM_INT, "The serial speed; by default each of the driver's is tried", "baud",
     .min = 300, .max = 4000000, .optional = true},
    {"address", PARAM_INT, "The reader's address; by default whichever answers", .max = 65535,
     .optional = true},
    {"rts", PARAM_BOOL, "Whether RTS is raised, as some modules need; by default it is",
     .optional = true},
    {"rssi_offset_db", PARAM_INT,
     "Gives rssi_dbm as rssi_raw plus this, where the vendor has no unit", "dB", .min = -255,
     .max = 255, .optional = true},
    {"inventory", PARAM_RECORD, "What to read, and when", .fields = inventory_keys,
     .fallback = "{}"},
    {"inputs", PARAM_LIST, "Input pins whose changes are gpi events", .max = MAX_PINS,
     .item = &pin_item, .optional = true},
    {"outputs", PARAM_MAP, "Output pins that the gateway drives, by number", .max = MAX_PINS,
     .item = &output_item, .optional = true},
    {"active_low", PARAM_LIST, "Output pins that are on when low, and so rest high",
     .max = MAX_PINS, .item = &pin_item, .optional = true},
    {"antenna_quiet_s", PARAM_INT,
     "An antenna that reads nothing in this much inventory gives an antenna_quiet event", "s",
     .min = 1, .max = 2592000, .optional = true},
    {"settings", PARAM_RECORD, "What is left out stays as the reader has it",
     .fields = uniform_settings, .optional = true},
    {"options", PARAM_ANY, "The driver's own keys", .optional = true},
    {0},
};
