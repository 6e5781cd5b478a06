/* Decodes what a mu reader sends unasked or during inventory. */
#pragma once

#include "readers/mu/protocol.h"

/* Serves as the driver's `decode`. */
enum frame_use mu_decode(void *state, const struct frame *frame, const struct sink *sink);
