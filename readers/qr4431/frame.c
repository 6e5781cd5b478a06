/* Framing, and learning which variant of it a reader speaks.
 *
 *   request   EE | Len(2) | Type |          Data... |                  CRC(2)
 *   reply     EE | Len(2) | Type | Status | Data... | Status code(2) | CRC(2)
 *
 * Numbers go high byte first. Len counts from Type up to the CRC.
 *
 * Quirks:
 * - The manual leaves open which CRC-16 is used (3 candidates), which byte it starts at (3), and
 *   whether Len also counts itself (2). That makes 18 variants.
 * - The reply to 0A has a fixed size, so it shows the variant, even if it only reports that the
 *   request's CRC was wrong.
 * - Until such a reply has come, as in a capture that starts later, any variant is accepted.
 *   That gives junk 18 chances to pass a 16-bit check, so the data must then also be laid out as
 *   a reply.
 * - There is no address, so a port has one reader.
 *
 * The data of replies is drawn in tags.c. */
#include "readers/core/checksum.h"
#include "readers/qr4431/protocol.h"

#define HEADER 0xEE
#define LENGTH_BYTES 2
#define CODE_AT 3
#define CRC_BYTES 2
#define INFO_FRAME_BYTES (CODE_AT + 1 + QR4431_INFO_BYTES + CRC_BYTES)
#define ALL_VARIANTS ((1U << QR4431_VARIANTS) - 1)

enum qr4431_crc {
    GENIBUS,
    CCITT_FALSE,
    XMODEM
};

static const struct choice crcs[] = {
    {"genibus", GENIBUS}, {"ccitt_false", CCITT_FALSE}, {"xmodem", XMODEM}, {0}};
/* Each code is the offset of the first byte that the CRC covers. */
static const struct choice crc_starts[] = {{"length", 1}, {"header", 0}, {"type", CODE_AT}, {0}};

const struct param qr4431_options[] = {
    {"crc", PARAM_CHOICE, "The CRC-16 of frames; learned if absent", .choices = crcs,
     .optional = true},
    {"crc_from", PARAM_CHOICE, "The first field that the CRC covers; learned if absent",
     .choices = crc_starts, .optional = true},
    {"length_counts_itself", PARAM_BOOL,
     "Whether the length includes its own two bytes; learned "
     "if absent",
     .optional = true},
    {0},
};

struct qr4431_variant {
    int crc;
    int crc_from;
    bool counts_itself;
};

/* The likeliest variants come first. Odd indexes are those whose Len counts itself. */
static struct qr4431_variant variant_at(unsigned index) {
    return (struct qr4431_variant){crcs[index / 6].code, crc_starts[index / 2 % 3].code,
                                   index % 2 == 1};
}

static struct qr4431_variant first_of(uint32_t variants) {
    return variant_at((unsigned)__builtin_ctz(variants));
}

void qr4431_describe_variant(uint32_t variants, struct value *record) {
    struct qr4431_variant variant = first_of(variants);
    value_put_text(record, "crc", choice_name(crcs, variant.crc));
    value_put_text(record, "crc_from", choice_name(crc_starts, variant.crc_from));
    value_put_bool(record, "length_counts_itself", variant.counts_itself);
}

void qr4431_init(void *state, const struct value *options) {
    struct qr4431_state *qr = state;
    for (unsigned index = 0; index < QR4431_VARIANTS; index++) {
        struct qr4431_variant variant = variant_at(index);
        if (choice_code(crcs, options, "crc", variant.crc) == variant.crc &&
            choice_code(crc_starts, options, "crc_from", variant.crc_from) == variant.crc_from &&
            value_bool(options, "length_counts_itself", variant.counts_itself) ==
                variant.counts_itself)
            qr->permitted |= 1U << index;
    }
    qr->guess = (unsigned)__builtin_ctz(qr->permitted);
    qr->connected = 1; /* the built-in antenna */
}

/* `head` is a frame without its CRC. */
static uint16_t crc_of(struct qr4431_variant variant, struct bytes head) {
    struct bytes covered = bytes_slice(head, (size_t)variant.crc_from, head.size);
    if (variant.crc == GENIBUS)
        return checksum_gen2(covered);
    return checksum_ccitt(variant.crc == XMODEM ? 0 : 0xFFFF, covered);
}

static size_t frame_bytes(struct bytes input, bool counts_itself) {
    size_t length = (size_t)input.data[1] << 8 | input.data[2];
    return 1 + length + (counts_itself ? 0 : LENGTH_BYTES) + CRC_BYTES;
}

