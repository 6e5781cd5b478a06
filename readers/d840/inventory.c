#include "readers/d840/inventory.h"

#define FIRST_ANTENNA_CODE 0x80
#define UNLIMITED_SCAN_MS 30000
#define STATISTICS_MS 300
#define MIXED_ATTEMPTS 2

enum status d840_check_plan(const struct inventory_plan *plan, struct error *error) {
    bool reads_along = plan->tid || plan->read.words > 0;
    if (plan->protocol == PROTOCOL_GB)
        return error_set(error, STATUS_UNSUPPORTED, "d840 reads Gen2 and 6B tags, not GB");
    if (plan->protocol == PROTOCOL_6B &&
        (reads_along || plan->select.bits > 0 || plan->mode == MODE_BUFFER))
        return error_set(error, STATUS_UNSUPPORTED,
                         "d840 polls or streams 6B tags, with no mask and nothing read along");
    if (reads_along && plan->mode != MODE_POLL)
        return error_set(error, STATUS_UNSUPPORTED,
                         "d840 reads the TID or memory along with the EPC only in poll mode");
    if (plan->tid && plan->read.words > 0)
        return error_set(error, STATUS_UNSUPPORTED,
                         "d840 reads either the TID or other memory along with the EPC, not both");
    if (plan->read.words > D840_MAX_READ_WORDS || plan->read.word > UINT16_MAX)
        return error_set(error, STATUS_UNSUPPORTED,
                         "d840 reads up to %d words along, from word 0 to %d", D840_MAX_READ_WORDS,
                         UINT16_MAX);
    const struct tag_mask *mask = &plan->select;
    if (mask->bits > 0 && (mask->bank == BANK_RESERVED || mask->bit > D840_MAX_MASK_BIT ||
                           mask->bits > MAX_MASK_BITS))
        return error_set(error, STATUS_UNSUPPORTED,
                         "a d840 mask has up to %d bits, from bit 0 to %d of epc, tid or user",
                         MAX_MASK_BITS, D840_MAX_MASK_BIT);
    return STATUS_OK;
}

struct d840_query d840_query_of(struct reader *reader, const struct inventory_plan *plan) {
    const struct value *settings = reader_settings(reader);
    const struct value *options = reader_config(reader)->options;
    struct d840_query query = {
        .code = plan->mode == MODE_BUFFER ? D840_INVENTORY_BUFFERED : D840_INVENTORY,
        .q = (unsigned)value_int(settings, "q", D840_DEFAULT_Q),
        .session = (unsigned)value_int(settings, "session", 0),
        .mask = plan->select,
        .read = plan->read,
        .scan_time_ms = (int)value_int(options, "scan_time_ms", D840_DEFAULT_SCAN_MS),
    };
    if (plan->tid && value_bool(options, "fast_id", false)) {
        query.flags |= D840_FAST_ID;
    } else if (plan->tid) {
        query.read = (struct read_along){
            .bank = BANK_TID,
            .words = (unsigned)value_int(options, "tid_words", D840_DEFAULT_TID_WORDS),
        };
        query.read_is_tid = true;
    }
    if (query.read.words > 0)
        query.code = D840_INVENTORY_MIXED;
    else if (value_bool(options, "special_strategy", false))
        query.flags |= D840_SPECIAL_STRATEGY;
    return query;
}

void d840_add_query(struct buffer *out, const struct d840_query *query) {
    buffer_add_u8(out, query->flags | query->q);
    buffer_add_u8(out, query->session);
    if (query->mask.bits > 0)
        d840_add_mask(out, &query->mask);
    if (query->tid_words > 0) {
        buffer_add_u8(out, query->tid_word);
        buffer_add_u8(out, query->tid_words);
    }
    if (query->read.words > 0) {
        buffer_add_u8(out, query->read.bank);
        buffer_add_big(out, query->read.word, 2);
        buffer_add_u8(out, query->read.words);
        buffer_add_big(out, query->read.password, 4);
    }
    if (query->antenna > 0) {
        buffer_add_u8(out, query->target_b);
        buffer_add_u8(out, FIRST_ANTENNA_CODE + (unsigned)query->antenna - 1);
        buffer_add_u8(out, (unsigned)query->scan_time_ms / D840_TIME_STEP_MS);
    }
}

