/* Lists. The input is taken both as a list's file and as packed entries from the store. */
#include "tests/fuzz/fuzz.h"

#include "gateway/lists/list_file.h"

/* What list.get gives, list.replace takes for the same list. Each entry matches its own tag. */
static void require_round_trip(const struct list_table *table) {
    struct value *tags = value_new_list();
    for (struct cursor cursor = cursor_over(list_table_packed(table)); cursor.rest.size > 0;) {
        struct list_entry entry = list_entry_unpack(&cursor);
        REQUIRE(!cursor.overrun);
        REQUIRE(entry.kind == ENTRY_PATTERN ||
                list_table_match(table, (struct list_tag){entry.key, entry.tid}, NULL));
        value_append(tags, list_entry_as_written(&entry));
    }
    REQUIRE(tags->count == list_table_count(table));
    struct value *published = require_publishable(tags);
    struct buffer packed = {0};
    struct error error;
    REQUIRE(list_entries_parse(published, "tags", &packed, &error) == STATUS_OK);
    REQUIRE(bytes_equal(buffer_bytes(&packed), list_table_packed(table)));
    buffer_free(&packed);
    value_free(published);
    value_free(tags);
}

void fuzz_lists(struct bytes input) {
    struct error error;
    struct list_table *table = list_file_parse(input, NULL, &error);
    if (table) {
        require_round_trip(table);
    } else {
        require_explained(&error);
        REQUIRE(error.line > 0);
    }
    list_table_release(table);

    table = list_table_new();
    list_table_add(table, input, &error);
    list_table_finish(table);
    char name[LIST_ENTRY_NAME_SIZE];
    list_table_match(table, (struct list_tag){.epc = bytes_slice(input, 2, 12)}, name);
    list_table_remove(table, input);
    list_table_finish(table);
    REQUIRE(list_table_count(table) == 0 && list_table_packed(table).size == 0);
    list_table_release(table);
}
