/* The uniform settings, the frequency bands, the pins and the thermometer. */
#pragma once

#include "readers/d840/protocol.h"

extern const struct setting_group d840_settings[];
extern const struct setting_group uhfreader18_settings[];
extern const struct setting_group uhfreader188_settings[];

/* Bit 0 of `mask` is antenna 1. */
enum status d840_choose_antennas(struct reader *reader, unsigned mask, bool is_temporary,
                                 struct error *error);
enum status d840_read_pins(struct reader *reader, unsigned *levels, struct error *error);
enum status d840_write_pin(struct reader *reader, int pin, bool high, struct error *error);
enum status d840_read_temperature(struct reader *reader, int *celsius, struct error *error);

/* region.c: `region`, `frequency_min_khz` and `frequency_max_khz`. */

extern const struct choice d840_regions[];
extern const struct choice uhfreader18_regions[];

/* Adds nothing for a band that is not known. */
void d840_describe_band(const struct d840_info *info, struct value *record);
enum status d840_check_band(const struct value *wanted, struct error *error);
enum status d840_set_band(struct reader *reader, const struct value *wanted,
                          const struct value *current, struct error *error);
