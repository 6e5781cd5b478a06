/* The timed read, whose request also describes a stream:
 *
 *     22 [88] option, flags, ms, [off ms], [metadata], [statistics], [select], [embedded command]
 */
#include "base/clock.h"
#include "simulator/mercury/state.h"

#define TIMED_READ 0x22
#define SELECT_ON_EPC 1
#define WHOLE_ID_BITS 96
#define KNOWN_FLAGS                                                                                \
    (MERCURY_SEARCH_LIST | MERCURY_SEARCH_EMBEDDED | MERCURY_SEARCH_STREAM |                       \
     MERCURY_SEARCH_LONG_COUNT | MERCURY_SEARCH_STATISTICS | MERCURY_SEARCH_ON_PIN |               \
     MERCURY_SEARCH_OFF_TIME)

int sim_mercury_parse_search_tail(const struct sim_reader *reader, struct cursor *data,
                                  struct sim_mercury_search *search) {
    int status = sim_mercury_take_selects(data, &search->selection, true);
    if (status)
        return status;
    if (search->flags & MERCURY_SEARCH_EMBEDDED) {
        uint8_t commands = cursor_u8(data);
        uint8_t size = cursor_u8(data);
        uint8_t opcode = cursor_u8(data);
        struct cursor command = cursor_over(cursor_take(data, size));
        if (data->overrun)
            return MERCURY_WRONG_LENGTH;
        struct sim_mercury_access *embedded = &search->embedded;
        status = sim_mercury_parse_access(reader, opcode, &command, embedded);
        if (status)
            return status;
        if (commands != 1 || embedded->selection.option & MERCURY_SELECT_FORM)
            return MERCURY_BAD_VALUE;
        if (2 * embedded->words > MERCURY_MAX_EMBEDDED_BYTES)
            return MERCURY_TOO_MUCH_DATA;
        if (!embedded->selection.password) /* a lock or a kill has its own */
            embedded->selection.password = search->selection.password;
    }
    if (!cursor_is_done(data))
        return MERCURY_WRONG_LENGTH;
    unsigned antennas = search->flags & MERCURY_SEARCH_LIST;
    if ((antennas && antennas != MERCURY_SEARCH_LIST) ||
        !sim_mercury_knows_metadata(reader, search->metadata))
        return MERCURY_BAD_VALUE;
    return MERCURY_OK;
}

int sim_mercury_parse_search(const struct sim_reader *reader, struct cursor *data,
                             struct sim_mercury_search *search) {
    *search = (struct sim_mercury_search){0};
    if (data->rest.size == 2 && sim_mercury_is(reader, MERCURY_M6E)) {
        search->is_bare = true;
        search->on_ms = cursor_u16(data);
        return MERCURY_OK;
    }
    int status = sim_mercury_take_option(data, &search->selection);
    if (status)
        return status;
    search->flags = cursor_u16(data);
    search->on_ms = cursor_u16(data);
    if (search->flags & MERCURY_SEARCH_OFF_TIME)
        search->off_ms = cursor_u16(data);
    if (search->selection.option & MERCURY_HAS_METADATA)
        search->metadata = cursor_u16(data);
    if (search->flags & MERCURY_SEARCH_STATISTICS)
        cursor_u16(data);
    status = sim_mercury_parse_search_tail(reader, data, search);
    return !status && search->flags & ~KNOWN_FLAGS ? MERCURY_BAD_VALUE : status;
}

struct sim_query sim_mercury_search_query(struct sim_reader *reader) {
    const struct sim_mercury *mercury = reader->state;
    const struct sim_mercury_settings *settings = &mercury->settings;
    /* A Silion was seen to search its list without being told to. */
    bool uses_list =
        mercury->search.flags & MERCURY_SEARCH_LIST || sim_mercury_is(reader, MERCURY_SILION);
    unsigned antennas = uses_list ? 0 : 1U << (settings->access_antenna - 1);
    for (size_t i = 0; i < settings->search_count && uses_list; i++)
        antennas |= 1U << (settings->search_list[i] - 1);
    return sim_mercury_query(reader, &mercury->search.selection, antennas);
}

struct sim_mercury_record sim_mercury_take_read(struct sim_reader *reader,
                                                const struct sim_read *read) {
    struct sim_mercury_search *search = &((struct sim_mercury *)reader->state)->search;
    struct sim_mercury_record record = sim_mercury_record_of(reader, read);
    if (search->flags & MERCURY_SEARCH_EMBEDDED) {
        struct bytes words;
        record.embedded_status =
            (uint16_t)sim_mercury_access_tag(&search->embedded, read->tag, &words);
        record.data_size = bytes_copy(record.data, sizeof record.data, words);
        search->succeeded += !record.embedded_status;
        search->failed += !!record.embedded_status;
    }
    return record;
}

