/* An RF1y reader, after the vendor's manual V1.6. */
#pragma once

#include "simulator/model.h"

extern const struct sim_model sim_rf1y_model;
