/* Inventory and access commands of the simulated RF1y. */
#include "simulator/rf1y/state.h"

#define IDLE_MS 1000
#define MAX_RECORD_HEAD (5 + SIM_MAX_EPC_BYTES + 2)

enum tail {
    NOTHING,
    SPAN,
    SPAN_AND_DATA,
    LOCK_BITS
};
enum style {
    ACCESS,
    FIRST_TAG,
    TIMED,
    CONTINUOUS
};

static const struct command {
    uint8_t code;
    enum style style;
    enum tail tail;
} commands[] = {
    {0x01, FIRST_TAG, NOTHING},    {0x02, TIMED, NOTHING},
    {0x03, ACCESS, SPAN_AND_DATA}, {0x04, ACCESS, SPAN},
    {0x05, ACCESS, LOCK_BITS},     {0x06, ACCESS, NOTHING},
    {0x07, ACCESS, SPAN_AND_DATA}, {0x08, ACCESS, SPAN},
    {0x11, CONTINUOUS, NOTHING},   {0xA1, CONTINUOUS, SPAN},
    {0xA2, TIMED, SPAN},           {0xA3, CONTINUOUS, SPAN_AND_DATA},
    {0xA4, TIMED, SPAN_AND_DATA},  {0},
};

/* A tag of a timed inventory, as its record will be sent. */
struct sighting {
    struct sim_read read;
    struct sim_rf1y_bytes record;
};

static bool parse(const struct command *command, struct bytes data, bool with_mask,
                  struct sim_rf1y_job *job) {
    struct cursor cursor = cursor_over(data);
    *job = (struct sim_rf1y_job){.code = command->code, .duration_ms = cursor_u16(&cursor)};
    if (command->style == ACCESS || command->tail != NOTHING)
        job->password = cursor_u32(&cursor);
    if (with_mask) {
        uint8_t bank = cursor_u8(&cursor);
        uint32_t bit = cursor_u32(&cursor);
        uint8_t bits = cursor_u8(&cursor);
        if (bank < SIM_EPC || bank > SIM_USER)
            return false;
        job->mask = sim_mask_of(bank, bit, bits, cursor_take(&cursor, (bits + 7U) / 8));
    }
    if (command->tail == SPAN || command->tail == SPAN_AND_DATA) {
        job->bank = cursor_u8(&cursor);
        job->word = cursor_u32(&cursor);
        job->words = cursor_u8(&cursor);
    }
    if (command->tail == SPAN_AND_DATA)
        sim_rf1y_keep(&job->data, cursor_take(&cursor, 2 * (size_t)job->words));
    if (command->tail == LOCK_BITS)
        job->lock = (uint32_t)cursor_big(&cursor, 3);
    return cursor_is_done(&cursor) && job->bank < SIM_BANKS;
}

static struct sim_query query_of(const struct sim_rf1y *rf1y, bool one_antenna) {
    struct sim_query query = {.mask = rf1y->job.mask};
    if (one_antenna)
        query.antennas = 1U << (rf1y->settings.access_antenna - 1);
    for (size_t i = 0; !one_antenna && i < rf1y->settings.sequence.size; i++)
        query.antennas |= 1U << (rf1y->settings.sequence.data[i] - 1);
    return query;
}

static int radio_status(const struct sim_reader *reader, const struct sim_query *query) {
    const struct sim_rf1y *rf1y = reader->state;
    if (rf1y->carrier)
        return RF1Y_TRANSMITTER_ON;
    if (reader->overheated)
        return RF1Y_TOO_HOT;
    return query->antennas & ~reader->unconnected ? RF1Y_DONE : RF1Y_NO_ANTENNA;
}

