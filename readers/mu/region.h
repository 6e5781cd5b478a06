/* A mu reader's hopping range, as the keys region, frequency_min_khz, _max_khz and _step_khz. */
#pragma once

#include "readers/a0/region.h"
#include "readers/mu/protocol.h"

#define MU_MIN_KHZ 840000
#define MU_MAX_KHZ 960000
#define MU_MIN_STEP_KHZ 25

/* These serve as the members of a `struct setting_group`. `current` may be NULL. */
enum status mu_get_region(struct reader *reader, struct value *current, struct error *error);
enum status mu_set_region(struct reader *reader, const struct value *wanted,
                          const struct value *current, struct error *error);
enum status mu_check_region(const struct value *wanted, struct error *error);
