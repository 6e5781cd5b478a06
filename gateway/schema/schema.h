/* The whole configuration document: the modules' key tables, joined. */
#pragma once

#include "config/source.h"

#define MAX_GROUPS 16

extern const struct param document_keys[];

/* Checks a document and makes it regular in place. It reads no file. Errors carry key path and
 * line. */
enum status document_check(struct value *document, struct error *error);
/* The local configuration, checked along with the files that it names. `gateway.state_dir` is
 * filled in, and so is `gateway.id` unless that is yet to be made. NULL on an error, whose message
 * begins with file and line. */
struct value *document_load(const struct source *source, struct error *error);
/* A copy of a document or an overlay, checked or not, with its secrets hidden. */
struct value *document_show(const struct value *document);
/* One key of one block, or NULL. */
struct value *document_get(const struct value *document, const char *block, const char *key);
/* What document_show hid and is sent back means "as it is", so it is taken out of the overlay.
 * Fails for broker URLs that have a hidden query and are not those of `document`. */
enum status document_drop_hidden(struct value *overlay, const struct value *document,
                                 struct error *error);