/* How long the reader may be silent when it goes by its own scan time and antennas. */
static int own_scan_timeout_ms(const struct d840_info *info) {
    if (info->scan_time_ms == 0)
        return UNLIMITED_SCAN_MS;
    return info->scan_time_ms * __builtin_popcount(info->antennas) + DEFAULT_REPLY_MS;
}

static void put_statistics(const struct frame *frame, struct value *result) {
    struct cursor cursor = cursor_over(bytes_slice(frame->data, 2, frame->data.size));
    uint16_t rate = cursor_u16(&cursor);
    uint32_t reads = cursor_u32(&cursor);
    if (!result || cursor.overrun)
        return;
    value_put_int(result, "reads_per_s", rate);
    value_put_int(result, "reads", reads);
}

/* Awaits the frame that ends a list. Statistics may come before it. */
static enum status await_end(struct reader *reader, uint8_t code, int timeout_ms,
                             struct value *result, struct bytes *payload, struct error *error) {
    struct frame reply;
    /* Up to two statistics frames come first: a late one of the last round, and this round's. */
    for (int statistics = 0; statistics <= 2; statistics++) {
        if (reader_await(reader, code, timeout_ms, &reply, error)) {
            d840_release_held_tag(reader_state(reader), reader_sink(reader));
            return error->code;
        }
        if (reply.data.data[0] != D840_STATISTICS)
            break;
        put_statistics(&reply, result);
    }
    const struct d840_state *state = reader_state(reader);
    if (reply.data.data[0] == D840_BAD_LENGTH && state->info.is_uhfreader188 &&
        state->dialect != DIALECT_UHFREADER188)
        return error_vendor(error, STATUS_UNSUPPORTED, D840_BAD_LENGTH,
                            "this reader is a UHFReader188, which has another form of command "
                            "0x%02X: use the driver uhfreader188",
                            code);
    enum status status = d840_check_reply(&reply, payload, error);
    return status == STATUS_NO_TAG ? STATUS_OK : status;
}

enum status d840_list_tags(struct reader *reader, uint8_t code, struct bytes data,
                           struct error *error) {
    struct d840_state *state = reader_state(reader);
    int timeout_ms =
        code == D840_READ_BUFFER ? DEFAULT_REPLY_MS : own_scan_timeout_ms(&state->info);
    if (d840_send(reader, code, data, error))
        return error->code;
    return await_end(reader, code, timeout_ms, NULL, NULL, error);
}

static enum status send_query(struct reader *reader, const struct d840_query *query,
                              struct error *error) {
    struct d840_state *state = reader_state(reader);
    struct buffer data = {0};
    d840_add_query(&data, query);
    enum status status = d840_send(reader, query->code, buffer_bytes(&data), error);
    buffer_free(&data);
    state->mixed_data_is_tid = query->read_is_tid;
    if (query->code == D840_INVENTORY_BUFFERED)
        state->buffers_tids = query->tid_words > 0;
    else
        state->lists_tids = query->tid_words > 0;
    return status;
}

static enum status try_query(struct reader *reader, const struct d840_query *query,
                             struct value *result, struct error *error) {
    const struct d840_state *state = reader_state(reader);
    int timeout_ms = query->antenna > 0 ? query->scan_time_ms + DEFAULT_REPLY_MS
                                        : own_scan_timeout_ms(&state->info);
    struct bytes payload = NO_BYTES;
    if (send_query(reader, query, error) ||
        await_end(reader, query->code, timeout_ms, result, &payload, error))
        return error->code;
    if (result && query->code == D840_INVENTORY_BUFFERED) {
        struct cursor cursor = cursor_over(payload);
        value_put_int(result, "buffered_tags", cursor_u16(&cursor));
        value_put_int(result, "reads", cursor_u16(&cursor));
    }
    struct frame late;
    if ((query->flags & D840_WITH_STATISTICS) && !value_get(result, "reads") &&
        reader_await(reader, query->code, STATISTICS_MS, &late, error) == STATUS_OK &&
        late.data.data[0] == D840_STATISTICS)
        put_statistics(&late, result);
    return STATUS_OK;
}

/* Firmware without the mixed inventory refuses it or ignores it. A bad line can do either to one
 * request, so the command is lacking only if it fails twice while the reader still answers. */
