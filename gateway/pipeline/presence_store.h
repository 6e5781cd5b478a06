/* Presence as bytes, to outlast a restart. */
#pragma once

#include "gateway/pipeline/presence.h"

void presence_pack(const struct presence *presence, struct stamp now, struct buffer *out);
/* Into an enabled presence with no tags, which stays so on an error. */
enum status presence_unpack(struct presence *presence, struct bytes stored, struct stamp now,
                            struct error *error);
