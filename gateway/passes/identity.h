/* A tag as a pass's lists name it: "epc" or "uid", and where they apply "protocol" and "tid". */
#pragma once

#include "readers/core/report.h"

/* A new record. */
struct value *identity_describe(const struct tag_report *identity);
/* A report with only those fields, whose bytes belong to the record. */
struct tag_report identity_of(const struct value *record);
