/* Impinj R2000 and E710 modules with Rodinbell's protocol: R-600, Invelion, IND90x, YR90x. */
#pragma once

#include "readers/core/driver.h"

extern const struct driver r600_driver;
