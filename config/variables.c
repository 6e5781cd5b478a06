#include "config/variables.h"

#include "base/memory.h"
#include "base/text.h"

#include <stdlib.h>
#include <string.h>

#define NAME_CHARACTERS "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789_"

/* Adds what the reference at `*at` stands for, and moves past it. */
static enum status add_reference(const char **at, struct buffer *out, struct error *error) {
    const char *start = *at + strlen("${");
    size_t length = strspn(start, NAME_CHARACTERS);
    const char *fallback = text_starts_with(start + length, ":-") ? start + length + 2 : NULL;
    const char *end = strchr(start, '}');
    if (length == 0 || !end || (!fallback && end != start + length))
        return error_at(error, 0, "expected ${NAME} or ${NAME:-default}; write a plain ${ as $${");
    *at = end + 1;

    char *name = memory_copy(start, length);
    const char *content = getenv(name);
    enum status status = STATUS_OK;
    if (fallback && (!content || !*content))
        buffer_add(out, fallback, (size_t)(end - fallback));
    else if (content)
        buffer_add_text(out, content);
    else
        status = error_at(error, 0, "the environment variable %s is not set", name);
    free(name);
    return status;
}

static enum status expand_text(struct value *value, struct error *error) {
    struct buffer out = {0};
    enum status status = STATUS_OK;
    for (const char *at = value->text; *at && status == STATUS_OK;) {
        if (text_starts_with(at, "$${")) {
            buffer_add_text(&out, "${");
            at += strlen("$${");
        } else if (text_starts_with(at, "${")) {
            status = add_reference(&at, &out, error);
        } else {
            buffer_add(&out, at++, 1);
        }
    }
    if (status == STATUS_OK)
        value_replace(value, value_new_text(buffer_text(&out)));
    buffer_free(&out);
    return status;
}

static enum status expand(struct value *value, struct buffer *path, struct error *error) {
    if (value_is(value, VALUE_TEXT) && strstr(value->text, "${") && expand_text(value, error)) {
        error->line = value->line;
        return error_prefix(error, "%s", buffer_text(path));
    }
    if (!value_is(value, VALUE_LIST) && !value_is(value, VALUE_RECORD))
        return STATUS_OK;
    size_t path_size = path->size;
    for (size_t i = 0; i < value->count; i++) {
        if (value_is(value, VALUE_RECORD))
            buffer_printf(path, "%s%s", path_size ? "." : "", value->items[i]->key);
        if (expand(value->items[i], path, error))
            return error->code;
        path->size = path_size;
    }
    return STATUS_OK;
}

enum status variables_expand(struct value *value, const char *path, struct error *error) {
    struct buffer whole_path = {0};
    buffer_add_text(&whole_path, path);
    enum status status = expand(value, &whole_path, error);
    buffer_free(&whole_path);
    return status;
}
