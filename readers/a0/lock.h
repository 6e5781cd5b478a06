/* The two bytes after the password in command 0x83, which r600 and mu number alike. */
#pragma once

#include "readers/core/gen2.h"

uint8_t a0_lock_area(enum lock_area area);
uint8_t a0_lock_action(enum lock_action action);