static enum sim_access act(const struct sim_rf1y_job *job, struct sim_tag *tag,
                           struct bytes *read) {
    switch (job->code) {
    case 0x04:
    case 0xA1:
    case 0xA2:
        return sim_tag_read(tag, job->password, job->bank, job->word, job->words, read);
    case 0x03:
    case 0x07:
    case 0xA3:
    case 0xA4:
        return sim_tag_write(tag, job->password, job->bank, job->word,
                             (struct bytes){job->data.data, job->data.size});
    case 0x05:
        return sim_tag_lock_payload(tag, job->password, job->lock);
    case 0x06:
        return sim_tag_kill(tag, job->password);
    case 0x08:
        return sim_tag_erase(tag, job->password, job->bank, job->word, job->words);
    default:
        return SIM_ACCESS_OK;
    }
}

static int access_first_tag(struct sim_reader *reader, const struct sim_query *query,
                            struct buffer *reply) {
    const struct sim_rf1y *rf1y = reader->state;
    struct sim_read read = {0};
    struct bytes words = NO_BYTES;
    if (!sim_next_tag(reader, query, &read))
        return RF1Y_NO_TAG;
    switch (act(&rf1y->job, read.tag, &words)) {
    case SIM_ACCESS_OK:
        buffer_add_bytes(reply, words);
        return words.size > RF1Y_MAX_REPLY_DATA ? RF1Y_TOO_MUCH_DATA : RF1Y_DONE;
    case SIM_MEMORY_LOCKED:
        return RF1Y_LOCKED;
    case SIM_MEMORY_OVERRUN:
        return RF1Y_OVERRUN;
    default:
        return rf1y->job.code == 0x06 ? RF1Y_WRONG_KILL_PASSWORD : RF1Y_TAG_FAILED;
    }
}

/* Does the job's read or write on the tag. False if the tag is not to be reported. */
static bool make_record(struct sim_reader *reader, const struct sim_read *read,
                        struct sim_rf1y_bytes *record) {
    const struct sim_rf1y_job *job = &((struct sim_rf1y *)reader->state)->job;
    bool reads = job->code == 0xA1 || job->code == 0xA2;
    struct buffer out = {0};
    struct bytes words = NO_BYTES;
    buffer_add_bytes(&out, BYTES(1, (uint8_t)read->rssi_dbm, (uint8_t)read->antenna));
    buffer_add_big(&out, job->code == 0x01 ? 0 : sim_tag_pc(read->tag), 2);
    buffer_add_bytes(&out, sim_tag_epc(read->tag));
    bool done = act(job, read->tag, &words) == SIM_ACCESS_OK &&
                words.size < RF1Y_MAX_REPLY_DATA - MAX_RECORD_HEAD;
    if (reads) {
        buffer_add_big(&out, done ? words.size * 8 : 0, 2);
        buffer_add_bytes(&out, done ? words : NO_BYTES);
    }
    sim_rf1y_keep(record, buffer_bytes(&out));
    buffer_free(&out);
    return done || (reads && value_bool(reader->options, "lists_failed_reads", false));
}

static void send_idle(struct sim_reader *reader) {
    struct sim_query query = query_of(reader->state, false);
    int status = radio_status(reader, &query);
    sim_rf1y_reply(reader, 0x01, status == RF1Y_DONE ? RF1Y_NO_TAG : status, NO_BYTES);
    sim_after(reader, IDLE_MS, send_idle);
}

static void stop_streaming(struct sim_reader *reader) {
    struct sim_rf1y *rf1y = reader->state;
    rf1y->streaming = false;
    sim_round_stop(reader);
    sim_cancel(reader, send_idle);
}

static void send_read(struct sim_reader *reader, const struct sim_read *read) {
    const struct sim_rf1y *rf1y = reader->state;
    struct sim_rf1y_bytes record;
    if (reader->overheated || !make_record(reader, read, &record))
        return;
    sim_note_read(reader, read, 1);
    sim_rf1y_reply(reader, rf1y->job.code == 0x11 ? 0x01 : rf1y->job.code, RF1Y_DONE,
                   (struct bytes){record.data, record.size});
    if (rf1y->streaming) {
        sim_after(reader, IDLE_MS, send_idle);
    } else {
        sim_round_stop(reader);
        sim_rf1y_finish(reader, true);
    }
}

