/* The QR4431, after the vendor's manual V2.12. */
#pragma once

#include "simulator/model.h"

extern const struct sim_model sim_qr4431_model;
