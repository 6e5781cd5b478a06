/* What remote configuration keeps in the state folder, in remote.json:
 *
 *   format          2
 *   revision        of the configuration in force
 *   fingerprint     of that configuration, to notice a file that changed between two runs
 *   readers         the names of present and former readers
 *   layers          as layers.h describes them
 *   tried           by layer, the latest revisions of `desired` that were tried
 *   results         by layer, how the last of those fared
 *   last_rejection  if there has been one: the fields of its event
 *   trial           while a change is on trial: its origin, for config_rejected after a crash
 *
 * Format 1 has neither `results` nor `last_rejection`. */
#pragma once

#include "base/value.h"
#include "gateway/state/small_file.h"

/* Sets `state` to a new record. It is empty where the file is missing or unusable;
 * only the second is an error. Changes nothing on disk. */
enum status store_load(const char *state_dir, struct value **state, struct error *error);
/* Atomic: whatever happens, the old state or the new one is left. */
enum status store_save(struct small_file *file, const struct value *state, struct error *error);
/* Saves a layer that no longer fits in a file of its own. Returns a new path, or NULL. */
char *store_set_aside_layer(const char *state_dir, const struct value *layer);

/* Notes the document that is in force, and raises the revision if it differs from the last. */
void store_note_document(struct value *state, const struct value *document);
/* Notes the names of the readers that a document has. */
void store_note_readers(struct value *state, const struct value *document);
/* Notes a revision of a layer. False if it has been tried before. */
bool store_note_tried(struct value *state, const char *layer, const struct value *revision);
/* Forgets what was tried, and how it fared, for the layers that are not in the list. */
void store_keep_tried_of(struct value *state, const struct value *names);
