/* Readers that speak LLRP 1.0.1: Impinj, Zebra and others. */
#pragma once

#include "readers/core/driver.h"

extern const struct driver llrp_driver;
