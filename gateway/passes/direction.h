/* Which way a pallet went, from its tags' pooled trail. Pure. */
#pragma once

#include "gateway/passes/crossing.h"
#include "gateway/passes/pallet.h"

/* So many points of each tag on each side are no chance. */
#define FIRM_POINTS 4

/* For tags that were read often and strongly on one side alone, and then on the other alone.
 * Otherwise CROSSING_NONE. */
enum crossing direction_beyond_doubt(const struct trail *trail, size_t tags,
                                     const struct pass_config *config);
/* For one tag by itself: CROSSING_IN, CROSSING_OUT or CROSSING_STAYED. */
enum crossing direction_of_tag(const struct door_tag *tag);
/* `came_from` is where most of its tags stood before, or NO_SIDE. */
enum crossing direction_of_pallet(const struct pallet *pallet, enum side came_from,
                                  const struct door_pass *pass);
bool pallet_is_at_this_door(const struct pallet *pallet, const struct pass_config *config);
/* Whether that side, or ANY_SIDE, had stopped reading the pallet when the pass ended. */
bool pallet_has_left(const struct pallet *pallet, unsigned side, const struct door_pass *pass);