enum status d840_run_query(struct reader *reader, const struct d840_query *query,
                           struct value *result, struct error *error) {
    struct d840_state *state = reader_state(reader);
    if (query->code != D840_INVENTORY_MIXED || state->has_mixed_inventory)
        return try_query(reader, query, result, error);
    for (int attempt = 0; attempt < MIXED_ATTEMPTS && !state->lacks_mixed_inventory; attempt++) {
        enum status status = try_query(reader, query, result, error);
        if (state->has_mixed_inventory ||
            (status != STATUS_UNSUPPORTED && status != STATUS_TIMEOUT))
            return status;
        if (status == STATUS_TIMEOUT && d840_read_info(reader, error))
            return error->code;
    }
    state->lacks_mixed_inventory = true;
    return d840_lacks(D840_INVENTORY_MIXED, "lists tags with their memory", error);
}

enum status d840_each_antenna(struct reader *reader, struct d840_query query,
                              enum status (*step)(struct reader *reader,
                                                  const struct d840_query *query, void *context,
                                                  struct error *error),
                              void *context, struct error *error) {
    const struct d840_state *state = reader_state(reader);
    bool any_connected = false;
    for (query.antenna = 1; query.antenna <= D840_ANTENNAS; query.antenna++) {
        if (!(state->info.antennas & 1U << (query.antenna - 1)))
            continue;
        enum status status = step(reader, &query, context, error);
        if (status == STATUS_OK && query.then_target_b) {
            struct d840_query for_b = query;
            for_b.target_b = true;
            status = step(reader, &for_b, context, error);
        }
        if (status != STATUS_OK && status != STATUS_ANTENNA_ERROR)
            return status;
        any_connected |= status == STATUS_OK;
        sink_event(reader_sink(reader), (struct reader_event){.type = EVENT_ANTENNA,
                                                              .number = query.antenna,
                                                              .state = status == STATUS_OK});
    }
    return any_connected ? STATUS_OK
                         : error_vendor(error, STATUS_ANTENNA_ERROR, D840_NO_ANTENNA,
                                        "none of the antennas in use is connected");
}

enum status d840_prepare(struct reader *reader, const struct inventory_plan *plan,
                         struct error *error) {
    const struct d840_state *state = reader_state(reader);
    if (d840_read_info(reader, error))
        return error->code;
    if (plan->protocol == PROTOCOL_6B && !state->info.has_6b)
        return d840_lacks(D840_6B_INVENTORY, "lists ISO 18000-6B tags", error);
    return plan->mode == MODE_BUFFER ? d840_prepare_buffer(reader, error) : STATUS_OK;
}

static enum status poll_antenna(struct reader *reader, const struct d840_query *query,
                                void *context, struct error *error) {
    (void)context;
    return d840_run_query(reader, query, NULL, error);
}

enum status d840_round(struct reader *reader, const struct inventory_plan *plan,
                       struct error *error) {
    const struct d840_state *state = reader_state(reader);
    if (plan->protocol == PROTOCOL_6B) {
        /* "Equal", with no byte to compare, holds for every tag. */
        const uint8_t every_tag[3 + D840_UID_BYTES] = {0};
        return d840_list_tags(reader, D840_6B_INVENTORY,
                              (struct bytes){every_tag, sizeof every_tag}, error);
    }
    struct d840_query query = d840_query_of(reader, plan);
    int target = choice_code(target_choices, reader_settings(reader), "target", TARGET_A);
    query.target_b = target == TARGET_B;
    query.then_target_b = target == TARGET_AB;
    enum status status = d840_each_antenna(
        reader, query, plan->mode == MODE_BUFFER ? d840_buffer_antenna : poll_antenna, NULL, error);
    if (query.code != D840_INVENTORY_MIXED || !state->lacks_mixed_inventory)
        return status;
    /* In one list, a tag that answered both targets would pass for two. */
    query.then_target_b = false;
    status = d840_list_then_read(reader, &query, error);
    query.target_b = true;
    return status || target != TARGET_AB ? status : d840_list_then_read(reader, &query, error);
}

/* The parameters of the automatic mode have no target. */
enum session_use d840_session_use(const struct inventory_plan *plan) {
    return plan->mode == MODE_STREAM ? SESSION_TARGET_A : SESSION_ANY_TARGET;
}
