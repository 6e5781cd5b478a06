/* Arguments that several operations share: a Gen2 select mask, a lock of several areas, a new EPC.
 */
#pragma once

#include "readers/core/gen2.h"

/* `select_mask`, `select_bank`, `select_bit` and `select_bits`, for a PARAM_INCLUDE row. */
extern const struct param gen2_select_args[];
/* Refuses a mask that does not fit its length, or that stands beside `epc` or `tid`. */
enum status gen2_select_check(const struct value *args, struct error *error);
/* The mask borrows from `args`. It has no bits where they give none. */
struct tag_mask gen2_select_mask(const struct value *args);
void gen2_select_describe(const struct tag_mask *mask, struct value *args);

/* `lock_kill_password` to `lock_user`, each an action, for a PARAM_INCLUDE row. */
extern const struct param gen2_lock_args[];
/* Refuses a lock of no area, and one that a zero `password` would leave open. */
enum status gen2_lock_check(const struct value *args, struct error *error);
/* GUARD_PERMALOCK if any action is permanent. */
unsigned gen2_lock_guards(const struct value *args);
/* The lock command's 20 bits. */
uint32_t gen2_lock_payload_of(const struct value *args);
void gen2_lock_describe(uint32_t payload, struct value *args);

/* `filter`, for a PARAM_INCLUDE row beside a `new_epc` that may be a URI. */
extern const struct param gen2_filter_args[];
/* Refuses a `new_epc` that cannot be encoded, and a `filter` that would have no effect on it. */
enum status gen2_new_epc_check(const struct value *args, struct error *error);
/* Adds the checked `new_epc`, if there is one. */
void gen2_new_epc(const struct value *args, struct buffer *epc);

/* Whether the arguments name one tag, by `epc` or `tid`. */
bool gen2_names_tag(const struct value *args);
