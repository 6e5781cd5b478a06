/* One entry of a list: as users write it, and packed as tables and the store keep it. Pure. */
#pragma once

#include "base/value.h"

#define LIST_ENTRY_NAME_SIZE 129

/* The numbers are stored. */
enum entry_kind {
    ENTRY_EPC = 0,
    ENTRY_IDENTITY = 1, /* a pure-identity URI, as its EPC with filter value 0 */
    ENTRY_PATTERN = 2,  /* upper-case text and its NUL */
};

/* Its bytes are borrowed. Kind, key and TID together tell one entry from another. */
struct list_entry {
    enum entry_kind kind;
    struct bytes key;
    struct bytes tid;
    struct bytes name;
};

/* Both add the packed entry to `packed`, or nothing on an error. `tid` and `name` may be empty. */
enum status list_entry_parse(const char *epc, const char *tid, const char *name,
                             struct buffer *packed, struct error *error);
/* Each of `tags` is text, or a record with "epc" and optionally "tid" and "name". Errors name the
 * item under `path`, and its line. */
enum status list_entries_parse(const struct value *tags, const char *path, struct buffer *packed,
                               struct error *error);

void list_entry_pack(struct buffer *packed, const struct list_entry *entry);
/* Sets `overrun` where the bytes are no entry. */
struct list_entry list_entry_unpack(struct cursor *packed);

/* A new record with "epc" and, where the entry has them, "uri", "tid" and "name". */
struct value *list_entry_describe(const struct list_entry *entry);
/* A new value that list_entries_parse() takes for the same entry: the same, but with a URI as
 * "epc". */
struct value *list_entry_as_written(const struct list_entry *entry);
