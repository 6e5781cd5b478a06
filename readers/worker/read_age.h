/* How old a read may be when it arrives. A relay must not close for a tag that has gone. */
#pragma once

#include "readers/worker/managed_reader.h"

/* For the report that is being passed on, as the listener's `tag_with_age` takes it. */
int64_t read_age_ms(const struct managed_reader *managed, const struct tag_report *report);

/* These follow what can fill or empty the reader's buffer. */

void read_age_forget_reader(struct managed_reader *managed);
void read_age_begin_job(struct managed_reader *managed);
void read_age_end_job(struct managed_reader *managed);
/* In place of inventory_step(), which it runs. */
int64_t read_age_inventory_step(struct managed_reader *managed);
