/* A pass as the events that carry it. Pure. */
#pragma once

#include "base/value.h"

/* Holds every field that a part can have, and one tag with the longest EPC and TID. */
#define PASS_EVENT_LEAST_ROOM 700

/* Consumes the pass, and returns a new list of events with at most `room` bytes of JSON each. If
 * there are several, each has "part" and "parts", some items of each list and of "gtins", and all
 * other fields. */
struct value *pass_split(struct value *pass, size_t room);
