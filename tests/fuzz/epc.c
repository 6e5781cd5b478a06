/* GS1 decoding and encoding. The input is taken both as an EPC and as a URI. */
#include "tests/fuzz/fuzz.h"

#include "base/memory.h"
#include "base/text.h"
#include "readers/core/gs1.h"
#include "readers/core/gs1_encode.h"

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

/* Whatever is encoded must decode, to an identity that is encoded as the same identity. */
static void require_round_trip(const char *uri, bool is_valid) {
    struct buffer epc = {0};
    struct error error;
    if (gs1_encode(uri, 1, &epc, &error)) {
        REQUIRE(!is_valid && error.message[0] && epc.size == 0);
        return;
    }
    struct gs1 gs1;
    REQUIRE(epc.size % 2 == 0 && gs1_decode(buffer_bytes(&epc), &gs1));
    buffer_free(&epc);
    if (is_valid)
        REQUIRE(text_equal(gs1.uri, uri));
    else
        require_round_trip(gs1.uri, true);
}

void fuzz_epc(struct bytes input) {
    char *uri = memory_copy(input.data, input.size);
    require_round_trip(uri, false);
    free(uri);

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
    require_round_trip(gs1.uri, true);
    require_other_uri_for_other_bit(input, &gs1);
    value_free(described);
}
