/* The two older dialects: one antenna and no masks. A uhfreader18's inventory has no parameters and
 * no RSSI. A uhfreader188's takes Q and the session, and gives RSSI. */
#include "readers/d840/access.h"
#include "readers/d840/driver.h"
#include "readers/d840/operations.h"
#include "readers/d840/settings.h"
#include "readers/d840/undo.h"
#include "readers/d840/work_mode.h"

static void init(void *state, const struct value *options) {
    (void)options;
    struct d840_state *self = state;
    self->dialect = DIALECT_UHFREADER18;
}

static enum status check_plan(const struct inventory_plan *plan, struct error *error) {
    if (plan->protocol != PROTOCOL_GEN2 || plan->tid || plan->select.bits > 0 ||
        plan->read.words > 0)
        return error_set(error, STATUS_UNSUPPORTED,
                         "this reader lists the EPCs of Gen2 tags, with no mask and nothing read "
                         "along; reports.filter can pick among them");
    return STATUS_OK;
}

static enum status poll_round(struct reader *reader, const struct inventory_plan *plan,
                              struct error *error) {
    (void)plan;
    return d840_list_tags(reader, D840_INVENTORY, NO_BYTES, error);
}

static const struct operation *const operations[] = {
    uhfreader18_inventory_operations,
    uhfreader18_automatic_operations,
    uhfreader18_tag_operations,
    uhfreader18_reader_operations,
    NULL,
};

static const struct common_codes common_codes[] = {
    {"reader.info", "21"},
    {"inventory.start", "01 35 36"},
    {"inventory.stop", "35 36"},
    {"inventory.once", "01"},
    {"settings.get", "21"},
    {"settings.set", "22 2F 21"},
    {"tag.read", "02 01"},
    {"tag.write", "03 02 01"},
    {"tag.erase", "07 03 02 01"},
    {"tag.write_epc", "03 02 01"},
    {"tag.set_password", "03 02 01"},
    {"tag.lock", "06 02 01"},
    {"tag.commission", "03 06 02 01"},
    {"tag.find", "01 02"},
    {"tag.kill", "05 02 01"},
    {0},
};

const struct driver uhfreader18_driver = {
    .name = "uhfreader18",
    .title = "Chafon UHFReader18 family",
    .transports = TRANSPORT_SERIAL | TRANSPORT_TCP,
    .abilities = DRIVER_STREAM_IS_STORED,
    .bauds = d840_bauds,
    .addressing = {.used = true,
                   .public_address = D840_PUBLIC_ADDRESS,
                   .max = D840_PUBLIC_ADDRESS - 1},
    .state_size = sizeof(struct d840_state),
    .init = init,
    .scan = d840_scan,
    .encode = d840_encode,
    .decode = d840_decode,
    .max_frame_bytes = SHORT_FRAME_BYTES,
    .max_data_bytes = D840_MAX_DATA_BYTES,
    .identify = d840_identify,
    .take_over = d840_take_over,
    .borrow = d840_borrow,
    .give_back = d840_give_back,
    .own_stream = d840_own_stream,
    .modes = 1 << MODE_POLL | 1 << MODE_STREAM,
    .automatic = MODE_POLL,
    .check_plan = check_plan,
    .prepare = d840_prepare,
    .round = poll_round,
    .stream_start = uhfreader18_stream_start,
    .stream_stop = d840_stream_stop,
    .stream_check = d840_stream_check,
    .settings = uhfreader18_settings,
    .tag_access = &uhfreader18_tag_access,
    .before_raw = d840_before_raw,
    .exchange = d840_exchange,
    .operations = operations,
    .common_codes = common_codes,
};

static void init_188(void *state, const struct value *options) {
    (void)options;
    struct d840_state *self = state;
    self->dialect = DIALECT_UHFREADER188;
}

/* The request has no target, and the automatic mode no session. */
static enum session_use session_use_188(const struct inventory_plan *plan) {
    return plan->mode == MODE_STREAM ? SESSION_UNUSED : SESSION_TARGET_A;
}

static enum status poll_round_188(struct reader *reader, const struct inventory_plan *plan,
                                  struct error *error) {
    (void)plan;
    const struct value *settings = reader_settings(reader);
    return d840_list_tags(reader, D840_INVENTORY,
                          BYTES((uint8_t)value_int(settings, "q", D840_DEFAULT_Q),
                                (uint8_t)value_int(settings, "session", 0)),
                          error);
}

static const struct operation *const operations_188[] = {
    uhfreader188_inventory_operations,
    uhfreader188_automatic_operations,
    uhfreader188_tag_operations,
    uhfreader188_reader_operations,
    NULL,
};

const struct driver uhfreader188_driver = {
    .name = "uhfreader188",
    .title = "Chafon UHFReader188 family",
    .transports = TRANSPORT_SERIAL | TRANSPORT_TCP,
    .abilities = DRIVER_STREAM_IS_STORED,
    .bauds = d840_bauds,
    .addressing = {.used = true,
                   .public_address = D840_PUBLIC_ADDRESS,
                   .max = D840_PUBLIC_ADDRESS - 1},
    .state_size = sizeof(struct d840_state),
    .init = init_188,
    .scan = d840_scan,
    .encode = d840_encode,
    .decode = d840_decode,
    .max_frame_bytes = SHORT_FRAME_BYTES,
    .max_data_bytes = D840_MAX_DATA_BYTES,
    .identify = d840_identify,
    .take_over = d840_take_over,
    .borrow = d840_borrow,
    .give_back = d840_give_back,
    .own_stream = d840_own_stream,
    .modes = 1 << MODE_POLL | 1 << MODE_STREAM,
    .automatic = MODE_POLL,
    .check_plan = check_plan,
    .session_use = session_use_188,
    .prepare = d840_prepare,
    .round = poll_round_188,
    .stream_start = uhfreader18_stream_start,
    .stream_stop = d840_stream_stop,
    .stream_check = d840_stream_check,
    .settings = uhfreader188_settings,
    .tag_access = &uhfreader18_tag_access,
    .before_raw = d840_before_raw,
    .exchange = d840_exchange,
    .operations = operations_188,
    .common_codes = common_codes,
};
