/* A reader whose requests start with "SW" and whose replies with "CT": the RU5100, RU5300, RU5500.
 */
#pragma once

#include "simulator/model.h"

extern const struct sim_model sim_swct_model;
