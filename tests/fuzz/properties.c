/* Properties that several targets require. */
#include "tests/fuzz/fuzz.h"

#include "base/json_writer.h"
#include "config/json.h"

#include <stdlib.h>
#include <string.h>

void fuzz_fail(const char *property, const char *file, int line) {
    fprintf(stderr, "%s:%d: this does not hold: %s\n", file, line, property);
    abort();
}

void require_explained(const struct error *error) {
    REQUIRE(error->code != STATUS_OK);
    REQUIRE(error->message[0] && memchr(error->message, '\0', sizeof error->message));
}

struct value *require_json(struct bytes text) {
    struct error error;
    struct value *value = json_parse_message(text, SIZE_MAX, &error);
    if (!value)
        fprintf(stderr, "%s, in %.*s\n", error.message, (int)text.size, (const char *)text.data);
    REQUIRE(value);
    return value;
}

struct value *require_publishable(const struct value *value) {
    struct buffer text = {0};
    json_write_value(&text, value);
    struct value *seen = require_json(buffer_bytes(&text));
    buffer_free(&text);
    return seen;
}

void require_sound_report(const struct tag_report *report) {
    REQUIRE(report->epc.size <= MAX_EPC_BYTES);
    REQUIRE(report->tid.size <= MAX_TID_BYTES);
    REQUIRE(report->antenna <= MAX_ANTENNAS);
    REQUIRE(report->count >= 1);
}
