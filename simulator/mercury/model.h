/* A module that speaks ThingMagic's Mercury serial protocol: an M6e, an M7e or one of Silion's. */
#pragma once

#include "simulator/model.h"

extern const struct sim_model sim_mercury_model;
