/* The two ways that a mu reader narrows down tags. Both are reader state, which a reboot clears. */
#pragma once

#include "readers/mu/protocol.h"

/* The Gen2 Select that the reader sends before each round. Setting reads it back. */
enum status mu_set_mask(struct reader *reader, const struct tag_mask *mask, struct error *error);
enum status mu_clear_mask(struct reader *reader, struct error *error);
/* As mu_clear_mask(), but if the reader does not answer the getter, a disabled Select is sent
 * anyway: a mask left on would hide tags. */
enum status mu_force_clear_mask(struct reader *reader, struct error *error);

/* The whole EPC that a tag command must match. Setting reads it back; no bytes clear it. */
enum status mu_match_epc(struct reader *reader, struct bytes epc, struct error *error);
