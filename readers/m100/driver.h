/* MagicRF M100 and QM100 modules, and the R200 boards that are built on them. */
#pragma once

#include "readers/core/driver.h"

extern const struct driver m100_driver;
