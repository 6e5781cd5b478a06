/* The steps of the common tag operations. An access command names no tag: it takes the first that
 * answers its query, so the list of selects must leave the SL flag on that tag alone. */
#include "readers/core/found_tags.h"
#include "readers/qr4431/protocol.h"

#define STEP_WORDS 32 /* a PC with the longest EPC; the manual gives no limit */
#define TID_WORDS 6
#define SHORT_TID_WORDS 4
#define MEMORY_OVERRUN 0x0403
#define MEMORY_LOCKED 0x0404

static enum status select_tags(struct reader *reader, const struct tag_mask *mask,
                               struct error *error) {
    struct qr4431_query query = qr4431_query_of(reader, false);
    enum status status = qr4431_reset_select(reader, error);
    if (status == STATUS_OK)
        status = qr4431_add_select(reader, QR4431_FLAG_SL, QR4431_ONLY_MATCHING, mask, error);
    if (status == STATUS_OK)
        status = qr4431_add_select(reader, query.session, QR4431_ALL_BUT_MATCHING,
                                   &(struct tag_mask){0}, error);
    return status;
}

struct qr4431_query qr4431_step_query(struct reader *reader, const struct tag_step *step,
                                      bool writes) {
    struct qr4431_query query = qr4431_query_of(reader, writes);
    if (step->mask.bits > 0)
        query.sel = QR4431_SEL_SELECTED;
    if (step->tag && step->tag->antenna >= 1 && step->tag->antenna <= QR4431_ANTENNAS)
        query.antennas = (uint8_t)(1U << (step->tag->antenna - 1));
    return query;
}

enum status qr4431_access(struct reader *reader, uint8_t code, const struct qr4431_query *query,
                          struct bytes fields, const struct tag_step *step, struct error *error) {
    struct buffer data = {0};
    struct bytes payload;
    qr4431_add_query(&data, query);
    buffer_add_bytes(&data, fields);
    buffer_add_u8(&data, query->antennas);
    enum status status =
        qr4431_request(reader, code, buffer_bytes(&data), QR4431_TAG_REPLY_MS, &payload, error);
    buffer_free(&data);
    if (status != STATUS_OK)
        return status;
    struct tag_report tag;
    struct bytes words;
    if (!qr4431_parse_access(code, payload, &tag, &words))
        return error_set(error, code == QR4431_READ ? STATUS_READER_ERROR : STATUS_OUTCOME_UNKNOWN,
                         "the reader reported success in a reply that names no tag");
    if (step->answering)
        found_tags_add(step->answering, &tag);
    if (step->read)
        buffer_add_bytes(step->read, words);
    return STATUS_OK;
}

static enum status run_step(struct reader *reader, const struct tag_step *step, uint8_t code,
                            struct error *error) {
    struct buffer fields = {0};
    if (code == QR4431_KILL)
        buffer_add_big(&fields, 0, 4); /* Gen2 kills with no access password */
    buffer_add_big(&fields, step->password, 4);
    if (code == QR4431_READ || code == QR4431_WRITE) {
        if (step->word > UINT16_MAX) {
            buffer_free(&fields);
            return error_set(error, STATUS_INVALID_ARGUMENT, "qr4431 reaches words up to %d",
                             UINT16_MAX);
        }
        buffer_add_u8(&fields, step->bank);
        buffer_add_big(&fields, step->word, 2);
        buffer_add_big(&fields, step->words, 2);
    }
    if (code == QR4431_WRITE) {
        buffer_add_u8(&fields, 0); /* a plain write, with no erase */
        buffer_add_bytes(&fields, step->data);
    }
    if (code == QR4431_LOCK)
        qr4431_add_lock(&fields, gen2_lock_payload(step->area, step->action));
    struct qr4431_query query = qr4431_step_query(reader, step, code != QR4431_READ);
    enum status status = qr4431_access(reader, code, &query, buffer_bytes(&fields), step, error);
    buffer_free(&fields);
    return status;
}

