/* A reader that speaks LLRP 1.0.1, of one of several makes. */
#pragma once

#include "simulator/model.h"

extern const struct sim_model sim_llrp_model;
