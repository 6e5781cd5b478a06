#include "readers/core/gs1.h"

#include "base/json_writer.h"
#include "base/memory.h"
#include "base/text.h"
#include "readers/core/gs1_scheme.h"

#include <string.h>

#define PC_ISO_TOGGLE 0x0100
#define FIELD_SIZE sizeof(((struct gs1_field *)0)->text)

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

static bool take_string(struct bit_cursor *bits, unsigned count, char *out) {
    size_t length = 0;
    bool ended = false;
    for (; count >= 7; count -= 7) {
        uint64_t character = take_bits(bits, 7);
        if (character == 0)
            ended = true;
        else if (ended || !gs1_is_character(character))
            return false;
        else
            out[length++] = (char)character;
    }
    out[length] = '\0';
    return take_bits(bits, count) == 0 && length > 0;
}

static bool take_part(struct bit_cursor *bits, enum gs1_coding coding, unsigned count,
                      unsigned digits, char out[FIELD_SIZE]) {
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
        if (*part < 'A' && strchr(GS1_ESCAPED_CHARACTERS, *part))
            out += snprintf(out, sizeof "%FF", "%%%02X", (unsigned char)*part);
        else
            *out++ = *part;
    }
    *out = '\0';
}

static void append_check_digit(char *key) {
    size_t length = strlen(key);
    key[length] = gs1_check_digit(key, length);
    key[length + 1] = '\0';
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
    if (partition >= COUNT_OF(gs1_prefix_bits))
        return false;

    unsigned digits = 12 - partition;
    char *prefix = add_field(gs1, "company_prefix");
    char reference[FIELD_SIZE];
    char tail[FIELD_SIZE];
    if (!take_part(&bits, CODING_PADDED, gs1_prefix_bits[partition], digits, prefix) ||
        !take_part(&bits, scheme->reference, scheme->shared_bits - gs1_prefix_bits[partition],
                   scheme->shared_digits - digits, reference) ||
        !take_part(&bits, scheme->tail, scheme->tail_bits, 0, tail) ||
        digits + strlen(reference) > GS1_MAX_ASSET_CHARACTERS)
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
    if (!has_length(epc, 96))
        return false;
    struct bit_cursor bits = {epc.data, 8};
    gs1->scheme = "gid-96";
    add_to_uri(gs1, ':', "gid");
    for (size_t i = 0; i < COUNT_OF(gid_parts); i++) {
        char *text = add_field(gs1, gid_parts[i].name);
        write_number(take_bits(&bits, gid_parts[i].bits), text);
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
    for (size_t i = 0; i < COUNT_OF(gs1_schemes); i++) {
        if (gs1_schemes[i].header == epc.data[0])
            return decode_partitioned(&gs1_schemes[i], epc, gs1);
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
