#include "dashboard/user_files.h"

#include "base/json_writer.h"
#include "base/memory.h"
#include "base/text.h"
#include "config/json.h"
#include "gateway/lists/list_file.h"

#include <stdlib.h>
#include <string.h>

/* Far more than a configuration has. They bound the work for text that is none. */
#define MAX_LINES 10000
#define MAX_PATH_BYTES 256

static void list_lines(const struct value *record, const char *path, struct value *lines) {
    for (size_t i = 0; value_is(record, VALUE_RECORD) && i < record->count; i++) {
        const struct value *item = record->items[i];
        if (lines->count == MAX_LINES || strlen(path) + strlen(item->key) > MAX_PATH_BYTES)
            return;
        char *inner = text_format("%s%s%s", path, *path ? "." : "", item->key);
        value_put_int(lines, inner, item->line);
        list_lines(item, inner, lines);
        free(inner);
    }
}

enum MHD_Result respond_parsed_json(struct MHD_Connection *connection, struct bytes text) {
    struct error error;
    struct value *parsed = json_parse_document(text, &error);
    if (!parsed)
        return respond_failure(connection, &error);
    struct value *result = value_new_record();
    value_put(result, "value", parsed);
    list_lines(parsed, "", value_put(result, "lines", value_new_record()));
    return respond_result(connection, result);
}

struct list_walk {
    struct list_table *table;
    struct cursor unsent;
    size_t sent;
};

static bool write_next_entry(void *state, struct buffer *out) {
    struct list_walk *walk = state;
    if (walk->sent == 0)
        buffer_add_text(out, "{\"ok\":true,\"result\":{\"tags\":[");
    if (walk->sent == list_table_count(walk->table)) {
        buffer_add_text(out, "]}}\n");
        return false;
    }
    struct list_entry entry = list_entry_unpack(&walk->unsent);
    struct value *record = list_entry_as_written(&entry);
    buffer_add_text(out, walk->sent++ ? "," : "");
    json_write_value(out, record->count == 1 ? record->items[0] : record);
    value_free(record);
    return true;
}

static void free_list_walk(void *state) {
    list_table_release(((struct list_walk *)state)->table);
    free(state);
}

enum MHD_Result respond_parsed_list(struct MHD_Connection *connection, struct bytes text) {
    struct error error;
    struct list_walk walk = {.table = list_file_parse(text, NULL, &error)};
    if (!walk.table)
        return respond_failure(connection, &error);
    walk.unsent = cursor_over(list_table_packed(walk.table));
    return respond_piecewise(connection, (struct piecewise_body){"application/json",
                                                                 write_next_entry, free_list_walk,
                                                                 memory_copy(&walk, sizeof walk)});
}
