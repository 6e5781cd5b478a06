/* UCchip UCM60x modules, sold as the M and U series. */
#pragma once

#include "readers/core/driver.h"

extern const struct driver mu_driver;
