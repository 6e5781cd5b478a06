#include "readers/core/gs1_encode.h"

#include "base/memory.h"
#include "readers/core/gs1_scheme.h"

#include <inttypes.h>
#include <string.h>
#include <strings.h>

#define IDENTITY_START "urn:epc:id:"
#define TAG_START "urn:epc:tag:"
#define MAX_EPC_SIZE 26
#define MAX_DIGITS 19 /* any such number fits 64 bits */

struct bit_writer {
    uint8_t data[MAX_EPC_SIZE];
    unsigned at;
};

static void put_bits(struct bit_writer *bits, uint64_t number, unsigned count) {
    for (; count > 0; count--, bits->at++)
        bits->data[bits->at / 8] |= (uint8_t)((number >> (count - 1) & 1) << (7 - bits->at % 8));
}

static bool parse_digits(struct bytes part, uint64_t *number) {
    *number = 0;
    if (part.size > MAX_DIGITS)
        return false;
    for (size_t i = 0; i < part.size; i++) {
        if (part.data[i] < '0' || part.data[i] > '9')
            return false;
        *number = *number * 10 + (uint64_t)(part.data[i] - '0');
    }
    return true;
}

/* Takes what stands before the next dot. The last part takes all, since a serial may hold dots. */
static bool take_part(const char **rest, bool is_last, struct bytes *part) {
    size_t size = strcspn(*rest, is_last ? "" : ".");
    *part = (struct bytes){(const uint8_t *)*rest, size};
    if (!is_last && (*rest)[size] != '.')
        return false;
    *rest += size + !is_last;
    return true;
}

static enum status put_number(struct bit_writer *bits, struct bytes part, unsigned count,
                              const char *name, struct error *error) {
    uint64_t most = (UINT64_C(1) << count) - 1;
    uint64_t number = 0;
    if (part.size == 0 || (part.size > 1 && part.data[0] == '0') || !parse_digits(part, &number) ||
        number > most)
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "in 96 bits, the %s must be a number from 0 to %" PRIu64
                         ", without leading zeros",
                         name, most);
    put_bits(bits, number, count);
    return STATUS_OK;
}

static enum status put_string(struct bit_writer *bits, struct bytes part, unsigned count,
                              unsigned most, const char *name, struct error *error) {
    unsigned end = bits->at + count;
    unsigned length = 0;
    size_t at = 0;
    for (; at < part.size && length < most; at++, length++) {
        unsigned character = part.data[at];
        if (character == '%' && at + 2 < part.size && hex_digit(part.data[at + 1]) >= 0 &&
            hex_digit(part.data[at + 2]) >= 0) {
            character =
                (unsigned)(hex_digit(part.data[at + 1]) * 16 + hex_digit(part.data[at + 2]));
            at += 2;
        } else if (strchr(GS1_ESCAPED_CHARACTERS, (int)character)) {
            return error_set(error, STATUS_INVALID_ARGUMENT, "in the %s, write '%c' as %%%02X",
                             name, (int)character, character);
        }
        if (!gs1_is_character(character))
            return error_set(error, STATUS_INVALID_ARGUMENT,
                             "character %u of the %s is not one of GS1's 82", length + 1, name);
        put_bits(bits, character, 7);
    }
    if (length == 0 || at < part.size)
        return error_set(error, STATUS_INVALID_ARGUMENT, "the %s must have 1 to %u characters",
                         name, most);
    bits->at = end;
    return STATUS_OK;
}

static enum status encode_partitioned(const struct gs1_scheme *scheme, const char *parts,
                                      int filter, struct bit_writer *bits, struct error *error) {
    const char *tail_name = scheme->tail_name;
    struct bytes prefix;
    struct bytes reference;
    if (!take_part(&parts, false, &prefix) || !take_part(&parts, !tail_name, &reference))
        return error_set(error, STATUS_INVALID_ARGUMENT, "%s needs COMPANY_PREFIX.REFERENCE%s%s",
                         scheme->kind, tail_name ? "." : "", tail_name ? tail_name : "");
    uint64_t number = 0;
    if (prefix.size < 6 || prefix.size > 12 || !parse_digits(prefix, &number))
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "the company prefix must have 6 to 12 digits");
    unsigned digits = (unsigned)prefix.size;
    unsigned partition = 12 - digits;
    *bits = (struct bit_writer){0};
    put_bits(bits, scheme->header, 8);
    put_bits(bits, (uint64_t)filter, 3);
    put_bits(bits, partition, 3);
    put_bits(bits, number, gs1_prefix_bits[partition]);

    unsigned reference_bits = scheme->shared_bits - gs1_prefix_bits[partition];
    if (scheme->reference == CODING_NUMBER)
        return put_number(bits, reference, reference_bits, "reference", error);
    if (scheme->reference == CODING_STRING)
        return put_string(bits, reference, reference_bits, GS1_MAX_ASSET_CHARACTERS - digits,
                          "reference", error);
    if (reference.size != scheme->shared_digits - digits || !parse_digits(reference, &number))
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "after a company prefix of %u digits, the reference must have %u digits",
                         digits, scheme->shared_digits - digits);
    put_bits(bits, number, reference_bits);

    struct bytes tail = bytes_of_text(parts);
    if (scheme->tail == CODING_NUMBER)
        return put_number(bits, tail, scheme->tail_bits, tail_name, error);
    if (scheme->tail == CODING_STRING)
        return put_string(bits, tail, scheme->tail_bits, scheme->tail_bits / 7, tail_name, error);
    bits->at += scheme->tail_bits;
    return STATUS_OK;
}

