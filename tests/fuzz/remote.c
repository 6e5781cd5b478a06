/* Merge patches, and the rights of remote configuration. The input is a desired configuration and
 * up to two patches, with a NUL between them. */
#include "tests/fuzz/fuzz.h"

#include "base/memory.h"
#include "base/text.h"
#include "config/json.h"
#include "config/merge_patch.h"
#include "gateway/remote/layers.h"
#include "gateway/schema/all_readers.h"
#include "gateway/schema/schema.h"
#include "mqtt/url.h"

#include <string.h>

#define LOCAL_PORT "/dev/ttyAMA0"
#define LOCAL_HOST "broker.example.com"
/* Beyond any input's size, so that the fuzzer cannot send it. */
#define PASSWORD_BYTES 5000

static const char local_file[] =
    "{\"gateway\": {\"id\": \"dock-1\", \"state_dir\": \"/state\"},"
    " \"mqtt\": {\"url\": \"mqtts://" LOCAL_HOST "\", \"username\": \"dock-1\"},"
    " \"commands\": {\"deny\": [\"tag.write*\"]},"
    " \"remote\": {\"broker\": true, \"ports\": [\"/dev/ttyUSB*\"]},"
    " \"readers\": {\"door\": {\"driver\": \"r600\", \"port\": \"" LOCAL_PORT "\"}}}";

static struct value *new_local(void) {
    struct value *local = require_json(bytes_of_text(local_file));
    char password[PASSWORD_BYTES + 1] = {0};
    memset(password, 'p', PASSWORD_BYTES);
    value_put_text(value_get(local, "mqtt"), "password", password);
    REQUIRE(document_check(local, &(struct error){0}) == STATUS_OK);
    return local;
}

static void require_safe_broker(const struct value *local, const struct value *merged) {
    bool has_local_password = value_equal(document_get(local, "mqtt", "password"),
                                          document_get(merged, "mqtt", "password"));
    const struct value *urls = document_get(merged, "mqtt", "url");
    for (size_t i = 0; i < value_count(urls); i++) {
        struct mqtt_url url;
        REQUIRE(mqtt_url_parse(value_at(urls, i)->text, &url, &(struct error){0}) == STATUS_OK);
        REQUIRE(url.tls);
        REQUIRE(!has_local_password || text_equal(url.host, LOCAL_HOST));
    }
    static const char *const files[] = {"ca_file", "cert_file", "key_file"};
    for (size_t i = 0; i < COUNT_OF(files); i++)
        REQUIRE(!value_get(document_get(merged, "mqtt", "tls"), files[i]));
    REQUIRE(!document_get(merged, "mqtt", "password_file"));
}

/* The rules of docs/remote.md, spelled out apart from the tables that enforce them. */
static void require_within_rights(const struct value *local, const struct value *merged) {
    static const char *const blocks[] = {"outbox", "commands", "remote"};
    static const char *const gateway_keys[] = {"id", "state_dir", "groups"};
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        REQUIRE(value_equal(value_get(local, blocks[i]), value_get(merged, blocks[i])));
    for (size_t i = 0; i < COUNT_OF(gateway_keys); i++)
        REQUIRE(value_equal(document_get(local, "gateway", gateway_keys[i]),
                            document_get(merged, "gateway", gateway_keys[i])));
    const struct value *readers = value_get(merged, "readers");
    for (size_t i = 0; i < readers->count; i++) {
        const char *port = value_text(readers->items[i], "port", "");
        REQUIRE(text_equal(port, LOCAL_PORT) ||
                (text_starts_with(port, "/dev/ttyUSB") && !strchr(port + strlen("/dev/"), '/')));
    }
    require_safe_broker(local, merged);
}

static void require_patch_algebra(const struct value *base, const struct value *first,
                                  const struct value *second) {
    struct value *in_turn = value_copy(base);
    merge_patch_apply(in_turn, first);
    merge_patch_apply(in_turn, second);
    struct value *patches[] = {merge_patch_combine(base, first, second),
                               merge_patch_between(base, in_turn)};
    for (size_t i = 0; i < COUNT_OF(patches); i++) {
        struct value *at_once = value_copy(base);
        merge_patch_apply(at_once, patches[i]);
        REQUIRE(value_equal(at_once, in_turn));
        merge_patch_apply(at_once, patches[i]);
        REQUIRE(value_equal(at_once, in_turn));
        value_free(at_once);
        value_free(patches[i]);
    }
    value_free(in_turn);
}

static void apply_overlay(struct value *document, const struct value *overlay) {
    struct value *patch = all_readers_expand(document, overlay);
    merge_patch_apply(document, patch);
    value_free(patch);
}

/* The same holds where they have "*". */
static void require_overlay_algebra(const struct value *base, const struct value *first,
                                    const struct value *second) {
    struct value *in_turn = value_copy(base);
    apply_overlay(in_turn, first);
    apply_overlay(in_turn, second);
    struct value *combined = all_readers_combine(base, first, second);
    struct value *at_once = value_copy(base);
    apply_overlay(at_once, combined);
    REQUIRE(value_equal(at_once, in_turn));
    value_free(at_once);
    value_free(combined);
    value_free(in_turn);
}

static void merge_layers(struct value *layers, const struct value *local) {
    struct error error;
    struct value *merged = layers_merge(layers, local, &error);
    struct value *set_aside = value_new_record();
    struct value *fitted = layers_merge_valid(layers, local, set_aside);
    if (merged)
        REQUIRE(value_equal(merged, fitted) && set_aside->count == 0);
    else
        require_explained(&error);
    require_within_rights(local, fitted);
    value_free(fitted);
    value_free(set_aside);
    value_free(merged);
}

/* An absent section is an empty patch. NULL for one that the gateway would not take as one. */
static struct value *take_patch(struct cursor *input) {
    struct bytes text = take_section(input);
    struct value *patch = text.size
                              ? json_parse_message(text, JSON_MAX_COMMAND_BYTES, &(struct error){0})
                              : value_new_record();
    if (value_is(patch, VALUE_RECORD) && all_readers_check(patch, &(struct error){0}) == STATUS_OK)
        return patch;
    value_free(patch);
    return NULL;
}

void fuzz_remote(struct bytes input) {
    struct cursor cursor = cursor_over(bytes_slice(input, 0, PASSWORD_BYTES));
    struct value *desired = take_patch(&cursor);
    struct value *first = take_patch(&cursor);
    struct value *second = take_patch(&cursor);
    if (desired && first && second) {
        struct value *local = new_local();
        require_patch_algebra(local, desired, first);
        require_overlay_algebra(local, desired, first);
        struct value *layers = value_new_record();
        layers_replace(layers, local, LAYER_DESIRED, desired, &(struct value){.type = VALUE_INT});
        layers_patch(layers, local, first);
        layers_patch(layers, local, second);
        merge_layers(layers, local);
        value_free(layers);
        value_free(local);
    }
    value_free(second);
    value_free(first);
    value_free(desired);
}
