/* Which way a pallet went, from its tags' pooled trail. Pure. */
#pragma once

#include "gateway/passes/crossing.h"
#include "gateway/passes/pallet.h"

/* For one tag by itself: CROSSING_IN, CROSSING_OUT or CROSSING_STAYED. */
enum crossing direction_of_tag(const struct door_tag *tag);
/* `came_from` is where most of its tags stood before, or NO_SIDE. */
enum crossing direction_of_pallet(const struct pallet *pallet, enum side came_from,
                                  const struct door_pass *pass);
bool pallet_is_at_this_door(const struct pallet *pallet, const struct pass_config *config);
/* Whether that side, or ANY_SIDE, had stopped reading the pallet when the pass ended. */
bool pallet_has_left(const struct pallet *pallet, unsigned side, const struct door_pass *pass);