static enum status encode_gid(const char *parts, struct bit_writer *bits, struct error *error) {
    put_bits(bits, GID_HEADER, 8);
    for (size_t i = 0; i < GID_PART_COUNT; i++) {
        struct bytes part;
        if (!take_part(&parts, i + 1 == GID_PART_COUNT, &part))
            return error_set(error, STATUS_INVALID_ARGUMENT,
                             "gid needs MANAGER.OBJECT_CLASS.SERIAL");
        if (put_number(bits, part, gid_parts[i].bits, gid_parts[i].name, error))
            return error->code;
    }
    return STATUS_OK;
}

static bool starts_with(const char *text, const char *start) {
    return strncasecmp(text, start, strlen(start)) == 0;
}

static bool names_scheme(const char *text, const char *name) {
    return strcspn(text, ":") == strlen(name) && starts_with(text, name);
}

static enum status encode(const char *uri, int filter, struct bit_writer *bits,
                          struct error *error) {
    bool is_tag = gs1_is_tag_uri(uri);
    if (!is_tag && !starts_with(uri, IDENTITY_START))
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "a GS1 URI begins with " IDENTITY_START " or " TAG_START);
    const char *name = uri + strlen(is_tag ? TAG_START : IDENTITY_START);
    size_t name_size = strcspn(name, ":");
    const char *parts = name + name_size + (name[name_size] == ':');
    if (names_scheme(name, is_tag ? "gid-96" : "gid"))
        return encode_gid(parts, bits, error);

    bool is_known = false;
    for (size_t i = 0; i < COUNT_OF(gs1_schemes); i++) {
        const struct gs1_scheme *scheme = &gs1_schemes[i];
        if (!names_scheme(name, is_tag ? scheme->name : scheme->kind))
            continue;
        is_known = true;
        if (is_tag) {
            if (parts[0] < '0' || parts[0] > '0' + GS1_MAX_FILTER || parts[1] != '.')
                return error_set(error, STATUS_INVALID_ARGUMENT,
                                 "a tag URI has a filter value from 0 to 7 after its scheme");
            return encode_partitioned(scheme, parts + 2, parts[0] - '0', bits, error);
        }
        if (!encode_partitioned(scheme, parts, filter, bits, error))
            return STATUS_OK;
    }
    if (is_known)
        return error->code; /* of the longest form, which accepts the most */
    return error_set(error, STATUS_INVALID_ARGUMENT, "unknown scheme '%.*s'; the schemes are %s",
                     (int)(name_size < 20 ? name_size : 20), name,
                     is_tag ? "sgtin-96, sgtin-198, sscc-96, sgln-96, sgln-195, grai-96, grai-170, "
                              "giai-96, giai-202, gdti-96, gsrn-96 and gid-96"
                            : "sgtin, sscc, sgln, grai, giai, gdti, gsrn and gid");
}

bool gs1_is_uri(const char *text) {
    return starts_with(text, "urn:");
}

bool gs1_is_tag_uri(const char *text) {
    return starts_with(text, TAG_START);
}

enum status gs1_encode(const char *uri, int filter, struct buffer *epc, struct error *error) {
    if (filter < GS1_NO_FILTER || filter > GS1_MAX_FILTER)
        return error_set(error, STATUS_INVALID_ARGUMENT, "the filter value must be from 0 to 7");
    struct bit_writer bits = {0};
    if (encode(uri, filter == GS1_NO_FILTER ? 0 : filter, &bits, error))
        return error->code;
    buffer_add(epc, bits.data, (size_t)(bits.at + 15) / 16 * 2);
    return STATUS_OK;
}
