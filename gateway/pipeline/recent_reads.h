/* The tags that one reader has lately read, each once for each antenna, before any filter. When
 * there is no room, the one that has gone unread longest is forgotten. Any thread may call these.
 */
#pragma once

#include "readers/core/report.h"

struct recent_reads;

struct recent_reads *recent_reads_new(void);
void recent_reads_free(struct recent_reads *recent);
/* A gateway's readers share the room evenly. */
void recent_reads_set_reader_count(struct recent_reads *recent, size_t readers);

void recent_reads_add(struct recent_reads *recent, const struct tag_report *report);
/* Adds "antennas", "tags" and, if some that were read since then are lost, "forgotten_until". */
void recent_reads_list(struct recent_reads *recent, int64_t since_wall_ms, struct value *result);
