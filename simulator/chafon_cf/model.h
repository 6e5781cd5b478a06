/* A reader of Chafon's "UHF Prime" series, whose frames start with CF. */
#pragma once

#include "simulator/model.h"

extern const struct sim_model sim_chafon_cf_model;
