/* The live table that `rfid2mqtt read` shows on a terminal. Safe from any thread. */
#pragma once

#include "readers/worker/pool.h"

struct read_table;

/* With `shows_gs1`, a GS1 tag has a second line that says what its EPC means. */
struct read_table *read_table_new(bool shows_gs1);
void read_table_free(struct read_table *table);
void read_table_add(struct read_table *table, const struct tag_report *report);
void read_table_draw(struct read_table *table, const struct reader_status *status);
