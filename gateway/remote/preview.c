#include "gateway/remote/preview.h"

#include "base/log.h"
#include "gateway/remote/layers.h"
#include "gateway/remote/store.h"
#include "gateway/schema/schema.h"

struct value *preview_document(const struct value *local) {
    struct value *state;
    struct error error;
    if (store_load(document_get(local, "gateway", "state_dir")->text, &state, &error))
        log_warning("remote changes are left out: %s", error.message);
    struct value *set_aside = value_new_record();
    struct value *document = layers_merge_valid(value_get(state, "layers"), local, set_aside);
    for (size_t i = 0; i < set_aside->count; i++)
        log_warning("the stored overlay \"%s\" no longer fits, and would be set aside: %s",
                    set_aside->items[i]->key, value_text(set_aside->items[i], "reason", ""));
    if (!value_equal(document, local))
        log_info("this includes remote changes; config.reset undoes those of config.patch");
    value_free(set_aside);
    value_free(state);
    return document;
}
