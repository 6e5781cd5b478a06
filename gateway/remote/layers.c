#include "gateway/remote/layers.h"

#include "base/text.h"
#include "config/merge_patch.h"
#include "gateway/remote/rights.h"
#include "gateway/schema/all_readers.h"
#include "gateway/schema/schema.h"
#include "mqtt/config.h"
#include "readers/core/settings.h"

#include <stdlib.h>
#include <strings.h>

/* Credentials go only to the hosts that were configured when they were given. Each layer keeps
 * those hosts in "secret_hosts", by key, and merging drops a credential unless every host of the
 * result is among them. So no sequence of changes can send a password to another host. */

struct value *layers_order(const struct value *local) {
    struct value *names = value_new_list();
    const struct value *groups = document_get(local, "gateway", "groups");
    for (size_t i = 0; i < value_count(groups); i++) {
        char *name = text_format("%c%s", GROUP_MARK, value_at(groups, i)->text);
        value_append(names, value_new_text(name));
        free(name);
    }
    value_append(names, value_new_text(LAYER_DESIRED));
    value_append(names, value_new_text(LAYER_PATCH));
    return names;
}

/* Lays a layer's overlay, which may be NULL, over `merged`. Returns it as a new plain patch. */
static struct value *lay_over(struct value *merged, const struct value *config) {
    struct value *patch = config ? all_readers_expand(merged, config) : value_new_record();
    merge_patch_apply(merged, patch);
    return patch;
}

/* `local` under the layers below `name`, or under all of them for NULL. Not checked. */
static struct value *merge_below(const struct value *layers, const struct value *local,
                                 const char *name) {
    struct value *merged = value_copy(local);
    struct value *order = layers_order(local);
    for (size_t i = 0; i < order->count && !text_equal(order->items[i]->text, name); i++)
        value_free(lay_over(merged, document_get(layers, order->items[i]->text, "config")));
    value_free(order);
    return merged;
}

/* A key of the `mqtt` block whose content, or whose file's content, authenticates the gateway. */
static bool is_credential(const struct value *item) {
    const struct param *row = param_find(mqtt_keys, item->key);
    return row && (row->secret || row->is_path) && !value_is(item, VALUE_NULL);
}

static void bind_credentials(struct value *secret_hosts, const struct value *given,
                             const struct value *merged) {
    const struct value *mqtt = value_get(given, "mqtt");
    for (size_t i = 0; value_is(mqtt, VALUE_RECORD) && i < mqtt->count; i++) {
        if (is_credential(mqtt->items[i]))
            value_put(secret_hosts, mqtt->items[i]->key,
                      mqtt_block_hosts(value_get(merged, "mqtt")));
    }
}

static void drop_credentials_not_for(const struct value *hosts, const struct value *secret_hosts,
                                     struct value *config) {
    struct value *mqtt = value_get(config, "mqtt");
    for (size_t i = value_is(mqtt, VALUE_RECORD) ? mqtt->count : 0; i-- > 0;) {
        const char *key = mqtt->items[i]->key;
        bool covered = true;
        for (size_t host = 0; host < hosts->count; host++)
            covered &= value_contains(value_get(secret_hosts, key), hosts->items[host]);
        if (!covered && is_credential(mqtt->items[i]))
            value_free(value_take(mqtt, key));
    }
}

/* Sets a layer's overlay, which it takes over, and binds the credentials in `given`. */
static void set_config(struct value *layer, struct value *config, const struct value *given,
                       struct value *below) {
    value_put(layer, "config", config);
    value_free(lay_over(below, config));
    struct value *secret_hosts = value_get(layer, "secret_hosts");
    if (!value_is(secret_hosts, VALUE_RECORD))
        secret_hosts = value_put(layer, "secret_hosts", value_new_record());
    bind_credentials(secret_hosts, given, below);
}

void layers_replace(struct value *layers, const struct value *local, const char *name,
                    const struct value *config, const struct value *revision) {
    struct value *layer = value_put(layers, name, value_new_record());
    value_put(layer, "revision", value_copy(revision));
    struct value *below = merge_below(layers, local, name);
    set_config(layer, value_copy(config), config, below);
    value_free(below);
}

/* A new region brings its own frequencies, as in settings.set. Returns a new patch that deletes
 * from `before` those of each region that `patch` replaces. */
static struct value *old_frequencies(const struct value *before, const struct value *patch) {
    struct value *after = value_copy(before);
    struct value *expanded = all_readers_expand(before, patch);
    const struct value *readers = value_get(expanded, "readers");
    for (size_t i = 0; value_is(readers, VALUE_RECORD) && i < readers->count; i++) {
        const struct value *given = value_get(readers->items[i], "settings");
        struct value *old =
            value_get(document_get(after, "readers", readers->items[i]->key), "settings");
        if (old && strcasecmp(value_text(given, "region", ""), value_text(old, "region", "")) != 0)
            settings_drop_old_frequencies(old, given);
    }
    struct value *deletions = merge_patch_between(before, after);
    value_free(expanded);
    value_free(after);
    return deletions;
}

