/* Identification, which also learns the framing, and the driver's table. */
#include "base/text.h"
#include "readers/qr4431/protocol.h"

#include <stdio.h>

/* Detection tries only the first two variants, one for each meaning of Len: a reader that
 * reports a bad CRC answers one of them. The rest, for firmware that stays silent, are tried
 * only when the configuration names this driver. */
#define QUICK_PROBES 2
#define PROBE_MS 150

static enum status report_wrong_options(const struct qr4431_state *qr, struct error *error) {
    struct value *seen = value_new_record();
    qr4431_describe_variant(qr->forbidden_match, seen);
    error_set(error, STATUS_UNSUPPORTED,
              "the reader frames its replies with crc %s, crc_from %s and length_counts_itself %s: "
              "correct the reader's options, or remove them",
              value_text(seen, "crc", ""), value_text(seen, "crc_from", ""),
              value_bool(seen, "length_counts_itself", false) ? "true" : "false");
    value_free(seen);
    return error->code;
}

/* Sends 0A in one variant after another. Any reply, even a late one, teaches the framer the
 * variant, so only the last probe waits the full time. */
static enum status probe(struct reader *reader, struct frame *reply, struct error *error) {
    struct qr4431_state *qr = reader_state(reader);
    int left = reader_config(reader)->driver ? QR4431_VARIANTS : QUICK_PROBES;
    qr->forbidden_match = 0;
    for (uint32_t untried = qr->permitted;;) {
        uint32_t known = qr->learned;
        qr->guess = (unsigned)__builtin_ctz(untried);
        untried &= untried - 1;
        bool is_last = --left == 0 || untried == 0;
        enum status status = reader_request(reader, QR4431_GET_INFO, NO_BYTES,
                                            is_last ? DEFAULT_REPLY_MS : PROBE_MS, reply, error);
        if (status != STATUS_TIMEOUT)
            return status;
        if (qr->forbidden_match)
            return report_wrong_options(qr, error);
        qr->learned &= ~known;
        if (is_last)
            return status;
    }
}

static enum status identify(struct reader *reader, struct reader_identity *identity,
                            struct error *error) {
    struct frame reply;
    enum status status = probe(reader, &reply, error);
    /* Ask again in the learned variant. Twice, since one reply can fit two variants by chance. */
    for (int again = 0; again < 2; again++)
        if (status == STATUS_OK && qr4431_status_code(reply.data) == QR4431_BAD_CRC)
            status =
                reader_request(reader, QR4431_GET_INFO, NO_BYTES, DEFAULT_REPLY_MS, &reply, error);
    if (status != STATUS_OK)
        return status;
    if (qr4431_status_code(reply.data) == QR4431_BAD_CRC)
        return error_set(
            error, STATUS_UNSUPPORTED,
            "the reader answers as a QR4431 does, but refuses requests that are framed "
            "like its replies: please report this with a --trace");
    text_set(identity->model, sizeof identity->model, "QR4431");
    snprintf(identity->firmware, sizeof identity->firmware, "%u.%u", reply.data.data[1],
             reply.data.data[2]);
    if (reply.data.data[0] != 0)
        sink_event(reader_sink(reader),
                   (struct reader_event){EVENT_ERROR, reply.data.data[0],
                                         .message = "the reader failed its self-test"});
    return STATUS_OK;
}

static enum status take_over(struct reader *reader, struct reader_identity *identity,
                             struct error *error) {
    (void)identity;
    /* An older state file may note the region as kept, which would stop it from being sent. */
    reader_forget_settings(reader);
    reader_begin_extras(reader);
    return reader_end_extras(reader, qr4431_reset_select(reader, error));
}

static enum status exchange(struct reader *reader, const struct operation *operation,
                            struct bytes data, struct bytes *payload, struct error *error) {
    return qr4431_request(reader, operation_code(operation), data, DEFAULT_REPLY_MS, payload,
                          error);
}

static const int bauds[] = {115200, 0};
static const struct operation *const operations[] = {qr4431_operations, NULL};

static const struct common_codes common_codes[] = {
    {"reader.info", "0A"},
    {"inventory.start", "01 06 07"},
    {"inventory.once", "01 06 07"},
    {"settings.set", "08 01"},
    {"tag.read", "02 01 06 07"},
    {"tag.write", "03 01 02 06 07"},
    {"tag.erase", "03 01 02 06 07"},
    {"tag.write_epc", "03 01 02 06 07"},
    {"tag.set_password", "03 01 02 06 07"},
    {"tag.lock", "04 01 02 06 07"},
    {"tag.commission", "03 04 01 02 06 07"},
    {"tag.find", "01 06 07"},
    {"tag.kill", "09 01 02 06 07"},
    {0},
};

const struct driver qr4431_driver = {
    .name = "qr4431",
    .title = "Quanray QR4431",
    .transports = TRANSPORT_SERIAL | TRANSPORT_TCP,
    .bauds = bauds,
    .options = qr4431_options,
    .state_size = sizeof(struct qr4431_state),
    .init = qr4431_init,
    .scan = qr4431_scan,
    .encode = qr4431_encode,
    .decode = qr4431_decode,
    .max_frame_bytes = SHORT_FRAME_BYTES,
    .max_data_bytes = QR4431_MAX_DATA_BYTES,
    .identify = identify,
    .take_over = take_over,
    .modes = 1U << MODE_POLL,
    .automatic = MODE_POLL,
    .check_plan = qr4431_check_plan,
    .session_use = qr4431_session_use,
    .prepare = qr4431_prepare,
    .round = qr4431_round,
    .settings = qr4431_settings,
    .tag_access = &qr4431_tag_access,
    .exchange = exchange,
    .operations = operations,
    .common_codes = common_codes,
};
