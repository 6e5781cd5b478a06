/* The uniform settings of a mu reader, and the parts of them that other files need. */
#pragma once

#include "readers/mu/protocol.h"

extern const struct choice mu_beeper_choices[];
extern const struct setting_group mu_settings[];

/* The antennas in use, at least one: those that were set, or else the reader's work antenna. */
enum status mu_antennas(struct reader *reader, struct bytes *antennas, struct error *error);
/* Makes these the antennas in use and, if several, those of the multi-antenna mode. */
enum status mu_set_antennas(struct reader *reader, const struct value *list, struct error *error);
/* Makes these the antennas of the multi-antenna mode. */
enum status mu_enable_antennas(struct reader *reader, struct bytes antennas, struct error *error);

/* Adds `power_dbm`: one number, or a list where the antennas differ. */
enum status mu_get_power(struct reader *reader, struct value *current, struct error *error);
/* One power for every antenna, or four or eight. */
enum status mu_set_powers(struct reader *reader, struct bytes powers, struct error *error);
