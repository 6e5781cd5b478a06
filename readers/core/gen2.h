/* Facts of the Gen2 air protocol that every driver needs. */
#pragma once

#include "base/param.h"

/* Numbered as on the air. */
enum tag_bank {
    BANK_RESERVED,
    BANK_EPC,
    BANK_TID,
    BANK_USER,
};

/* In the order of the lock command's payload. */
enum lock_area {
    AREA_KILL_PASSWORD,
    AREA_ACCESS_PASSWORD,
    AREA_EPC,
    AREA_TID,
    AREA_USER,
};

/* Each is its two action bits: lock, permanent. */
enum lock_action {
    ACTION_UNLOCK,
    ACTION_PERMAUNLOCK,
    ACTION_LOCK,
    ACTION_PERMALOCK,
};

#define PC_FIRST_BIT 16
#define EPC_FIRST_BIT 32
#define MAX_MASK_BITS 255

/* The tags whose `bank` holds the first `bits` of `data` from `bit` on. No bits match every tag. */
struct tag_mask {
    enum tag_bank bank;
    unsigned bit;
    unsigned bits;
    struct bytes data; /* (bits + 7) / 8 bytes, unused low bits zero */
};

extern const struct choice bank_choices[];
extern const struct choice open_bank_choices[];   /* all but the reserved one */
extern const struct choice inventoried_choices[]; /* a 0, b 1 */
extern const struct choice lock_area_choices[];
extern const struct choice lock_action_choices[];

/* The EPC length that a PC word announces. */
size_t gen2_epc_bytes(uint16_t pc);
/* The lock command's 20 bits, mask and action, for one area. */
uint32_t gen2_lock_payload(enum lock_area area, enum lock_action action);
/* A record's four-byte password as a number; 0 where it is absent. */
uint32_t gen2_password(const struct value *record, const char *key);
