#include "readers/mu/driver.h"

#include "readers/a0/frame.h"
#include "readers/mu/access.h"
#include "readers/mu/inventory.h"
#include "readers/mu/operations.h"
#include "readers/mu/pins.h"
#include "readers/mu/profile.h"
#include "readers/mu/settings.h"
#include "readers/mu/tags.h"

#include <stdio.h>

#define VERSION_BYTES 3 /* an r600 answers with two */
#define DEFAULT_TID_WORDS 6

static const struct param options[] = {
    {"tid_words", PARAM_INT,
     "How much of each TID `inventory.tid` reads. A tag that has less is not reported", .min = 1,
     .max = MAX_TID_BYTES / 2, .fallback = "6"},
    {"pin_command", PARAM_CHOICE,
     "Whether command 61 takes all four levels, or a single pin and its level; learnt if absent",
     .choices = mu_pin_command_choices, .optional = true},
    {0},
};

static void init(void *state, const struct value *given) {
    ((struct mu_state *)state)->tid_words =
        (unsigned)value_int(given, "tid_words", DEFAULT_TID_WORDS);
}

static enum status read_version(struct reader *reader, struct reader_identity *identity,
                                struct error *error) {
    struct frame reply;
    enum status status =
        reader_request(reader, MU_GET_VERSION, NO_BYTES, DEFAULT_REPLY_MS, &reply, error);
    if (status != STATUS_OK)
        return status;
    if (reply.data.size != VERSION_BYTES)
        return error_set(error, STATUS_UNSUPPORTED,
                         "its version has %zu bytes, where a mu reader's has 3 and an r600's 2",
                         reply.data.size);
    const uint8_t *version = reply.data.data;
    snprintf(identity->firmware, sizeof identity->firmware, "%d.%d", version[0], version[1]);
    snprintf(identity->model, sizeof identity->model, "U%d", version[2]);
    return STATUS_OK;
}

/* A streaming reader may ignore every command but stop. Its tag frames, which differ from an
 * r600's, then identify it, and take_over() reads the version after stopping it. */
static enum status identify(struct reader *reader, struct reader_identity *identity,
                            struct error *error) {
    const struct mu_progress *progress = &((struct mu_state *)reader_state(reader))->progress;
    unsigned reads = progress->reads;
    enum status status = read_version(reader, identity, error);
    return status == STATUS_TIMEOUT && progress->reads != reads ? STATUS_OK : status;
}

/* A leftover selection is not cleared: inventory and tag operations set their own. */
static enum status take_over(struct reader *reader, struct reader_identity *identity,
                             struct error *error) {
    int profile;
    enum status status = mu_stop(reader, error);
    if (status == STATUS_OK && !*identity->firmware)
        status = read_version(reader, identity, error);
    if (status != STATUS_OK)
        return status;
    reader_begin_extras(reader);
    return reader_end_extras(reader, mu_get_profile(reader, &profile, error));
}

static const struct operation *const operations[] = {
    mu_reader_operations, mu_radio_operations,    mu_inventory_operations,
    mu_tag_operations,    mu_firmware_operations, NULL,
};

static const struct common_codes common_codes[] = {
    {"reader.info", "72"},
    {"reader.reboot", "70"},
    {"inventory.start", "8A 89 80 8C 90 92 93"},
    {"inventory.stop", "8C"},
    {"inventory.once", "8A 89 8C"},
    {"settings.get", "5A 6A 75 77 79"},
    {"settings.set", "5B 5E 5F 66 69 70 74 76 78 7A"},
    {"tag.read", "81 85 86 8D 8E"},
    {"tag.write", "82 81 85 86 8D 8E"},
    {"tag.erase", "82 81 85 86 8D 8E"},
    {"tag.write_epc", "82 81 85 86 8D 8E"},
    {"tag.set_password", "82 81 85 86 8D 8E"},
    {"tag.lock", "83 81 85 86 8D 8E"},
    {"tag.commission", "82 83 81 85 86 8D 8E"},
    {"tag.find", "81 85 86 8D 8E"},
    {"tag.kill", "84 81 85 86 8D 8E"},
    {"gpio.get", "60"},
    {"gpio.set", "61 60"},
    {0},
};

static const int bauds[] = {MU_FACTORY_BAUD, 9600,  57600, 38400, 19200, 230400, 460800, 256000,
                            128000,          76800, 14400, 4800,  2400,  1200,   0};

const struct driver mu_driver = {
    .name = "mu",
    .title = "UCchip UCM60x modules (M and U series)",
    .transports = TRANSPORT_SERIAL | TRANSPORT_TCP,
    .abilities = DRIVER_PINS_SERVE_BOTH_WAYS | DRIVER_MEASURES_DBM,
    .bauds = bauds,
    .addressing = {.used = true, .public_address = MU_PUBLIC_ADDRESS, .min = 0, .max = 255},
    .options = options,
    .state_size = sizeof(struct mu_state),
    .init = init,
    .scan = a0_scan,
    .encode = a0_encode,
    .decode = mu_decode,
    .answers = mu_answers,
    .max_frame_bytes = SHORT_FRAME_BYTES,
    .max_data_bytes = A0_MAX_DATA_BYTES,
    .identify = identify,
    .take_over = take_over,
    .modes = 1 << MODE_POLL | 1 << MODE_STREAM | 1 << MODE_BUFFER,
    .automatic = MODE_POLL, /* it tells which antenna is missing, and needs no stop */
    .check_plan = mu_check_plan,
    .session_use = mu_session_use,
    .prepare = mu_prepare,
    .plan_as_stored = mu_plan_as_stored,
    .fallback_in_use = mu_fallback_in_use,
    .round = mu_round,
    .stream_start = mu_stream_start,
    .stream_stop = mu_stream_stop,
    .settings = mu_settings,
    .input_pins = MU_ALL_PINS,
    .output_pins = MU_ALL_PINS,
    .read_pins = mu_read_pins,
    .write_pin = mu_write_pin,
    .read_temperature = mu_read_temperature,
    .reboot = mu_reboot,
    .tag_access = &mu_tag_access,
    .exchange = mu_exchange,
    .operations = operations,
    .common_codes = common_codes,
};
