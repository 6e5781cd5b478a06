/* The R-600 reader, after the vendor's manual V2.38. */
#pragma once

#include "simulator/model.h"

extern const struct sim_model sim_r600_model;
