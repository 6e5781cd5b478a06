/* Which of a pass's tags went through the door, and which way. Pure. */
#pragma once

#include "gateway/passes/trail.h"

enum crossing {
    CROSSING_NONE,        /* parked, or at another door */
    CROSSING_STAYED,      /* it came near, and is still on its own side */
    CROSSING_TURNED_BACK, /* it reached the door or has gone again, and did not cross */
    CROSSING_IN,
    CROSSING_OUT,
    CROSSING_UNKNOWN,
};

struct door_tag {
    struct trail trail;      /* not empty */
    bool has_come_near;      /* in this pass */
    enum side came_from;     /* where it stood until the trail began, or NO_SIDE */
    int64_t around_since_ms; /* when it was first read, or last crossed */
    /* The results. */
    enum crossing crossing;
    bool has_gone; /* its pallet was out of range by the end */
};

struct door_pass {
    const struct pass_config *config;
    int64_t began_ms;
    int64_t ended_ms;
    bool is_incomplete;
    struct door_tag **tags;
    size_t count;
};

void crossing_judge(const struct door_pass *pass);
