/* A MagicRF M100 or QM100 module, also sold as "R200", after the protocol manuals V2.1 and V2.3.3.
 */
#pragma once

#include "simulator/model.h"

extern const struct sim_model sim_m100_model;
