#include "config/source.h"

#include "base/file.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "config/json.h"
#include "config/merge_patch.h"
#include "config/variables.h"

#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static const struct cli_option source_options[] = {SOURCE_OPTIONS};

static const struct {
    const char *option;
    const char *keys[4];
} override_keys[] = {
    {"port", {"readers", SINGLE_READER_NAME, "port"}},
    {"driver", {"readers", SINGLE_READER_NAME, "driver"}},
    {"broker", {"mqtt", "url"}},
    {"id", {"gateway", "id"}},
    {"state-dir", {"gateway", "state_dir"}},
    {"username", {"mqtt", "username"}},
    {"password-file", {"mqtt", "password_file"}},
};

/* Compose files and unit files often pass on an empty variable, so that counts as unset. */
static const char *option_text(const struct value *options, const char *name) {
    const char *text = value_text(options, name, NULL);
    for (size_t i = 0; i < COUNT_OF(source_options) && !text; i++) {
        if (text_equal(source_options[i].name, name))
            text = getenv(source_options[i].variable);
    }
    return text && *text ? text : NULL;
}

static void put_nested(struct value *record, const char *const *keys, const char *text) {
    for (; keys[1]; keys++) {
        struct value *inner = value_get(record, keys[0]);
        record = inner ? inner : value_put(record, keys[0], value_new_record());
    }
    value_put_text(record, keys[0], text);
}

void source_init(struct source *source, const struct value *options) {
    source->path = text_copy(option_text(options, "config"));
    source->overrides = value_new_record();
    for (size_t i = 0; i < COUNT_OF(override_keys); i++) {
        const char *text = option_text(options, override_keys[i].option);
        if (text)
            put_nested(source->overrides, override_keys[i].keys, text);
    }
    struct value *mqtt = value_get(source->overrides, "mqtt");
    if (value_get(mqtt, "password_file"))
        value_put(mqtt, "password", value_new_null());
}

void source_free(struct source *source) {
    free(source->path);
    value_free(source->overrides);
    *source = (struct source){0};
}

static void resolve_path(struct value *value, const char *folder) {
    const char *path = value_as_text(value, "");
    if (!*path || *path == '/')
        return;
    while (text_starts_with(path, "./"))
        path += 2;
    char *whole = text_format("%s/%s", text_equal(folder, "/") ? "" : folder, path);
    value_replace(value, value_new_text(whole));
    free(whole);
}

static void resolve_fields(const struct param *table, struct value *record, const char *folder);

static void resolve_row(const struct param *row, struct value *value, const char *folder) {
    if (row->type == PARAM_RECORD) {
        resolve_fields(row->fields, value, folder);
    } else if (row->type == PARAM_LIST || row->type == PARAM_MAP) {
        for (size_t i = 0; i < value_count(value); i++)
            resolve_row(row->item, value_at(value, i), folder);
    } else if (row->is_path) {
        resolve_path(value, folder);
    }
}

static void resolve_fields(const struct param *table, struct value *record, const char *folder) {
    struct param_walk walk = param_walk(table);
    for (const struct param *row; (row = param_next(&walk));) {
        struct value *value = value_get(record, row->name);
        if (value)
            resolve_row(row, value, folder);
    }
}

static void resolve_paths(const struct param *table, struct value *document, const char *folder) {
    resolve_fields(table, document, folder);
    const struct value *readers = value_get(document, "readers");
    for (size_t i = 0; i < value_count(readers); i++) {
        struct value *port = value_get(value_at(readers, i), "port");
        if (!strchr(value_as_text(port, ""), ':'))
            resolve_path(port, folder);
    }
}

/* The file itself may be a link into a versioned folder, as in Kubernetes; it is not followed. */
static char *folder_of(const char *path) {
    const char *slash = path ? strrchr(path, '/') : NULL;
    char *folder = slash ? memory_copy(path, (size_t)(slash - path) + 1) : text_copy(".");
    char *absolute = realpath(folder, NULL);
    if (!absolute)
        return folder;
    free(folder);
    return absolute;
}

static enum status read_text(const char *path, struct buffer *text, struct error *error) {
    struct stat about;
    if (stat(path, &about) == 0 && about.st_size > JSON_MAX_DOCUMENT_BYTES)
        return error_at(error, 0, "%s: the file is larger than the limit of 4 MiB", path);
    return file_read(path, JSON_MAX_DOCUMENT_BYTES, text, error);
}

static enum status expand_blocks(const struct param *table, struct value *document,
                                 struct error *error) {
    if (!value_is(document, VALUE_RECORD))
        return error_at(error, document->line, "the configuration must be a JSON object: {...}");
    for (size_t i = 0; i < document->count; i++) {
        struct value *block = document->items[i];
        if (param_find(table, block->key) && variables_expand(block, block->key, error))
            return error->code;
    }
    return STATUS_OK;
}

static struct value *read_file(const struct source *source, const struct param *table,
                               struct error *error) {
    struct buffer text = {0};
    if (read_text(source->path, &text, error)) {
        buffer_free(&text);
        return NULL;
    }
    struct value *document = json_parse_document(buffer_bytes(&text), error);
    buffer_free(&text);
    if (document && expand_blocks(table, document, error) == STATUS_OK)
        return document;
    source_locate(source, error);
    value_free(document);
    return NULL;
}

struct value *source_read(const struct source *source, const struct param *table,
                          struct error *error) {
    struct value *document = source->path ? read_file(source, table, error) : value_new_record();
    if (!document)
        return NULL;
    char *file_folder = folder_of(source->path);
    char *working_folder = folder_of(NULL);
    resolve_paths(table, document, file_folder);
    merge_patch_apply(document, source->overrides);
    resolve_paths(table, document, working_folder);
    free(file_folder);
    free(working_folder);
    return document;
}

enum status source_locate(const struct source *source, struct error *error) {
    if (!source->path)
        return error->code;
    if (error->line > 0)
        return error_prefix(error, "%s:%d", source->path, error->line);
    bool overridden = value_count(source->overrides) > 0;
    return error_prefix(error, "%s%s", source->path,
                        overridden ? ", with flags or RFID2MQTT_ variables" : "");
}

bool source_is_complete(const struct source *source) {
    const struct value *reader =
        value_get(value_get(source->overrides, "readers"), SINGLE_READER_NAME);
    return source->path ||
           (value_get(reader, "port") && value_get(value_get(source->overrides, "mqtt"), "url"));
}

/* False for a name that is no level. */
static bool apply_log_level(const struct value *options) {
    const char *name = value_text(options, "log-level", NULL);
    enum log_level level;
    if (!name)
        return true;
    if (!log_parse_level(name, &level))
        return false;
    log_set_level(level);
    return true;
}

int source_command(const struct cli_usage *usage, int argc, char **argv,
                   int (*act)(const struct value *options, const struct source *source)) {
    int exit_status;
    struct value *options = options_parse(usage, argc, argv, &exit_status);
    if (!options)
        return exit_status;
    struct source source;
    source_init(&source, options);
    exit_status = apply_log_level(options)
                      ? act(options, &source)
                      : options_refuse(usage, "--log-level must be debug, info, warning or error");
    source_free(&source);
    value_free(options);
    return exit_status;
}
