/* Polled inventory, and the list of selects that the reader sends before each query.
 *
 * With an empty list the reader sends a select of its own, which puts every tag's S2 flag to B. The
 * lists made here always set the flag that the query asks for, so they work whether or not the
 * reader keeps sending that one too. */
#include "readers/qr4431/protocol.h"

#define DEFAULT_POWER_DBM 26
#define DEFAULT_SESSION 2
#define DEFAULT_Q 4
#define NO_SUCH_ANTENNA 0x0500

static int target_of(struct reader *reader) {
    return choice_code(target_choices, reader_settings(reader), "target", TARGET_B);
}

static uint8_t antennas_of(struct reader *reader) {
    const struct qr4431_state *qr = reader_state(reader);
    unsigned wanted = (unsigned)value_as_bits(value_get(reader_settings(reader), "antennas"), 1);
    if (wanted == 0)
        wanted = qr->connected ? qr->connected : (qr->missing | 1U);
    /* One missing antenna must not fail the command for the others. */
    return (uint8_t)(wanted & qr->connected ? wanted & qr->connected : wanted);
}

struct qr4431_query qr4431_query_of(struct reader *reader, bool writes) {
    const struct value *settings = reader_settings(reader);
    int64_t power = value_as_int(value_at(value_get(settings, "power_dbm"), 0), DEFAULT_POWER_DBM);
    if (writes)
        power = value_as_int(value_at(value_get(settings, "write_power_dbm"), 0), power);
    return (struct qr4431_query){
        .power_dbm = (uint8_t)power,
        .sel = QR4431_SEL_ALL,
        .session = DEFAULT_SESSION,
        .target = TARGET_B,
        .q = (uint8_t)value_int(settings, "q", DEFAULT_Q),
        .antennas = antennas_of(reader),
    };
}

void qr4431_add_query(struct buffer *out, const struct qr4431_query *query) {
    buffer_add_bytes(out,
                     BYTES(query->power_dbm, query->sel, query->session, query->target, query->q));
}

enum status qr4431_reset_select(struct reader *reader, struct error *error) {
    struct qr4431_state *qr = reader_state(reader);
    qr->selects = 0;
    return qr4431_request(reader, QR4431_RESET_SELECT, NO_BYTES, DEFAULT_REPLY_MS, NULL, error);
}

enum status qr4431_add_select(struct reader *reader, uint8_t flag, enum qr4431_select_action action,
                              const struct tag_mask *mask, struct error *error) {
    struct qr4431_state *qr = reader_state(reader);
    struct buffer data = {0};
    buffer_add_bytes(&data, BYTES(flag, (uint8_t)action));
    buffer_add_u8(&data, mask->bits ? mask->bank : BANK_EPC);
    buffer_add_big(&data, mask->bits ? mask->bit : 0, 2);
    buffer_add_u8(&data, mask->bits);
    buffer_add_bytes(&data, bytes_slice(mask->data, 0, (mask->bits + 7) / 8));
    buffer_add_u8(&data, 0); /* no truncation */
    qr->selects++;
    enum status status = qr4431_request(reader, QR4431_ADD_SELECT, buffer_bytes(&data),
                                        DEFAULT_REPLY_MS, NULL, error);
    buffer_free(&data);
    return status;
}

enum status qr4431_take_inventory(struct reader *reader, const struct qr4431_query *query,
                                  struct error *error) {
    struct buffer data = {0};
    qr4431_add_query(&data, query);
    buffer_add_u8(&data, query->antennas);
    enum status status = qr4431_request(reader, QR4431_INVENTORY, buffer_bytes(&data),
                                        QR4431_TAG_REPLY_MS, NULL, error);
    buffer_free(&data);
    return status == STATUS_NO_TAG ? STATUS_OK : status;
}

static void drop_tag(void *context, struct tag_report *report) {
    (void)context, (void)report;
}

/* 0A lists the antennas that are connected. Only an inventory on one of the others tells an empty
 * port from one that the reader lacks. */
enum status qr4431_try_antennas(struct reader *reader, const struct value *wanted,
                                struct error *error) {
    struct qr4431_state *qr = reader_state(reader);
    struct qr4431_query query = qr4431_query_of(reader, false);
    unsigned doubted = (unsigned)value_as_bits(value_get(wanted, "antennas"), 1) &
                       ~(unsigned)(qr->connected | qr->missing | qr->known_ports);
    for (int antenna = 2; antenna <= QR4431_ANTENNAS; antenna++) {
        query.antennas = (uint8_t)antenna_set_of(antenna);
        if (!(doubted & query.antennas))
            continue;
        reader_redirect_tags(reader, &(struct sink){.tag = drop_tag});
        enum status status = qr4431_take_inventory(reader, &query, error);
        reader_redirect_tags(reader, NULL);
        if (status == STATUS_OFFLINE)
            return status;
        if (status == STATUS_ANTENNA_ERROR && error->vendor_code == NO_SUCH_ANTENNA)
            return error_vendor(error, STATUS_INVALID_ARGUMENT, NO_SUCH_ANTENNA,
                                "antenna %d: the reader has no such antenna", antenna);
        if (status != STATUS_TIMEOUT)
            qr->known_ports |= query.antennas;
    }
    return STATUS_OK;
}

