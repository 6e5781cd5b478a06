/* Keeping a document's secrets out of what is shown. */
#include "gateway/schema/schema.h"

#include "base/text.h"

#include <stdlib.h>
#include <string.h>

/* Some WebSocket brokers take a token there. */
static void hide_query(struct value *url) {
    const char *query = strchr(value_as_text(url, ""), '?');
    if (!query)
        return;
    char *shown = text_format("%.*s?" HIDDEN_SECRET, (int)(query - url->text), url->text);
    value_replace(url, value_new_text(shown));
    free(shown);
}

struct value *document_show(const struct value *document) {
    struct value *shown = value_copy(document);
    param_hide_secrets(document_keys, shown);
    const struct value *urls = document_get(shown, "mqtt", "url");
    for (size_t i = 0; i < value_count(urls); i++)
        hide_query(value_at(urls, i));
    return shown;
}

static void drop_hidden_texts(struct value *record) {
    for (size_t i = value_is(record, VALUE_RECORD) ? record->count : 0; i-- > 0;) {
        if (text_equal(value_as_text(record->items[i], NULL), HIDDEN_SECRET))
            value_free(value_take(record, record->items[i]->key));
        else
            drop_hidden_texts(record->items[i]);
    }
}

static bool has_hidden_query(const struct value *urls) {
    for (size_t i = 0; i < value_count(urls); i++) {
        if (strstr(value_as_text(value_at(urls, i), ""), "?" HIDDEN_SECRET))
            return true;
    }
    return false;
}

enum status document_drop_hidden(struct value *overlay, const struct value *document,
                                 struct error *error) {
    drop_hidden_texts(overlay);
    const struct value *urls = document_get(overlay, "mqtt", "url");
    if (!has_hidden_query(urls))
        return STATUS_OK;
    struct value *shown = document_show(document);
    bool is_as_shown = value_equal(urls, document_get(shown, "mqtt", "url"));
    value_free(shown);
    if (!is_as_shown)
        return error_at(error, 0, "mqtt.url: to change it, give the query that is shown as %s",
                        HIDDEN_SECRET);
    value_free(value_take(value_get(overlay, "mqtt"), "url"));
    return STATUS_OK;
}
