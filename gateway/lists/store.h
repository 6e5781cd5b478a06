/* The lists that commands fill: in memory, and in state_dir/lists.bin. It keeps a list whether or
 * not the configuration has it. One thread at a time, except for list_store_hold. */
#pragma once

#include "gateway/lists/table.h"
#include "gateway/state/state_dir.h"

#define MAX_STORED_LISTS 128

struct list_store;

/* Reads the file. Call state_dir_expect first. */
struct list_store *list_store_open(struct state_dir *dir);
void list_store_close(struct list_store *store);
/* Call now and then. Writes the file again if it has been removed or changed, or reads it if that
 * failed before. */
void list_store_check(struct list_store *store);

/* A reference to the list's table, which is empty if it has never been changed. NULL if its content
 * is not known. From any thread, and does not wait for the disk. */
struct list_table *list_store_hold(struct list_store *store, const char *list, struct error *error);
/* What replacement.c last noted of the list. It holds until the next change. */
struct bytes list_store_note(const struct list_store *store, const char *list);

/* Each is on disk when it returns STATUS_OK, and otherwise has changed nothing. */
enum status list_store_add(struct list_store *store, const char *list, struct bytes packed,
                           struct error *error);
enum status list_store_remove(struct list_store *store, const char *list, struct bytes packed,
                              struct error *error);
/* `table` is finished, and the store holds it. */
enum status list_store_replace(struct list_store *store, const char *list, struct list_table *table,
                               struct bytes note, struct error *error);
enum status list_store_set_note(struct list_store *store, const char *list, struct bytes note,
                                struct error *error);
