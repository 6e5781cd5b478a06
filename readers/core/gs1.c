/* Every scheme but GID-96 has one shape:
 *
 *     header 8 | filter 3 | partition 3 | company prefix + reference | tail
 *
 * The partition says how the bits and digits in the middle are shared between the two. */
#include "readers/core/gs1.h"

#include "base/json_writer.h"
#include "base/memory.h"
#include "base/text.h"

#include <string.h>

#define GID_HEADER 0x35
#define PC_ISO_TOGGLE 0x0100
#define MAX_ASSET_CHARACTERS 30
#define FIELD_SIZE sizeof(((struct gs1_field *)0)->text)

enum coding {
    CODING_RESERVED, /* zeros */
    CODING_PADDED,   /* a number with its leading zeros */
    CODING_NUMBER,
    CODING_STRING, /* seven bits a character, then zeros */
};

struct gs1_scheme {
    uint8_t header;
    const char *name;
    const char *kind;
    const char *key;
    unsigned shared_bits;
    unsigned shared_digits;
    enum coding reference;
    bool reference_leads_key; /* its first digit is the key's indicator or extension digit */
    enum coding tail;
    unsigned tail_bits;
    const char *tail_name;
};

static const struct gs1_scheme schemes[] = {
    {0x30, "sgtin-96", "sgtin", "gtin", 44, 13, CODING_PADDED, true, CODING_NUMBER, 38, "serial"},
    {0x36, "sgtin-198", "sgtin", "gtin", 44, 13, CODING_PADDED, true, CODING_STRING, 140, "serial"},
    {0x31, "sscc-96", "sscc", "sscc", 58, 17, CODING_PADDED, true, CODING_RESERVED, 24, NULL},
    {0x32, "sgln-96", "sgln", "gln", 41, 12, CODING_PADDED, false, CODING_NUMBER, 41, "extension"},
    {0x39, "sgln-195", "sgln", "gln", 41, 12, CODING_PADDED, false, CODING_STRING, 140,
     "extension"},
    {0x33, "grai-96", "grai", "grai", 44, 12, CODING_PADDED, false, CODING_NUMBER, 38, "serial"},
    {0x37, "grai-170", "grai", "grai", 44, 12, CODING_PADDED, false, CODING_STRING, 112, "serial"},
    {0x34, "giai-96", "giai", "giai", 82, 0, CODING_NUMBER, false, CODING_RESERVED, 0, NULL},
    {0x38, "giai-202", "giai", "giai", 188, 0, CODING_STRING, false, CODING_RESERVED, 0, NULL},
    {0x2C, "gdti-96", "gdti", "gdti", 41, 12, CODING_PADDED, false, CODING_NUMBER, 41, "serial"},
    {0x2D, "gsrn-96", "gsrn", "gsrn", 58, 17, CODING_PADDED, false, CODING_RESERVED, 24, NULL},
};

/* By partition, whose prefix has 12 - partition digits. */
static const unsigned prefix_bits[] = {40, 37, 34, 30, 27, 24, 20};

/* The caller has checked that the EPC is long enough. */
struct bit_cursor {
    const uint8_t *data;
    unsigned at;
};

static uint64_t take_bits(struct bit_cursor *bits, unsigned count) {
    uint64_t number = 0;
    while (count > 0) {
        unsigned left = 8 - bits->at % 8;
        unsigned taken = left < count ? left : count;
        unsigned part = (unsigned)bits->data[bits->at / 8] >> (left - taken);
        number = number << taken | (part & ((1U << taken) - 1));
        bits->at += taken;
        count -= taken;
    }
    return number;
}

/* False if the number has more digits. */
static bool write_digits(uint64_t number, size_t digits, char *out) {
    out[digits] = '\0';
    for (; digits > 0; number /= 10)
        out[--digits] = (char)('0' + number % 10);
    return number == 0;
}

static void write_number(uint64_t number, char *out) {
    size_t digits = 1;
    for (uint64_t rest = number / 10; rest > 0; rest /= 10)
        digits++;
    write_digits(number, digits, out);
}

/* GS1's set of 82. */
static bool is_gs1_character(uint64_t c) {
    return c == '!' || c == '"' || (c >= '%' && c <= '?') || (c >= 'A' && c <= 'Z') || c == '_' ||
           (c >= 'a' && c <= 'z');
}

static bool take_string(struct bit_cursor *bits, unsigned count, char *out) {
    size_t length = 0;
    bool ended = false;
    for (; count >= 7; count -= 7) {
        uint64_t character = take_bits(bits, 7);
        if (character == 0)
            ended = true;
        else if (ended || !is_gs1_character(character))
            return false;
        else
            out[length++] = (char)character;
    }
    out[length] = '\0';
    return take_bits(bits, count) == 0 && length > 0;
}

static bool take_part(struct bit_cursor *bits, enum coding coding, unsigned count, unsigned digits,
                      char out[FIELD_SIZE]) {
    if (coding == CODING_STRING)
        return take_string(bits, count, out);
    uint64_t number = take_bits(bits, count);
    if (coding == CODING_PADDED)
        return write_digits(number, digits, out);
    write_number(number, out);
    return coding == CODING_NUMBER || number == 0;
}

static char *add_field(struct gs1 *gs1, const char *name) {
    struct gs1_field *field = &gs1->fields[gs1->field_count++];
    field->name = name;
    return field->text;
}

static void add_to_uri(struct gs1 *gs1, char separator, const char *part) {
    char *out = gs1->uri + strlen(gs1->uri);
    *out++ = separator;
    for (; *part; part++) {
        if (*part < 'A' && strchr("\"%&/<>?", *part))
            out += snprintf(out, sizeof "%FF", "%%%02X", (unsigned char)*part);
        else
            *out++ = *part;
    }
    *out = '\0';
}

