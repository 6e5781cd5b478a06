/* A UCchip UCM60x module, after the manual of the M and U series. */
#pragma once

#include "simulator/model.h"

extern const struct sim_model sim_mu_model;