static uint32_t with_length(uint32_t variants, bool counts_itself) {
    const uint32_t odd = 0xAAAAAAAA;
    return variants & (counts_itself ? odd : ~odd);
}

static uint32_t with_valid_crc(uint32_t variants, struct bytes whole) {
    struct bytes head = bytes_slice(whole, 0, whole.size - CRC_BYTES);
    uint16_t crc = (uint16_t)(whole.data[head.size] << 8 | whole.data[head.size + 1]);
    for (unsigned index = 0; index < QR4431_VARIANTS; index++)
        if (variants >> index & 1 && crc_of(variant_at(index), head) != crc)
            variants &= ~(1U << index);
    return variants;
}

static struct frame frame_of(struct bytes input, size_t size) {
    return (struct frame){
        .bytes = bytes_slice(input, 0, size),
        .address = NO_ADDRESS,
        .code = input.data[CODE_AT],
        .data = bytes_slice(input, CODE_AT + 1, size - CODE_AT - 1 - CRC_BYTES),
    };
}

/* The reply to 0A is tried against every variant, not only the learned ones, since another
 * reader may have been plugged in. */
static enum scan scan_info(struct qr4431_state *qr, struct bytes input, bool counts_itself,
                           struct frame *frame) {
    if (input.size < INFO_FRAME_BYTES)
        return SCAN_NEED_MORE;
    *frame = frame_of(input, INFO_FRAME_BYTES);
    uint32_t matching = with_valid_crc(with_length(ALL_VARIANTS, counts_itself), frame->bytes);
    if (!(matching & qr->permitted)) {
        qr->forbidden_match = matching;
        return SCAN_DAMAGED;
    }
    qr->learned = matching & qr->learned ? matching & qr->learned : matching & qr->permitted;
    return SCAN_FRAME;
}

static enum scan scan_with_length(struct qr4431_state *qr, struct bytes input, bool counts_itself,
                                  struct frame *frame) {
    uint32_t variants = with_length(qr->learned ? qr->learned : qr->permitted, counts_itself);
    size_t size = frame_bytes(input, counts_itself);
    if (variants == 0 || size <= CODE_AT + CRC_BYTES || size > SHORT_FRAME_BYTES)
        return SCAN_NOT_FRAME;
    if (input.size < size)
        return SCAN_NEED_MORE;
    *frame = frame_of(input, size);
    if (!qr->learned && !qr4431_is_reply((uint8_t)frame->code, frame->data))
        return SCAN_NOT_FRAME;
    uint32_t matching = with_valid_crc(variants, frame->bytes);
    if (matching == 0)
        return SCAN_DAMAGED;
    qr->learned &= matching;
    return SCAN_FRAME;
}

enum scan qr4431_scan(void *state, struct bytes input, struct frame *frame) {
    if (input.size > 0 && input.data[0] != HEADER)
        return SCAN_NOT_FRAME;
    if (input.size <= CODE_AT)
        return SCAN_NEED_MORE;
    if (input.data[CODE_AT] == QR4431_GET_INFO) {
        bool counts_itself = frame_bytes(input, true) == INFO_FRAME_BYTES;
        if (frame_bytes(input, counts_itself) == INFO_FRAME_BYTES)
            return scan_info(state, input, counts_itself, frame);
    }
    /* Try the shorter frame first, so that the result does not depend on how much has arrived. */
    enum scan shorter = scan_with_length(state, input, true, frame);
    if (shorter == SCAN_FRAME || shorter == SCAN_NEED_MORE)
        return shorter;
    enum scan longer = scan_with_length(state, input, false, frame);
    return longer == SCAN_NOT_FRAME ? shorter : longer;
}

void qr4431_encode(void *state, int address, uint16_t code, struct bytes data, struct buffer *out) {
    (void)address;
    const struct qr4431_state *qr = state;
    struct qr4431_variant variant = qr->learned ? first_of(qr->learned) : variant_at(qr->guess);
    size_t start = out->size;
    buffer_add_u8(out, HEADER);
    buffer_add_big(out, 1 + data.size + (variant.counts_itself ? LENGTH_BYTES : 0), LENGTH_BYTES);
    buffer_add_u8(out, code);
    buffer_add_bytes(out, data);
    struct bytes head = bytes_slice(buffer_bytes(out), start, out->size - start);
    buffer_add_big(out, crc_of(variant, head), CRC_BYTES);
}
