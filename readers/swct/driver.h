/* The RU5100, RU5300 and RU5500 of YanPodo and Innod, whose frames begin with "SW" and "CT". */
#pragma once

#include "readers/core/driver.h"

extern const struct driver swct_driver;