static void append_check_digit(char *key) {
    size_t length = strlen(key);
    int sum = 0;
    for (size_t i = 0; i < length; i++)
        sum += (key[length - 1 - i] - '0') * (i % 2 == 0 ? 3 : 1);
    write_digits((uint64_t)((10 - sum % 10) % 10), 1, key + length);
}

static void write_key(const struct gs1_scheme *scheme, const char *prefix, const char *reference,
                      char *key) {
    char *out = key;
    if (scheme->reference_leads_key)
        *out++ = *reference++;
    stpcpy(stpcpy(out, prefix), reference);
    if (scheme->reference == CODING_PADDED)
        append_check_digit(key);
}

/* Tags hold whole words, though some readers and tools give whole bytes. */
static bool has_length(struct bytes epc, unsigned bits) {
    return epc.size == (bits + 15) / 16 * 2 || epc.size == (bits + 7) / 8;
}

static bool decode_partitioned(const struct gs1_scheme *scheme, struct bytes epc, struct gs1 *gs1) {
    if (!has_length(epc, 14 + scheme->shared_bits + scheme->tail_bits))
        return false;
    struct bit_cursor bits = {epc.data, 8};
    gs1->scheme = scheme->name;
    gs1->filter = (int)take_bits(&bits, 3);
    unsigned partition = (unsigned)take_bits(&bits, 3);
    if (partition >= COUNT_OF(prefix_bits))
        return false;

    unsigned digits = 12 - partition;
    char *prefix = add_field(gs1, "company_prefix");
    char reference[FIELD_SIZE];
    char tail[FIELD_SIZE];
    if (!take_part(&bits, CODING_PADDED, prefix_bits[partition], digits, prefix) ||
        !take_part(&bits, scheme->reference, scheme->shared_bits - prefix_bits[partition],
                   scheme->shared_digits - digits, reference) ||
        !take_part(&bits, scheme->tail, scheme->tail_bits, 0, tail) ||
        digits + strlen(reference) > MAX_ASSET_CHARACTERS)
        return false;

    write_key(scheme, prefix, reference, add_field(gs1, scheme->key));
    add_to_uri(gs1, ':', scheme->kind);
    add_to_uri(gs1, ':', prefix);
    add_to_uri(gs1, '.', reference);
    if (scheme->tail_name) {
        text_set(add_field(gs1, scheme->tail_name), FIELD_SIZE, tail);
        add_to_uri(gs1, '.', tail);
    }
    return true;
}

static bool decode_gid(struct bytes epc, struct gs1 *gs1) {
    static const struct {
        const char *name;
        unsigned bits;
    } parts[] = {{"manager", 28}, {"object_class", 24}, {"serial", 36}};

    if (!has_length(epc, 96))
        return false;
    struct bit_cursor bits = {epc.data, 8};
    gs1->scheme = "gid-96";
    add_to_uri(gs1, ':', "gid");
    for (size_t i = 0; i < COUNT_OF(parts); i++) {
        char *text = add_field(gs1, parts[i].name);
        write_number(take_bits(&bits, parts[i].bits), text);
        add_to_uri(gs1, i == 0 ? ':' : '.', text);
    }
    return true;
}

bool gs1_decode(struct bytes epc, struct gs1 *gs1) {
    if (epc.size == 0)
        return false;
    *gs1 = (struct gs1){.uri = "urn:epc:id", .filter = -1};
    if (epc.data[0] == GID_HEADER)
        return decode_gid(epc, gs1);
    for (size_t i = 0; i < COUNT_OF(schemes); i++) {
        if (schemes[i].header == epc.data[0])
            return decode_partitioned(&schemes[i], epc, gs1);
    }
    return false;
}

bool gs1_decode_report(const struct tag_report *report, struct gs1 *gs1) {
    bool is_iso = (report->has & HAS_PC) && (report->pc & PC_ISO_TOGGLE);
    return report->protocol == PROTOCOL_GEN2 && !is_iso && gs1_decode(report->epc, gs1);
}

bool gs1_decode_record(const struct value *record, struct gs1 *gs1) {
    struct cursor pc = cursor_over(value_bytes(record, "pc"));
    return !value_get(record, "protocol") && !(cursor_u16(&pc) & PC_ISO_TOGGLE) &&
           gs1_decode(value_bytes(record, "epc"), gs1);
}

void gs1_write_json(const struct gs1 *gs1, struct buffer *out) {
    buffer_add_text(out, "{\"scheme\":");
    json_write_text(out, gs1->scheme);
    buffer_add_text(out, ",\"uri\":");
    json_write_text(out, gs1->uri);
    if (gs1->filter >= 0) {
        buffer_add_text(out, ",\"filter\":");
        buffer_add_decimal(out, gs1->filter);
    }
    for (size_t i = 0; i < gs1->field_count; i++) {
        buffer_add_u8(out, ',');
        json_write_text(out, gs1->fields[i].name);
        buffer_add_u8(out, ':');
        json_write_text(out, gs1->fields[i].text);
    }
    buffer_add_u8(out, '}');
}

struct value *gs1_describe(const struct gs1 *gs1) {
    struct value *record = value_new_record();
    value_put_text(record, "scheme", gs1->scheme);
    value_put_text(record, "uri", gs1->uri);
    if (gs1->filter >= 0)
        value_put_int(record, "filter", gs1->filter);
    for (size_t i = 0; i < gs1->field_count; i++)
        value_put_text(record, gs1->fields[i].name, gs1->fields[i].text);
    return record;
}