/* Reads of one tag on one antenna add up in one record, as far as its count byte goes. */
static void keep_read(struct sim_reader *reader, const struct sim_read *read) {
    struct sim_rf1y *rf1y = reader->state;
    struct sighting *seen = (struct sighting *)(void *)rf1y->seen.data;
    for (size_t i = 0; i < rf1y->seen.size / sizeof *seen; i++) {
        if (seen[i].read.tag == read->tag && seen[i].read.antenna == read->antenna) {
            if (seen[i].record.data[0] < UINT8_MAX)
                seen[i].record.data[0]++;
            return;
        }
    }
    struct sighting sighting = {.read = *read};
    if (make_record(reader, read, &sighting.record))
        buffer_add(&rf1y->seen, &sighting, sizeof sighting);
}

static void send_list(struct sim_reader *reader) {
    struct sim_rf1y *rf1y = reader->state;
    const struct sighting *seen = (const struct sighting *)(void *)rf1y->seen.data;
    size_t count = rf1y->seen.size / sizeof *seen;
    for (size_t next = 0; next < count;) {
        struct buffer data = {0};
        buffer_add_u8(&data, 0);
        for (; next < count && data.size + seen[next].record.size <= RF1Y_MAX_REPLY_DATA; next++) {
            data.data[0]++;
            buffer_add(&data, seen[next].record.data, seen[next].record.size);
            sim_note_read(reader, &seen[next].read, seen[next].record.data[0]);
        }
        sim_rf1y_reply(reader, rf1y->job.code, RF1Y_DONE, buffer_bytes(&data));
        buffer_free(&data);
    }
}

static void end_round(struct sim_reader *reader, unsigned reads) {
    (void)reads;
    struct sim_rf1y *rf1y = reader->state;
    if (rf1y->streaming) {
        stop_streaming(reader);
        return;
    }
    bool found = rf1y->seen.size > 0;
    if (found)
        send_list(reader);
    else
        sim_rf1y_reply(reader, rf1y->job.code, RF1Y_NO_TAG, NO_BYTES);
    sim_rf1y_finish(reader, found);
}

static int start(struct sim_reader *reader, enum style style, struct buffer *reply) {
    struct sim_rf1y *rf1y = reader->state;
    struct sim_round round = {
        .query = query_of(rf1y, style == ACCESS || style == FIRST_TAG),
        .duration_ms = rf1y->job.duration_ms,
        .passes = rf1y->job.duration_ms == 0 && style != CONTINUOUS ? 1 : 0,
        .read = style == TIMED ? keep_read : send_read,
        .end = end_round,
    };
    int status = radio_status(reader, &round.query);
    if (status != RF1Y_DONE)
        return status;
    if (style == ACCESS)
        return access_first_tag(reader, &round.query, reply);
    rf1y->seen.size = 0;
    rf1y->streaming = style == CONTINUOUS;
    rf1y->busy = !rf1y->streaming;
    if (rf1y->streaming)
        sim_after(reader, IDLE_MS, send_idle);
    sim_round_start(reader, &round);
    return rf1y->streaming ? RF1Y_DONE : RF1Y_ANSWERED;
}

int sim_rf1y_run_tags(struct sim_reader *reader, uint8_t code, struct bytes data,
                      struct buffer *reply) {
    struct sim_rf1y *rf1y = reader->state;
    if (code == 0x12) {
        stop_streaming(reader);
        return data.size == 2 ? RF1Y_DONE : RF1Y_WRONG_LENGTH;
    }
    const struct command *command = commands;
    while (command->code != 0 && command->code != code)
        command++;
    if (command->code == 0)
        return RF1Y_WRONG_CODE;
    bool bare = command->style != ACCESS && parse(command, data, false, &rf1y->job);
    if (!bare && !parse(command, data, true, &rf1y->job))
        return RF1Y_WRONG_LENGTH;
    return start(reader, command->style, reply);
}
