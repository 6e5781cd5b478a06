/* A scan for each tag that arrives now. Safe from any thread, with any lock held but delivery's. */
#pragma once

#include "gateway/delivery/delivery.h"

struct scans;

struct scans *scans_new(struct delivery *delivery);
void scans_free(struct scans *scans);

/* `age_ms` is as the reader's listener has it. An arrival from an old read fires no scan. */
void scans_take_read(struct scans *scans, const char *reader, const struct tag_report *report,
                     int64_t age_ms);
void scans_take_presence(struct scans *scans, const struct value *event);
/* The arrivals that fired none, since the start. */
uint64_t scans_dropped(struct scans *scans);
