/* list.get, list.add, list.remove and list.replace, and the thread that writes the lists' store.
 * These calls belong to the main thread. */
#pragma once

#include "gateway/commands/commands.h"
#include "gateway/lists/lists.h"

struct list_operations;

/* `document` is the whole checked configuration. */
struct list_operations *list_operations_new(struct commands *commands, struct lists *lists,
                                            const struct value *document);
void list_operations_configure(struct list_operations *operations, const struct value *document);
/* Has the thread see whether the store's file is as it was left. */
void list_operations_check_file(struct list_operations *operations);
bool list_operations_is_alive(const struct list_operations *operations, int64_t limit_ms);
/* After commands_close. Answers the requests that wait. */
void list_operations_free(struct list_operations *operations);
