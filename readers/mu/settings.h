/* The uniform settings of a mu reader, and the parts of them that other files need. */
#pragma once

#include "readers/mu/protocol.h"

#define MU_FIRST_PROFILE 0xD0
#define MU_LAST_PROFILE 0xDC

extern const struct setting_group mu_settings[];

/* The antennas in use, at least one: those that were set, or else the reader's work antenna. */
enum status mu_antennas(struct reader *reader, struct bytes *antennas, struct error *error);
/* Makes these the antennas in use and, if several, those of the multi-antenna mode. */
enum status mu_set_antennas(struct reader *reader, const struct value *list, struct error *error);
/* Makes these the antennas of the multi-antenna mode. */
enum status mu_enable_antennas(struct reader *reader, struct bytes antennas, struct error *error);

/* Adds `power_dbm`: one number, or a list where the antennas differ. */
enum status mu_get_power(struct reader *reader, struct value *current, struct error *error);

/* Also notes whether tags are GB tags. */
enum status mu_get_profile(struct reader *reader, int *profile, struct error *error);
/* Writes flash, and returns once the reader is back from its reboot. */
enum status mu_change_profile(struct reader *reader, int profile, struct error *error);
/* The link profile decides which air protocol the reader speaks. Changes it if it has to, which
 * writes flash and reboots the reader, unless the settings name a profile. */
enum status mu_use_protocol(struct reader *reader, enum air_protocol protocol, struct error *error);
