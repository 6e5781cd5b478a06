/* Messages of tags, presence and events, in the one shape that the page reads. */
#pragma once

#include "base/value.h"

/* Turns an EPCIS document into the native envelope, and gives each tag its "gs1". False for a
 * message that is neither, or whose list holds anything but records. */
bool batch_make_native(struct value *message, const char *leaf);
/* Gives each tag of a list its "gs1", where its EPC has a meaning. */
void tags_add_gs1(const struct value *tags);
