#include "gateway/passes/parts.h"

#include "base/json_writer.h"
#include "base/text.h"

#define MOST_PARTS 99999

static bool is_shared_out(const struct value *field) {
    return (field->type == VALUE_LIST || field->type == VALUE_RECORD) &&
           !text_equal(field->key, "reasons");
}

static struct value *new_empty_part(const struct value *pass) {
    struct value *part = value_new_record();
    for (size_t i = 0; i < pass->count; i++) {
        const struct value *field = pass->items[i];
        value_put(part, field->key,
                  !is_shared_out(field)       ? value_copy(field)
                  : field->type == VALUE_LIST ? value_new_list()
                                              : value_new_record());
    }
    value_put_int(part, "part", MOST_PARTS);
    value_put_int(part, "parts", MOST_PARTS);
    return part;
}

/* With its comma. */
static size_t size_of_item(const struct value *item) {
    return item->key ? json_member_size(item->key, item) : json_size(item) + 1;
}

struct value *pass_split(struct value *pass, size_t room) {
    struct value *parts = value_new_list();
    if (json_size(pass) <= room) {
        value_append(parts, pass);
        return parts;
    }

    struct value *part = value_append(parts, new_empty_part(pass));
    size_t empty_size = json_size(part);
    size_t size = empty_size;
    for (size_t i = 0; i < pass->count; i++) {
        const struct value *field = pass->items[i];
        for (size_t j = 0; is_shared_out(field) && j < field->count; j++) {
            struct value *item = field->items[j];
            /* Only a list entry's text can be too long for a part of its own. */
            if (empty_size + size_of_item(item) > room) {
                value_free(value_take(item, "name"));
                value_free(value_take(item, "uri"));
            }
            if (size > empty_size && size + size_of_item(item) > room) {
                part = value_append(parts, new_empty_part(pass));
                size = empty_size;
            }
            size += size_of_item(item);
            if (item->key)
                value_put(value_get(part, field->key), item->key, value_copy(item));
            else
                value_append(value_get(part, field->key), value_copy(item));
        }
    }
    for (size_t i = 0; i < parts->count; i++) {
        value_put_int(parts->items[i], "part", (int64_t)i + 1);
        value_put_int(parts->items[i], "parts", (int64_t)parts->count);
    }
    value_free(pass);
    return parts;
}
