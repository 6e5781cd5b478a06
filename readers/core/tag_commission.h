/* `tag.commission`: all that a new tag needs, as one change. */
#pragma once

#include "readers/core/operation.h"

#define MAX_COMMISSION_PARTS 4
/* In an EPC that is half written, this word may be neither the old one nor the new. */
#define INTERIM_EPC_WORD 1

extern const struct param commission_args[];

enum status commission_check(const struct value *args, struct error *error);
enum status commission_run(const struct call *call);
/* Names the single operations whose work these arguments ask for, and counts them. */
size_t commission_parts(const struct value *args, const char *operations[MAX_COMMISSION_PARTS]);
