/* The configuration, from its text to each reader's block. The input is a file. */
#include "tests/fuzz/fuzz.h"

#include "base/json_writer.h"
#include "config/json.h"
#include "config/variables.h"
#include "gateway/schema/schema.h"
#include "readers/registry.h"

/* Whatever a program may send, a person may write, and it means the same. */
static void require_lenient_reader_agrees(struct bytes text, const struct value *document) {
    struct error error;
    struct value *message = json_parse_message(text, JSON_MAX_DOCUMENT_BYTES, &error);
    if (message)
        REQUIRE(value_equal(message, document));
    else
        require_explained(&error);
    value_free(message);
}

static void require_round_trip(const struct value *document) {
    struct buffer text = {0};
    json_write_pretty(&text, document);
    struct value *again = require_json(buffer_bytes(&text));
    REQUIRE(value_equal(again, document));
    value_free(again);
    buffer_free(&text);
}

static void require_check_gives(struct value *copy, const struct value *checked) {
    struct error error;
    if (document_check(copy, &error))
        fuzz_fail(error.message, __FILE__, __LINE__);
    REQUIRE(value_equal(copy, checked));
    value_free(copy);
}

static void require_usable(const struct value *document) {
    const struct value *readers = value_get(document, "readers");
    for (size_t i = 0; i < readers->count; i++) {
        const struct value *block = readers->items[i];
        struct reader_config *reader = registry_load_reader(block->key, block, &(struct error){0});
        REQUIRE(reader);
        reader_config_free(reader);
    }
    struct value *shown = document_show(document);
    const struct value *password = document_get(shown, "mqtt", "password");
    REQUIRE(!password || bytes_equal(value_as_bytes(password), bytes_of_text(HIDDEN_SECRET)));
    value_free(shown);
}

static void check_document(struct value *document) {
    struct error error;
    if (variables_expand(document, "", &error) || document_check(document, &error)) {
        require_explained(&error);
        return;
    }
    require_check_gives(value_copy(document), document);
    require_check_gives(require_publishable(document), document);
    require_usable(document);
}

void fuzz_config(struct bytes input) {
    struct error error;
    struct value *document = json_parse_document(input, &error);
    require_lenient_reader_agrees(input, document);
    if (!document) {
        require_explained(&error);
        return;
    }
    require_round_trip(document);
    if (value_is(document, VALUE_RECORD))
        check_document(document);
    value_free(document);
}
