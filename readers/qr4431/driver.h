/* The Quanray QR4431. */
#pragma once

#include "readers/core/driver.h"

extern const struct driver qr4431_driver;
