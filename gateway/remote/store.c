#include "gateway/remote/store.h"

#include "base/file.h"
#include "base/hash.h"
#include "base/json_writer.h"
#include "base/log.h"
#include "base/text.h"
#include "config/json.h"
#include "readers/worker/pool.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>

#define STORE_FILE "%s/remote.json"
#define STORE_FORMAT 2
#define SET_ASIDE_FORMAT 1
#define MAX_STORE_BYTES 4194304
#define MAX_TRIED_REVISIONS 64
#define MAX_READER_NAMES (2 * MAX_READERS)

static struct value *empty_state(void) {
    struct value *state = value_new_record();
    value_put_int(state, "format", STORE_FORMAT);
    value_put_int(state, "revision", 0);
    value_put_text(state, "fingerprint", "");
    value_put(state, "readers", value_new_list());
    value_put(state, "layers", value_new_record());
    value_put(state, "tried", value_new_record());
    value_put(state, "results", value_new_record());
    return state;
}

static bool is_layer(const struct value *layer) {
    return value_is(value_get(layer, "config"), VALUE_RECORD);
}

static bool is_list(const struct value *value) {
    return value_is(value, VALUE_LIST);
}

static bool is_record(const struct value *value) {
    return value_is(value, VALUE_RECORD);
}

static bool is_name(const struct value *value) {
    return text_is_name(value_as_text(value, ""));
}

static bool holds_only(const struct value *state, const char *key, enum value_type type,
                       bool (*fits)(const struct value *item)) {
    const struct value *container = value_get(state, key);
    bool all_fit = value_is(container, type);
    for (size_t i = 0; all_fit && i < container->count; i++)
        all_fit = fits(container->items[i]);
    return all_fit;
}

static struct value *parse_state(struct bytes text, struct error *error) {
    struct value *state = json_parse_message(text, MAX_STORE_BYTES, error);
    if (!state)
        return NULL;
    if (value_int(state, "format", 0) == 1) {
        value_put_int(state, "format", STORE_FORMAT);
        value_put(state, "results", value_new_record());
    }
    int64_t revision = value_int(state, "revision", -1);
    if (value_int(state, "format", 0) != STORE_FORMAT)
        error_at(error, 0, "its format is not one that this version knows");
    else if (revision < 0 || revision == INT64_MAX ||
             !holds_only(state, "layers", VALUE_RECORD, is_layer) ||
             !holds_only(state, "tried", VALUE_RECORD, is_list) ||
             !holds_only(state, "results", VALUE_RECORD, is_record) ||
             !holds_only(state, "readers", VALUE_LIST, is_name))
        error_at(error, 0, "a part of it is missing or malformed");
    else
        return state;
    value_free(state);
    return NULL;
}

enum status store_load(const char *state_dir, struct value **state, struct error *error) {
    char *path = text_format(STORE_FILE, state_dir);
    struct buffer text = {0};
    bool is_missing = access(path, F_OK) != 0 && (errno == ENOENT || errno == ENOTDIR);
    enum status status =
        is_missing ? STATUS_NOT_FOUND : file_read(path, MAX_STORE_BYTES, &text, error);
    *state = status ? NULL : parse_state(buffer_bytes(&text), error);
    if (status == STATUS_OK && !*state)
        status = error_prefix(error, "%s is unusable", path);
    if (!*state)
        *state = empty_state();
    buffer_free(&text);
    free(path);
    return status == STATUS_NOT_FOUND ? STATUS_OK : status;
}

enum status store_save(struct small_file *file, const struct value *state, struct error *error) {
    struct buffer text = {0};
    json_write_value(&text, state);
    /* What would be too large or too deep to load again must not replace what can be loaded. */
    struct value *again = parse_state(buffer_bytes(&text), error);
    enum status status = again ? small_file_replace(file, buffer_bytes(&text), error) : error->code;
    value_free(again);
    buffer_free(&text);
    return status ? error_prefix(error, "the configuration cannot be kept") : STATUS_OK;
}

char *store_set_aside_layer(const char *state_dir, const struct value *layer) {
    struct value *kept = value_new_record();
    value_put_int(kept, "format", SET_ASIDE_FORMAT);
    value_put_all(kept, layer);
    struct buffer text = {0};
    json_write_pretty(&text, kept);
    char *usual = text_format("%s/set-aside-%s.json", state_dir, layer->key);
    char *path = file_unused_name(usual, "");
    free(usual);
    struct error error;
    if (file_replace(path, buffer_bytes(&text), &error)) {
        log_warning("%s", error.message);
        free(path);
        path = NULL;
    }
    buffer_free(&text);
    value_free(kept);
    return path;
}

/* Adds an item that the list lacks, and keeps only the latest `limit`. */
static bool append_bounded(struct value *list, const struct value *item, size_t limit) {
    if (value_contains(list, item))
        return false;
    struct value *latest = value_new_list();
    for (size_t i = list->count < limit ? 0 : list->count - limit + 1; i < list->count; i++)
        value_append(latest, value_copy(list->items[i]));
    value_append(latest, value_copy(item));
    value_replace(list, latest);
    return true;
}

void store_note_readers(struct value *state, const struct value *document) {
    const struct value *readers = value_get(document, "readers");
    for (size_t i = 0; i < readers->count; i++) {
        struct value *name = value_new_text(readers->items[i]->key);
        append_bounded(value_get(state, "readers"), name, MAX_READER_NAMES);
        value_free(name);
    }
}

void store_note_document(struct value *state, const struct value *document) {
    struct buffer text = {0};
    json_write_value(&text, document);
    char *fingerprint = text_format("%016" PRIx64, hash_bytes(0, buffer_bytes(&text)));
    if (!text_equal(fingerprint, value_text(state, "fingerprint", NULL))) {
        value_put_text(state, "fingerprint", fingerprint);
        value_put_int(state, "revision", value_int(state, "revision", 0) + 1);
    }
    free(fingerprint);
    buffer_free(&text);
    store_note_readers(state, document);
}

bool store_note_tried(struct value *state, const char *layer, const struct value *revision) {
    struct value *tried = value_get(state, "tried");
    struct value *revisions = value_get(tried, layer);
    if (!revisions)
        revisions = value_put(tried, layer, value_new_list());
    return append_bounded(revisions, revision, MAX_TRIED_REVISIONS);
}

void store_keep_tried_of(struct value *state, const struct value *names) {
    for (const char *const *key = (const char *const[]){"tried", "results", NULL}; *key; key++) {
        struct value *kept = value_new_record();
        for (size_t i = 0; i < names->count; i++) {
            struct value *item = value_take(value_get(state, *key), names->items[i]->text);
            if (item)
                value_put(kept, names->items[i]->text, item);
        }
        value_put(state, *key, kept);
    }
}
