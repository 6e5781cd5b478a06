#include "gateway/remote/results.h"

#include "base/json_writer.h"
#include "base/min_max.h"
#include "base/text.h"
#include "gateway/remote/layers.h"
#include "gateway/schema/payload_limit.h"
#include "gateway/schema/schema.h"

#include <stdlib.h>

/* So that `overlays` is still there when larger fields are left out of the topic. */
#define MAX_RESULT_BYTES 2048
#define SHORTEST_TEXT_BYTES 32

/* A new name, or NULL for an origin that is no `desired` topic. */
static char *layer_of(const struct value *origin) {
    const char *group = value_text(origin, "group", NULL);
    if (group)
        return text_format("%c%s", GROUP_MARK, group);
    bool is_own = text_equal(value_text(origin, "source", NULL), LAYER_DESIRED);
    return is_own ? text_copy(LAYER_DESIRED) : NULL;
}

static void note(struct value *state, const struct value *fields, const char *outcome) {
    char *layer = layer_of(fields);
    if (!layer)
        return;
    struct value *result =
        value_put(value_get(state, "results"), layer,
                  proposal_origin_of(layer, value_get(fields, "desired_revision")));
    value_put_text(result, "state", outcome);
    value_put_from(result, fields, "code");
    value_put_from(result, fields, "reason");
    value_put_from(result, fields, "warnings");
    free(layer);
}

void results_note_trial(struct value *state, const struct value *origin) {
    note(state, origin, "trial");
}

void results_note_applied(struct value *state, const struct value *origin) {
    note(state, origin, "applied");
}

void results_note_rejection(struct value *state, const struct value *event) {
    value_put(state, "last_rejection", value_copy(event));
    /* An overlay that is set aside may be older than a revision that was rejected since. */
    char *layer = layer_of(event);
    bool has_later = layer && value_bool(event, "set_aside", false) &&
                     value_get(document_get(state, "results", layer), "code");
    if (!has_later)
        note(state, event, "rejected");
    free(layer);
}

struct value *results_overridden_keys(const struct layered_config *config,
                                      const struct value *origin) {
    struct value *keys = value_new_list();
    char *layer = layer_of(origin);
    if (layer)
        layers_list_overridden(value_get(config->state, "layers"), config->local, layer, keys);
    free(layer);
    return keys;
}

/* By a quarter, between two characters. False if it is short already. */
static bool cut_text(struct value *text) {
    if (!value_is(text, VALUE_TEXT) || text->size <= SHORTEST_TEXT_BYTES)
        return false;
    size_t size = text->size * 3 / 4;
    while (size > 0 && ((uint8_t)text->text[size] & 0xC0) == 0x80)
        size--;
    char *cut = text_format("%.*s...", (int)size, text->text);
    value_replace(text, value_new_text(cut));
    free(cut);
    return true;
}

void results_shorten(struct value *report, size_t max_bytes) {
    struct value *keys = value_get(report, "overridden_keys");
    struct value *warnings = value_get(report, "warnings");
    if (json_size(report) <= max_bytes)
        return;
    value_put_bool(report, "truncated", true);
    /* The lists may have several items for each reader, so the size is not measured anew. */
    for (size_t size = json_size(report); size > max_bytes;) {
        struct value *longer = value_count(keys) > value_count(warnings) ? keys : warnings;
        if (value_count(longer) <= 1)
            break;
        struct value *last = longer->items[--longer->count];
        size -= json_size(last) + 1; /* and its comma */
        value_free(last);
    }
    struct value *text =
        value_count(warnings) ? value_at(warnings, 0) : value_get(report, "reason");
    while (json_size(report) > max_bytes && cut_text(text))
        continue;
}

void results_describe(const struct layered_config *config, struct value *record) {
    const struct value *layers = value_get(config->state, "layers");
    struct value *all_keys = value_put(record, "overridden_keys", value_new_list());
    struct value *overlays = value_put(record, "overlays", value_new_list());
    struct value *order = layers_order(config->local);
    for (size_t i = 0; !text_equal(order->items[i]->text, LAYER_PATCH); i++) {
        const char *layer = order->items[i]->text;
        const struct value *revision = document_get(layers, layer, "revision");
        struct value *result = value_copy(document_get(config->state, "results", layer));
        if (!result && !revision)
            continue;
        if (!result) { /* it was applied under format 1 */
            result = proposal_origin_of(layer, revision);
            value_put_text(result, "state", "applied");
        }
        value_append(overlays, result);

        struct value *keys = value_new_list();
        layers_list_overridden(layers, config->local, layer, keys);
        for (size_t j = 0; j < keys->count; j++) {
            if (!value_contains(all_keys, keys->items[j]))
                value_append(all_keys, value_copy(keys->items[j]));
        }
        if (keys->count > 0 && text_equal(value_text(result, "state", NULL), "applied")) {
            value_put_text(result, "state", "overridden");
            value_put(result, "overridden_keys", value_copy(keys));
        }
        value_free(keys);
        results_shorten(result, min_size(MAX_RESULT_BYTES, payload_limit_of(config->document) / 2));
    }
    value_free(order);
    value_put_from(record, config->state, "last_rejection");
}