void qr4431_add_lock(struct buffer *out, uint32_t payload) {
    buffer_add_big(out, payload >> 10, 2);
    buffer_add_big(out, payload & 0x3FF, 2);
}

static enum status read_step(struct reader *reader, const struct tag_step *step,
                             struct error *error) {
    return run_step(reader, step, QR4431_READ, error);
}

static enum status write_step(struct reader *reader, const struct tag_step *step,
                              struct error *error) {
    return run_step(reader, step, QR4431_WRITE, error);
}

static enum status lock_step(struct reader *reader, const struct tag_step *step,
                             struct error *error) {
    return run_step(reader, step, QR4431_LOCK, error);
}

static enum status kill_step(struct reader *reader, const struct tag_step *step,
                             struct error *error) {
    return run_step(reader, step, QR4431_KILL, error);
}

/* Reads the TID of the first selected tag, adds that tag to `found` and, while the reader's list
 * has room, takes it out of the selection. STATUS_NO_TAG when there is no more to learn. */
static enum status identify_next(struct reader *reader, const struct tag_mask *mask,
                                 struct found_tags *found, struct error *error) {
    const struct qr4431_state *qr = reader_state(reader);
    struct found_tags answering = {0};
    struct buffer tid = {0};
    struct tag_step step = {
        .mask = *mask, .bank = BANK_TID, .words = TID_WORDS, .read = &tid, .answering = &answering};
    enum status status = read_step(reader, &step, error);
    if (status == STATUS_TAG_ERROR && error->vendor_code == MEMORY_OVERRUN) {
        step.words = SHORT_TID_WORDS;
        status = read_step(reader, &step, error);
    }
    if (status == STATUS_OK) {
        const struct found_tag *tag = &answering.tags[0];
        struct tag_report report = {.has = HAS_PC, .pc = tag->pc, .epc = found_epc(tag)};
        report.tid = bytes_slice(buffer_bytes(&tid), 0, 2 * (size_t)step.words);
        found_tags_add(found, &report);
        struct tag_mask known = {BANK_TID, 0, (unsigned)report.tid.size * 8, report.tid};
        status =
            qr->selects < QR4431_MAX_SELECTS && mask->bits > 0
                ? qr4431_add_select(reader, QR4431_FLAG_SL, QR4431_DROP_MATCHING, &known, error)
                : STATUS_NO_TAG;
    }
    buffer_free(&tid);
    return status == STATUS_TAG_ERROR || status == STATUS_ACCESS_DENIED ? STATUS_NO_TAG : status;
}

static enum status find_tags(struct reader *reader, const struct tag_mask *mask,
                             struct found_tags *found, struct error *error) {
    struct found_tags listed = {0};
    struct sink sink = found_tags_sink(&listed);
    struct qr4431_query query = qr4431_step_query(reader, &(struct tag_step){.mask = *mask}, false);
    reader_redirect_tags(reader, &sink);
    enum status status = qr4431_take_inventory(reader, &query, error);
    reader_redirect_tags(reader, NULL);
    while (status == STATUS_OK) {
        reader_yield(reader);
        status = identify_next(reader, mask, found, error);
    }
    if (status != STATUS_NO_TAG)
        return status;
    found_tags_add_missing(found, &listed);
    return select_tags(reader, mask, error);
}

const struct tag_access qr4431_tag_access = {
    .masks_any_bank = true,
    .looks = 10,
    .tag_error_codes = (const int[]){MEMORY_OVERRUN, MEMORY_LOCKED, 0},
    .max_read_words = STEP_WORDS,
    .max_write_words = STEP_WORDS,
    .select = select_tags,
    .clear = qr4431_reset_select,
    .find = find_tags,
    .read = read_step,
    .write = write_step,
    .lock = lock_step,
    .kill = kill_step,
};
