/* The entries of one list, in their order, and an index over them. One thread fills a table and
 * finishes it. From then on it never changes, and any thread may read it. */
#pragma once

#include "gateway/lists/entry.h"

#define MAX_LIST_ENTRIES 1000000
#define MAX_LIST_PATTERNS 1000

/* A tag as a list is asked about it. An entry with a TID matches only a tag that has that TID. */
struct list_tag {
    struct bytes epc; /* or the UID of a tag that is not Gen2 */
    struct bytes tid; /* empty if it was not read */
};

struct list_table;

struct list_table *list_table_new(void);
/* A new table to fill further. */
struct list_table *list_table_copy(const struct list_table *table);
/* The table is freed with its last reference. Both accept NULL. */
struct list_table *list_table_hold(struct list_table *table);
void list_table_release(struct list_table *table);

/* These take packed entries. One that is there already takes the new name. Past a limit the table
 * keeps those before it. */
enum status list_table_add(struct list_table *table, struct bytes packed, struct error *error);
/* The name is ignored, and so is an entry that is not there. */
void list_table_remove(struct list_table *table, struct bytes packed);
void list_table_finish(struct list_table *table);

size_t list_table_count(const struct list_table *table);
/* A random number that tells this table from others. */
uint64_t list_table_version(const struct list_table *table);
/* All entries of a finished table. */
struct bytes list_table_packed(const struct list_table *table);

/* `name` may be NULL. It gets the name of the most exact entry that matches and has one. */
bool list_table_match(const struct list_table *table, struct list_tag tag,
                      char name[LIST_ENTRY_NAME_SIZE]);
/* As lists_compare(). Returns how many are missing. */
size_t list_table_compare(const struct list_table *table, const struct list_tag *tags, size_t count,
                          bool *is_listed, struct value *missing, size_t limit);
