/* The settings that a reader is to have: the configuration's, under the overrides of settings.set.
 * They are read first, written only where they differ, and read back. */
#pragma once

#include "readers/worker/managed_reader.h"

struct wanted_settings *wanted_settings_new(void);
void wanted_settings_free(struct wanted_settings *settings);

/* Why standing tags will fall silent under them, or NULL. */
const char *wanted_settings_warning(const struct managed_reader *managed);
struct reader_power wanted_settings_power(const struct managed_reader *managed);
/* It may have changed, and is unknown until it is next read. */
void wanted_settings_doubt_power(struct managed_reader *managed);
/* It has left its bus, and the next reader of this name may be another. */
void wanted_settings_detach(struct managed_reader *managed);
/* The reader has been identified anew, and may have restarted. */
void wanted_settings_forget_reader(struct managed_reader *managed);

/* Works them out again, with the inventory plan. Overrides that no longer fit are dropped. */
enum status wanted_settings_update(struct managed_reader *managed, struct error *error);
/* Brings the reader to them. A refusal of one group does not keep the others from being set. */
enum status wanted_settings_apply(struct managed_reader *managed, struct error *error);
/* The command settings.set. Unless the reader takes all of it, the overrides stay as they were and
 * the reader gets back what it had. */
enum status wanted_settings_override(struct managed_reader *managed, const struct value *changes,
                                     struct error *error);
/* Adds what the reader has, for the groups that have a key in `keys`, or for all with NULL. What
 * its firmware does not tell is left out; with NULL it must tell something. */
enum status wanted_settings_read(struct managed_reader *managed, const struct value *keys,
                                 struct value *out, struct error *error);

/* One group, whatever is wanted. The first adds nothing where the group has no getter. The second
 * writes those of `settings` that differ, and reads them back. */
enum status wanted_settings_read_group(struct reader *reader, const struct setting_group *group,
                                       struct value *reported, struct error *error);
enum status wanted_settings_write_group(struct managed_reader *managed,
                                        const struct setting_group *group,
                                        const struct value *settings, struct error *error);
const struct value *wanted_settings_overrides(const struct managed_reader *managed);
/* A new record of the configured settings that overrides hide, each with what hides it. */
struct value *wanted_settings_hidden(const struct managed_reader *managed);
/* What they have displaced in a one-shot command. */
struct as_found *wanted_settings_as_found(const struct managed_reader *managed);

/* A setting that the configuration changes no longer yields to an earlier settings.set. */
void wanted_settings_reconfigure(struct managed_reader *managed, const struct value *before,
                                 const struct value *after);
/* Brings back the overrides that the last change dropped, and what it wrote over in the reader. */
void wanted_settings_undo_trial(struct managed_reader *managed);
/* Writes the overrides into a record, and gives them to another reader. */
void wanted_settings_save_commanded(const struct managed_reader *managed, struct value *record);
void wanted_settings_restore_commanded(struct managed_reader *managed, const struct value *record);
