/* The Chafon UHFReader288 family, and its older dialect. */
#pragma once

#include "readers/core/driver.h"

extern const struct driver d840_driver;
extern const struct driver uhfreader18_driver;