enum status qr4431_check_plan(const struct inventory_plan *plan, struct error *error) {
    if (plan->protocol != PROTOCOL_GEN2)
        return error_set(error, STATUS_UNSUPPORTED, "qr4431 reads Gen2 tags only");
    if (plan->tid || plan->read.words > 0)
        return error_set(error, STATUS_UNSUPPORTED,
                         "qr4431 cannot read the TID or other memory during inventory: use "
                         "tag.read");
    if (plan->select.bit > UINT16_MAX)
        return error_set(error, STATUS_UNSUPPORTED, "qr4431 selects from bit %d at the most",
                         UINT16_MAX);
    return STATUS_OK;
}

/* The selects reset the flags before each round, unless the target alternates. */
enum session_use qr4431_session_use(const struct inventory_plan *plan) {
    (void)plan;
    return SESSION_UNUSED;
}

static uint8_t session_of(struct reader *reader) {
    return (uint8_t)value_int(reader_settings(reader), "session", DEFAULT_SESSION);
}

enum status qr4431_get_parameters(struct reader *reader, struct value *current,
                                  struct error *error) {
    (void)error;
    struct qr4431_query query = qr4431_query_of(reader, false);
    value_put_int(current, "power_dbm", query.power_dbm);
    value_put_int(current, "write_power_dbm", qr4431_query_of(reader, true).power_dbm);
    value_put(current, "antennas", value_new_bit_list(query.antennas, 1));
    value_put_int(current, "session", session_of(reader));
    value_put_text(current, "target", choice_name(target_choices, target_of(reader)));
    value_put_int(current, "q", query.q);
    return STATUS_OK;
}

enum status qr4431_prepare(struct reader *reader, const struct inventory_plan *plan,
                           struct error *error) {
    int target = target_of(reader);
    if (plan->select.bits == 0 && session_of(reader) == DEFAULT_SESSION && target == TARGET_B) {
        /* The default query needs no select, and a tag operation's leftover ones hide no tag
         * from it, so a failed reset is ignored. */
        reader_begin_extras(reader);
        return reader_end_extras(reader, qr4431_reset_select(reader, error));
    }
    enum status status = qr4431_reset_select(reader, error);
    if (status == STATUS_OK)
        status =
            qr4431_add_select(reader, QR4431_FLAG_SL, QR4431_ONLY_MATCHING, &plan->select, error);
    if (status == STATUS_OK && target != TARGET_AB)
        status =
            qr4431_add_select(reader, session_of(reader),
                              target == TARGET_A ? QR4431_ONLY_MATCHING : QR4431_ALL_BUT_MATCHING,
                              &(struct tag_mask){0}, error);
    return status;
}

/* The frame that the reader sends when it loses an antenna can be missed. The reply to 0A lists
 * the antennas too, and `decode` reports any change. */
static void ask_for_antennas(struct reader *reader) {
    struct error ignored;
    qr4431_request(reader, QR4431_GET_INFO, NO_BYTES, DEFAULT_REPLY_MS, NULL, &ignored);
}

enum status qr4431_round(struct reader *reader, const struct inventory_plan *plan,
                         struct error *error) {
    struct qr4431_state *qr = reader_state(reader);
    struct qr4431_query query = qr4431_query_of(reader, false);
    query.sel = plan->select.bits > 0 ? QR4431_SEL_SELECTED : QR4431_SEL_ALL;
    query.session = session_of(reader);
    query.target = (uint8_t)target_of(reader);
    if (query.target == TARGET_AB) {
        query.target = qr->target_b_is_next ? TARGET_B : TARGET_A;
        qr->target_b_is_next = !qr->target_b_is_next;
    }
    enum status status = qr4431_take_inventory(reader, &query, error);
    if (status == STATUS_ANTENNA_ERROR ||
        (status == STATUS_OK && !(qr->connected & query.antennas)))
        ask_for_antennas(reader);
    /* Those that the query left out are still missing, though the round did not complain. */
    uint64_t wanted = value_as_bits(value_get(reader_settings(reader), "antennas"), 1);
    for (int antenna = 1; antenna <= QR4431_ANTENNAS; antenna++)
        if (wanted & antenna_set_of(antenna) & ~(unsigned)(query.antennas | qr->connected))
            sink_event(reader_sink(reader),
                       (struct reader_event){.type = EVENT_ANTENNA, .number = antenna});
    return status;
}
