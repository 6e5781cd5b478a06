#include "config/json.h"

#include "base/memory.h"
#include "base/text.h"
#include "config/json_scan.h"

#include <cjson/cJSON.h>
#include <errno.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

/* Walks cJSON's tree and the scan's marks side by side. */
struct converter {
    const char *text;
    const struct json_mark *mark;
    struct buffer path;
    struct error *error;
};

static struct value *convert(struct converter *converter, const cJSON *node);

/* Whole numbers are read from the text, since cJSON's double holds only 53 bits. */
static struct value *convert_number(struct converter *converter, const struct json_mark *mark,
                                    double real) {
    char *end;
    errno = 0;
    long long integer = strtoll(converter->text + mark->offset, &end, 10);
    if (errno == 0 && *end != '.' && *end != 'e' && *end != 'E')
        return value_new_int(integer);
    if (isfinite(real))
        return value_new_real(real);
    error_at(converter->error, mark->line, "a number is too large");
    return NULL;
}

static int by_key_then_line(const void *a, const void *b) {
    const struct value *first = *(struct value *const *)a;
    const struct value *second = *(struct value *const *)b;
    int order = strcmp(first->key, second->key);
    return order ? order : first->line - second->line;
}

/* Sorts, so that a record with very many keys does not take quadratic time. */
static enum status check_keys_differ(struct converter *converter, const struct value *record) {
    if (record->count < 2)
        return STATUS_OK;
    struct value **sorted = memory_copy(record->items, record->count * sizeof *sorted);
    qsort(sorted, record->count, sizeof *sorted, by_key_then_line);
    enum status status = STATUS_OK;
    for (size_t i = 1; i < record->count && status == STATUS_OK; i++) {
        if (text_equal(sorted[i - 1]->key, sorted[i]->key))
            status = error_at(converter->error, sorted[i]->line,
                              "%s%s: the key is repeated; it is first on line %d",
                              buffer_text(&converter->path), sorted[i]->key, sorted[i - 1]->line);
    }
    free(sorted);
    return status;
}

static struct value *convert_member(struct converter *converter, const cJSON *node) {
    int line = converter->mark++->line;
    size_t path_size = converter->path.size;
    buffer_add_text(&converter->path, node->string);
    buffer_add_u8(&converter->path, '.');
    struct value *value = convert(converter, node);
    converter->path.size = path_size;
    if (value) {
        value->key = text_copy(node->string);
        value->line = line;
    }
    return value;
}

static struct value *convert_container(struct converter *converter, const cJSON *node) {
    bool is_record = cJSON_IsObject(node);
    struct value *container = is_record ? value_new_record() : value_new_list();
    for (const cJSON *child = node->child; child; child = child->next) {
        struct value *item =
            is_record ? convert_member(converter, child) : convert(converter, child);
        if (!item) {
            value_free(container);
            return NULL;
        }
        value_append(container, item);
    }
    if (is_record && check_keys_differ(converter, container)) {
        value_free(container);
        return NULL;
    }
    return container;
}

static struct value *convert(struct converter *converter, const cJSON *node) {
    const struct json_mark *mark = converter->mark++;
    struct value *value;
    if (cJSON_IsObject(node) || cJSON_IsArray(node))
        value = convert_container(converter, node);
    else if (cJSON_IsNumber(node))
        value = convert_number(converter, mark, node->valuedouble);
    else if (cJSON_IsString(node))
        value = value_new_text(node->valuestring);
    else
        value = cJSON_IsBool(node) ? value_new_bool(cJSON_IsTrue(node)) : value_new_null();
    if (value)
        value->line = mark->line;
    return value;
}

static struct value *parse_scanned(const struct json_scan *scan, struct error *error) {
    struct converter converter = {
        .text = (const char *)scan->text.data, .mark = scan->marks, .error = error};
    cJSON *root = cJSON_ParseWithOpts(converter.text, NULL, true);
    if (!root) {
        error_at(error, 1, "the JSON could not be parsed");
        return NULL;
    }
    struct value *value = convert(&converter, root);
    cJSON_Delete(root);
    buffer_free(&converter.path);
    return value;
}

static struct value *parse(struct bytes text, size_t max_size, bool lenient, struct error *error) {
    if (text.size > max_size) {
        error_at(error, 0, "%zu bytes are more than the limit of %zu KiB", text.size,
                 max_size / 1024);
        return NULL;
    }
    struct json_scan scan = {0};
    struct value *value = NULL;
    if (json_scan(&scan, text, lenient, error) == STATUS_OK)
        value = parse_scanned(&scan, error);
    json_scan_free(&scan);
    return value;
}

struct value *json_parse_document(struct bytes text, struct error *error) {
    return parse(text, JSON_MAX_DOCUMENT_BYTES, true, error);
}

struct value *json_parse_message(struct bytes text, size_t max_size, struct error *error) {
    struct value *value = parse(text, max_size, false, error);
    if (!value)
        error->code = STATUS_BAD_REQUEST;
    return value;
}
