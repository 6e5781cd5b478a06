/* GS1 decoding. The input is an EPC. */
#include "tests/fuzz/fuzz.h"

#include "base/memory.h"
#include "base/text.h"
#include "readers/core/gs1.h"

#include <stdlib.h>
#include <string.h>

#define URI_CHARACTERS                                                                             \
    "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789!'()*+,-.:;=_%"
/* After the header and the filter value, and before the padding of the shortest scheme. */
#define FIRST_IDENTITY_BIT 11
#define IDENTITY_BITS 85

static const struct {
    const char *name;
    size_t digits;
} keys[] = {{"gtin", 14}, {"sscc", 18}, {"gln", 13}, {"grai", 13}, {"gdti", 13}, {"gsrn", 18}};

static void require_valid_key(const char *key, size_t digits) {
    REQUIRE(strlen(key) == digits && strspn(key, "0123456789") == digits);
    int sum = 0;
    for (size_t i = 0; i < digits; i++)
        sum += (key[i] - '0') * ((digits - i) % 2 ? 1 : 3);
    REQUIRE(sum % 10 == 0);
}

static void require_same_json(const struct gs1 *gs1, const struct value *described) {
    struct buffer text = {0};
    gs1_write_json(gs1, &text);
    struct value *written = require_json(buffer_bytes(&text));
    REQUIRE(value_equal(written, described));
    value_free(written);
    buffer_free(&text);
}

/* Two tags must never pass for one item. */
static void require_other_uri_for_other_bit(struct bytes epc, const struct gs1 *gs1) {
    uint8_t *other = memory_copy(epc.data, epc.size);
    int bit = FIRST_IDENTITY_BIT + (epc.data[2] + epc.data[epc.size - 1]) % IDENTITY_BITS;
    other[bit / 8] ^= (uint8_t)(0x80 >> bit % 8);
    struct gs1 neighbour;
    REQUIRE(!gs1_decode((struct bytes){other, epc.size}, &neighbour) ||
            !text_equal(neighbour.uri, gs1->uri));
    free(other);
}

void fuzz_epc(struct bytes input) {
    struct gs1 gs1;
    if (!gs1_decode(input, &gs1))
        return;
    REQUIRE(strlen(gs1.uri) < sizeof gs1.uri && text_starts_with(gs1.uri, "urn:epc:id:"));
    REQUIRE(strspn(gs1.uri, URI_CHARACTERS) == strlen(gs1.uri));
    for (size_t i = 0; i < gs1.field_count; i++)
        REQUIRE(gs1.fields[i].text[0] && strlen(gs1.fields[i].text) < sizeof gs1.fields[i].text);
    struct value *described = gs1_describe(&gs1);
    for (size_t i = 0; i < COUNT_OF(keys); i++)
        if (value_get(described, keys[i].name))
            require_valid_key(value_text(described, keys[i].name, ""), keys[i].digits);
    require_same_json(&gs1, described);
    require_other_uri_for_other_bit(input, &gs1);
    value_free(described);
}
