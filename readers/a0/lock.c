#include "readers/a0/lock.h"

uint8_t a0_lock_area(enum lock_area area) {
    static const uint8_t codes[] = {[AREA_USER] = 1,
                                    [AREA_TID] = 2,
                                    [AREA_EPC] = 3,
                                    [AREA_ACCESS_PASSWORD] = 4,
                                    [AREA_KILL_PASSWORD] = 5};
    return codes[area];
}

uint8_t a0_lock_action(enum lock_action action) {
    static const uint8_t codes[] = {
        [ACTION_UNLOCK] = 0, [ACTION_LOCK] = 1, [ACTION_PERMAUNLOCK] = 2, [ACTION_PERMALOCK] = 3};
    return codes[action];
}
