#include "readers/d840/driver.h"

#include "readers/d840/access.h"
#include "readers/d840/operations.h"
#include "readers/d840/settings.h"
#include "readers/d840/undo.h"
#include "readers/d840/work_mode.h"

static const struct param options[] = {
    {"scan_time_ms", PARAM_INT, "The longest that one antenna looks in a round", "ms", .min = 300,
     .max = 25500, .multiple = D840_TIME_STEP_MS, .fallback = "300"},
    {"tid_words", PARAM_INT, "How much of the TID inventory.tid reads", .min = 1,
     .max = MAX_TID_BYTES / 2, .fallback = "6"},
    {"fast_id", PARAM_BOOL, "Get the TID by FastID: quicker, but only Impinj chips give one",
     .fallback = "false"},
    {"special_strategy", PARAM_BOOL, "Use the vendor's other anti-collision strategy",
     .fallback = "false"},
    {"short_buffer", PARAM_BOOL, "Buffer 528 EPCs of up to 16 bytes, not 160 of any length",
     .fallback = "false"},
    {"heartbeat_s", PARAM_INT,
     "In stream mode, the time with no tag before the reader reports "
     "its antennas; 0 is never",
     "s", .max = 127 * D840_HEARTBEAT_STEP_S, .multiple = D840_HEARTBEAT_STEP_S, .fallback = "30"},
    {"antenna_index", PARAM_BOOL, "The reader numbers antennas from 0, as 16-port models do",
     .fallback = "false"},
    {0},
};

static void init(void *state, const struct value *given) {
    struct d840_state *self = state;
    self->dialect = DIALECT_D840;
    self->antenna_is_index = value_bool(given, "antenna_index", false);
}

static const struct operation *const operations[] = {
    d840_inventory_operations, d840_automatic_operations,
    d840_tag_operations,       d840_em4325_operations,
    d840_iso6b_operations,     d840_reader_operations,
    d840_radio_operations,     NULL,
};

static const struct common_codes common_codes[] = {
    {"reader.info", "21 4C"},
    {"inventory.start", "01 02 15 18 19 51 70 71 72 73 75 76 77 78"},
    {"inventory.stop", "76 77"},
    {"inventory.once", "01 02 15 18 19 51 72 73"},
    {"settings.get", "21 7A 7F"},
    {"settings.set", "22 2F 3F 40 79 7F 21 7A"},
    {"tag.read", "02 15 19"},
    {"tag.write", "03 16 02 15 19"},
    {"tag.erase", "07 03 16 19"},
    {"tag.write_epc", "03 02 19"},
    {"tag.set_password", "03 19"},
    {"tag.lock", "06 19"},
    {"tag.commission", "03 06 02 19"},
    {"tag.find", "19"},
    {"tag.kill", "05 19"},
    {"gpio.get", "47"},
    {"gpio.set", "46 47"},
    {0},
};

const int d840_bauds[] = {57600, 115200, 38400, 19200, 9600, 0};

const struct driver d840_driver = {
    .name = "d840",
    .title = "Chafon UHFReader288 family",
    .transports = TRANSPORT_SERIAL | TRANSPORT_TCP,
    .abilities = DRIVER_STREAM_IS_STORED,
    .bauds = d840_bauds,
    .addressing = {true, D840_PUBLIC_ADDRESS, 0, D840_PUBLIC_ADDRESS - 1},
    .options = options,
    .state_size = sizeof(struct d840_state),
    .init = init,
    .scan = d840_scan,
    .encode = d840_encode,
    .decode = d840_decode,
    .max_frame_bytes = SHORT_FRAME_BYTES,
    .max_data_bytes = D840_MAX_DATA_BYTES,
    .identify = d840_identify,
    .ask_serial = d840_ask_serial,
    .take_over = d840_take_over,
    .borrow = d840_borrow,
    .give_back = d840_give_back,
    .own_stream = d840_own_stream,
    .modes = 1 << MODE_POLL | 1 << MODE_STREAM | 1 << MODE_BUFFER,
    .automatic = MODE_POLL, /* each start and stop of a stream writes flash */
    .check_plan = d840_check_plan,
    .session_use = d840_session_use,
    .prepare = d840_prepare,
    .plan_as_stored = d840_plan_as_stored,
    .fallback_in_use = d840_fallback_in_use,
    .round = d840_round,
    .stream_start = d840_stream_start,
    .stream_stop = d840_stream_stop,
    .stream_check = d840_stream_check,
    .settings = d840_settings,
    .input_pins = 1 << 1,
    .output_pins = 1 << 1 | 1 << 2,
    .active_low_pins = 1 << 1,
    .active_low_load = "beeper and LED",
    .read_pins = d840_read_pins,
    .write_pin = d840_write_pin,
    .read_temperature = d840_read_temperature,
    .tag_access = &d840_tag_access,
    .before_raw = d840_before_raw,
    .exchange = d840_exchange,
    .operations = operations,
    .common_codes = common_codes,
};