void layers_patch(struct value *layers, const struct value *local, const struct value *patch) {
    struct value *layer = value_get(layers, LAYER_PATCH);
    if (!layer) {
        layer = value_put(layers, LAYER_PATCH, value_new_record());
        value_put(layer, "config", value_new_record());
    }
    struct value *below = merge_below(layers, local, LAYER_PATCH);
    struct value *before = merge_below(layers, local, NULL);
    struct value *deletions = old_frequencies(before, patch);
    struct value *config = value_get(layer, "config");
    if (deletions->count > 0)
        value_replace(config, all_readers_combine(below, config, deletions));
    set_config(layer, all_readers_combine(below, config, patch), patch, below);
    value_free(deletions);
    value_free(before);
    value_free(below);
}

/* Removes from `layers` and `local` the credentials that may not go to the merged hosts. */
static void withhold_credentials(struct value *layers, struct value *local) {
    struct value *merged = merge_below(layers, local, NULL);
    struct value *hosts = mqtt_block_hosts(value_get(merged, "mqtt"));
    struct value *local_hosts = value_new_record();
    bind_credentials(local_hosts, local, local);
    drop_credentials_not_for(hosts, local_hosts, local);
    for (size_t i = 0; i < layers->count; i++)
        drop_credentials_not_for(hosts, value_get(layers->items[i], "secret_hosts"),
                                 value_get(layers->items[i], "config"));
    value_free(local_hosts);
    value_free(hosts);
    value_free(merged);
}

struct value *layers_merge(const struct value *layers, const struct value *local,
                           struct error *error) {
    if (layers->count == 0)
        return value_copy(local);
    if (rights_check_enabled(local, error))
        return NULL;
    struct value *overlays = value_copy(layers);
    struct value *base = value_copy(local);
    withhold_credentials(overlays, base);
    struct value *merged = merge_below(overlays, base, NULL);
    if (param_check(document_keys, merged, "", error) || rights_check(base, merged, error) ||
        document_check(merged, error)) {
        value_free(merged);
        merged = NULL;
    }
    value_free(base);
    value_free(overlays);
    return merged;
}

/* Adds the layers of `waiting` to `layers` one by one, lowest first, as far as they fit. */
static struct value *add_valid_layers(struct value *layers, struct value *waiting,
                                      const struct value *local, struct value *set_aside) {
    struct value *document = value_copy(local);
    for (size_t i = 0; i < waiting->count; i++) {
        const char *name = waiting->items[i]->key;
        value_put(layers, name, value_copy(waiting->items[i]));
        struct error error;
        struct value *merged = layers_merge(layers, local, &error);
        if (merged) {
            value_free(document);
            document = merged;
            continue;
        }
        struct value *layer = value_put(set_aside, name, value_take(layers, name));
        value_put_text(layer, "code", status_name(error.code));
        value_put_text(layer, "reason", error.message);
    }
    return document;
}

struct value *layers_merge_valid(struct value *layers, const struct value *local,
                                 struct value *set_aside) {
    struct value *order = layers_order(local);
    struct value *waiting = value_new_record();
    for (size_t i = 0; i < order->count; i++) {
        struct value *layer = value_take(layers, order->items[i]->text);
        if (layer)
            value_put(waiting, order->items[i]->text, layer);
    }
    value_replace(layers, value_new_record());

    struct error misfit;
    struct value *document = layers_merge(waiting, local, &misfit);
    if (document)
        value_put_all(layers, waiting);
    else
        document = add_valid_layers(layers, waiting, local, set_aside);
    value_free(waiting);
    value_free(order);
    return document;
}

void layers_describe(const struct value *layers, const struct value *local, struct value *record) {
    struct value *order = layers_order(local);
    struct value *group_revisions = value_new_record();
    struct value *keys = value_new_list();
    struct value *layer_keys = value_new_record();
    struct value *merged = value_copy(local);
    for (size_t i = 0; i < order->count; i++) {
        const char *name = order->items[i]->text;
        const struct value *revision = document_get(layers, name, "revision");
        if (revision && *name == GROUP_MARK)
            value_put(group_revisions, name + 1, value_copy(revision));
        else if (revision)
            value_put(record, "desired_revision", value_copy(revision));
        struct value *patch = lay_over(merged, document_get(layers, name, "config"));
        merge_patch_list_keys(patch, keys);
        if (patch->count > 0)
            merge_patch_list_keys(patch, value_put(layer_keys, name, value_new_list()));
        value_free(patch);
    }
    if (group_revisions->count > 0)
        value_put(record, "group_revisions", group_revisions);
    else
        value_free(group_revisions);
    value_put(record, "remote_keys", keys);
    if (layer_keys->count > 0)
        value_put(record, "layer_keys", layer_keys);
    else
        value_free(layer_keys);
    value_free(merged);
    value_free(order);
}

void layers_list_overridden(const struct value *layers, const struct value *local, const char *name,
                            struct value *keys) {
    struct value *below = merge_below(layers, local, name);
    struct value *patch = lay_over(below, document_get(layers, name, "config"));
    struct value *merged = merge_below(layers, local, NULL);
    merge_patch_list_undone(patch, merged, keys);
    value_free(merged);
    value_free(patch);
    value_free(below);
}
