/* The link profile, which also decides whether a mu reader speaks Gen2 or GB. */
#pragma once

#include "readers/mu/protocol.h"

#define MU_FIRST_PROFILE 0xD0
#define MU_LAST_PROFILE 0xDC

/* Also notes whether tags are GB tags. */
enum status mu_get_profile(struct reader *reader, int *profile, struct error *error);
/* Writes the profile and every other setting to flash, and returns after the reader's reboot. */
enum status mu_save_all_with_profile(struct reader *reader, int profile, struct error *error);
/* Changes only the profile in flash, and leaves the other settings in force as they were. */
enum status mu_change_profile(struct reader *reader, int profile, struct error *error);
/* Changes the profile if the protocol needs another, unless the settings name one. A one-shot
 * command reads the tags that the reader is set for instead. */
enum status mu_use_protocol(struct reader *reader, enum air_protocol protocol, struct error *error);
/* Serves as the member of `struct driver`. */
enum status mu_plan_as_stored(struct reader *reader, struct inventory_plan *plan,
                              struct value *options, struct error *error);
