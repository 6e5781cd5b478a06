#include "readers/core/gen2.h"

const struct choice bank_choices[] = {
    {"reserved", BANK_RESERVED}, {"epc", BANK_EPC}, {"tid", BANK_TID}, {"user", BANK_USER}, {0},
};

const struct choice open_bank_choices[] = {
    {"epc", BANK_EPC}, {"tid", BANK_TID}, {"user", BANK_USER}, {0}};

const struct choice inventoried_choices[] = {{"a", 0}, {"b", 1}, {0}};

const struct choice lock_area_choices[] = {
    {"kill_password", AREA_KILL_PASSWORD},
    {"access_password", AREA_ACCESS_PASSWORD},
    {"epc", AREA_EPC},
    {"tid", AREA_TID},
    {"user", AREA_USER},
    {0},
};

const struct choice lock_action_choices[] = {
    {"lock", ACTION_LOCK},
    {"unlock", ACTION_UNLOCK},
    {"permalock", ACTION_PERMALOCK},
    {"permaunlock", ACTION_PERMAUNLOCK},
    {0},
};

size_t gen2_epc_bytes(uint16_t pc) {
    return (size_t)(pc >> 11) * 2;
}

uint32_t gen2_lock_payload(enum lock_area area, enum lock_action action) {
    unsigned shift = 2 * (AREA_USER - (unsigned)area);
    /* The permanent bit is masked in only to set it. */
    uint32_t mask = action & 1 ? 3 : 2;
    return mask << (10 + shift) | (uint32_t)action << shift;
}

uint32_t gen2_password(const struct value *record, const char *key) {
    struct cursor password = cursor_over(value_bytes(record, key));
    return cursor_u32(&password);
}
