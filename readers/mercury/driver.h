/* ThingMagic's M6e and M7e modules, and Silion's, which speak the Mercury serial protocol. */
#pragma once

#include "readers/core/driver.h"

extern const struct driver mercury_driver;
