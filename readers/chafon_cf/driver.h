/* Chafon's "UHF Prime" readers: CF591, CF661, CF691 and their like. */
#pragma once

#include "readers/core/driver.h"

extern const struct driver chafon_cf_driver;
