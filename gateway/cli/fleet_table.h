/* The table that `rfid2mqtt fleet` shows on a terminal. */
#pragma once

#include "base/value.h"

/* `lines` is a list of the records that go to a pipe, with each gateway before its readers. */
void fleet_table_print(const struct value *lines);