static void end_timed_read(struct sim_reader *reader, unsigned reads) {
    (void)reads;
    struct sim_mercury *mercury = reader->state;
    const struct sim_mercury_search *search = &mercury->search;
    size_t count = sim_mercury_record_count(reader);
    mercury->activity = MERCURY_IDLE;
    if (!count && !sim_mercury_is(reader, MERCURY_M7E)) {
        sim_mercury_reply(reader, TIMED_READ, MERCURY_NO_TAG, NO_BYTES);
        return;
    }
    struct buffer reply = {0};
    if (search->is_bare) {
        buffer_add_u8(&reply, (unsigned)min_size(count, UINT8_MAX));
    } else {
        unsigned flags = search->flags | (count > UINT8_MAX ? MERCURY_SEARCH_LONG_COUNT : 0U);
        sim_mercury_add_option(&reply, &search->selection);
        buffer_add_big(&reply, flags, 2);
        buffer_add_big(&reply, count, flags & MERCURY_SEARCH_LONG_COUNT ? 4 : 1);
    }
    if (search->flags & MERCURY_SEARCH_EMBEDDED) {
        buffer_add_bytes(&reply, BYTES(1, search->embedded.opcode));
        buffer_add_big(&reply, min_size(search->succeeded, UINT16_MAX), 2);
        buffer_add_big(&reply, min_size(search->failed, UINT16_MAX), 2);
    }
    sim_mercury_reply(reader, TIMED_READ, MERCURY_OK, buffer_bytes(&reply));
    buffer_free(&reply);
}

static void store_read(struct sim_reader *reader, const struct sim_read *read) {
    struct sim_mercury *mercury = reader->state;
    struct sim_mercury_record record = sim_mercury_take_read(reader, read);
    if (sim_mercury_store(reader, &record))
        return;
    sim_round_stop(reader);
    mercury->activity = MERCURY_IDLE;
    sim_mercury_reply(reader, TIMED_READ, MERCURY_BUFFER_FULL, NO_BYTES);
}

/* A select that names one tag is taken for part of a tag command. A shorter mask or an embedded
 * read could as well be inventory. */
static bool serves_tag_command(struct sim_reader *reader) {
    const struct sim_mercury_selection *selection =
        &((const struct sim_mercury *)reader->state)->search.selection;
    return selection->count && selection->selects[0].action == 0 &&
           ((selection->option & MERCURY_SELECT_FORM) == SELECT_ON_EPC ||
            selection->selects[0].mask.bits >= WHOLE_ID_BITS);
}

static bool refuses_form(const struct sim_reader *reader,
                         const struct sim_mercury_selection *selection) {
    bool refuses_short = value_bool(reader->options, "refuses_short_read", false);
    if (!selection->has_prefix)
        return refuses_short && !(selection->option & MERCURY_HAS_METADATA);
    return value_bool(reader->options, "refuses_long_read", false) ||
           (sim_mercury_is(reader, MERCURY_SILION) && !refuses_short);
}

static int start_timed_read(struct sim_reader *reader, uint8_t opcode, struct cursor *data,
                            struct buffer *reply) {
    (void)opcode, (void)reply;
    struct sim_mercury *mercury = reader->state;
    const struct sim_mercury_search *search = &mercury->search;
    int status = sim_mercury_parse_search(reader, data, &mercury->search);
    if (status)
        return status;
    if (refuses_form(reader, &search->selection) ||
        search->flags & (MERCURY_SEARCH_STREAM | MERCURY_SEARCH_ON_PIN))
        return MERCURY_BAD_VALUE;
    struct sim_round round = {sim_mercury_search_query(reader),
                              .duration_ms = (int)max_i64(search->on_ms, 1), .read = store_read,
                              .end = end_timed_read, .ignores_pause = serves_tag_command};
    status = sim_mercury_radio_status(reader, round.query.antennas);
    if (status)
        return status;
    if (sim_mercury_is(reader, MERCURY_SILION))
        sim_mercury_clear_buffer(reader);
    mercury->last_fetch.size = 0;
    mercury->activity = MERCURY_BUSY;
    mercury->began_ms = clock_mono_ms();
    sim_round_start(reader, &round);
    return MERCURY_ANSWERED;
}

const struct sim_mercury_command sim_mercury_search_commands[] = {
    {TIMED_READ, MERCURY_ALL, MERCURY_ANY_SIZE, start_timed_read},
    {0},
};
