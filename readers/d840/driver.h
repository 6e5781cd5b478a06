/* The Chafon UHFReader288 family, and its two older dialects. */
#pragma once

#include "readers/core/driver.h"

extern const struct driver d840_driver;
extern const struct driver uhfreader18_driver;
extern const struct driver uhfreader188_driver;
