/* Messages of tags, presence and events, in the one shape that the page reads. */
#pragma once

#include "base/value.h"

/* A tag event in the format `zebra` or `impinj`. The page has no use for it. */
bool batch_is_of_other_vendor(const struct value *message);
/* Turns an EPCIS document or a flat message into the native envelope, and gives each tag its "gs1".
 * False for a message that is none of those, or whose list holds anything but records. */
bool batch_make_native(struct value *message, const char *leaf);
/* Gives each tag of a list its "gs1", where its EPC has a meaning. */
void tags_add_gs1(const struct value *tags);
