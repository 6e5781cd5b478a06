#include "dashboard/overlay_secrets.h"

#include "base/param.h"
#include "base/text.h"
#include "gateway/schema/schema.h"

#include <string.h>

static bool has_hidden_text(const struct value *value) {
    if (!value_is(value, VALUE_LIST) && !value_is(value, VALUE_RECORD))
        return strstr(value_as_text(value, ""), HIDDEN_SECRET) != NULL;
    for (size_t i = 0; i < value->count; i++) {
        if (has_hidden_text(value->items[i]))
            return true;
    }
    return false;
}

static enum status restore(struct value *edited, const struct value *shown,
                           const struct value *before, struct error *error) {
    for (size_t i = 0; i < edited->count; i++) {
        struct value *item = edited->items[i];
        const struct value *item_shown = value_get(shown, item->key);
        if (value_is(item, VALUE_RECORD)) {
            if (restore(item, item_shown, value_get(before, item->key), error))
                return error->code;
        } else if (value_equal(item, item_shown)) {
            value_replace(item, value_copy(value_get(before, item->key)));
        } else if (has_hidden_text(item)) {
            return error_set(error, STATUS_BAD_REQUEST, "%s: give its value in place of %s",
                             item->key, HIDDEN_SECRET);
        }
    }
    return STATUS_OK;
}

struct value *overlay_with_secrets(const struct value *edited, const struct value *before,
                                   struct error *error) {
    struct value *shown = before ? document_show(before) : value_new_record();
    const struct value *url = document_get(edited, "mqtt", "url");
    const struct value *url_before = document_get(shown, "mqtt", "url");
    if ((url || url_before) && !value_equal(url, url_before))
        value_free(value_take(shown, "mqtt"));
    struct value *whole = value_copy(edited);
    if (restore(whole, shown, before, error)) {
        value_free(whole);
        whole = NULL;
    }
    value_free(shown);
    return whole;
}
