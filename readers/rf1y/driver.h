/* RF1y-series readers, sold as RFly. */
#pragma once

#include "readers/core/driver.h"

extern const struct driver rf1y_driver;
