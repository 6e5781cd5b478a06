/* After a count of two bytes, a tag's answer is one of these:
 *
 *   81 96          Size | PC | EPC | CRC | Memory | MemorySize(2) | Ant | Reads
 *   43 45          Size | PC | EPC |       MemorySize(2) | Memory | Ant
 *   82 83 84 95    Size | PC | EPC | CRC | Status | Ant | perhaps one more byte
 *   42 46 47 49    Size | PC | EPC |       Status | Ant
 *
 * The count can be trusted only in reads: a write gives its words there, and the manual's lock and
 * kill examples have it the other way round. Ant is a plain number on most modules and holds a
 * channel as well on others, so it is not used: the antenna is the one that was set. */
#include "readers/mu/answers.h"

#define TAG_REPLY_MS 3000
#define NEXT_READ_MS 500
#define NEXT_CHANGE_MS 30
#define MAX_ANSWERS 4096
#define CRC_BYTES 2

static bool is_read(uint8_t code) {
    return code == MU_READ || code == MU_SM7_READ || code == MU_GB_READ ||
           code == MU_GB_SECURE_READ;
}

static bool parse_answer(uint8_t code, struct bytes data, struct mu_answer *answer, size_t *count) {
    bool is_gb = code < MU_BUFFER_INVENTORY || code == MU_GB_AUTHENTICATE;
    struct cursor in = cursor_over(data);
    *count = cursor_u16(&in);
    struct cursor body = cursor_over(cursor_take(&in, cursor_u8(&in)));
    struct tag_report *tag = &answer->tag;
    *tag = (struct tag_report){.protocol = is_gb ? PROTOCOL_GB : PROTOCOL_GEN2, .has = HAS_PC};
    tag->pc = cursor_u16(&body);
    size_t memory_size = is_read(code) ? cursor_u16(&in) : 0;
    answer->status = is_read(code) ? MU_DONE : cursor_u8(&in);

    size_t after_epc = is_gb ? 0 : CRC_BYTES + memory_size;
    if (body.rest.size < after_epc)
        return false;
    tag->epc = cursor_take(&body, body.rest.size - after_epc);
    tag->data =
        is_gb ? cursor_take(&in, memory_size) : bytes_slice(body.rest, CRC_BYTES, memory_size);
    tag->count = is_read(code) && !is_gb && in.rest.size == 2 ? in.rest.data[1] : 1;
    return !in.overrun && !body.overrun && tag->epc.size <= MAX_EPC_BYTES;
}

/* Handles one reply frame. If it tells how many frames there are, that goes into `*expected`. */
static enum status take_answer(uint8_t code, struct bytes data, struct mu_answer_handler handler,
                               size_t *expected, struct error *error) {
    if (data.size == 1) {
        *expected = 0;
        return mu_check_status(data.data[0], error);
    }
    struct mu_answer answer;
    size_t count;
    if (!parse_answer(code, data, &answer, &count))
        return mu_malformed(code, error);
    if (is_read(code))
        *expected = count;
    handler.handle(handler.context, &answer);
    return mu_check_status(answer.status, error);
}

enum status mu_tag_command(struct reader *reader, uint8_t code, struct bytes data,
                           struct mu_answer_handler handler, struct error *error) {
    struct frame reply;
    enum status status = reader_send(reader, code, data, error);
    if (status == STATUS_OK)
        status = reader_await(reader, code, TAG_REPLY_MS, &reply, error);
    if (status != STATUS_OK)
        return status;

    size_t expected = MAX_ANSWERS;
    struct error later;
    for (size_t received = 1;; received++) {
        /* The first failure is the one to report. */
        enum status result =
            take_answer(code, reply.data, handler, &expected, status == STATUS_OK ? error : &later);
        status = status == STATUS_OK ? result : status;
        if (received >= expected || received >= MAX_ANSWERS)
            return status;
        if (reader_await(reader, code, is_read(code) ? NEXT_READ_MS : NEXT_CHANGE_MS, &reply,
                         &later) == STATUS_OK)
            continue;
        if (status == STATUS_OK && is_read(code))
            return error_set(error, STATUS_TIMEOUT, "only %zu of %zu tags' answers arrived",
                             received, expected);
        return status;
    }
}
