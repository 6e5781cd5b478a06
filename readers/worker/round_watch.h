/* Tells a long round from one that will never end, as happens with some firmware.
 *
 * A round reads each tag about once on each antenna. So one that has outlasted its time-out is
 * still at work while it brings tags that are new, and is endless once it only repeats itself. */
#pragma once

#include "readers/core/report.h"

struct round_watch;

/* For a round that has just outlasted its time-out. Released with free(). */
struct round_watch *round_watch_new(int64_t now_ms);
void round_watch_note(struct round_watch *watch, const struct tag_report *report);
bool round_watch_is_endless(const struct round_watch *watch, int64_t now_ms);
