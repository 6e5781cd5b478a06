/* One reader's passes: when each begins and ends, and what it held. Pure, with time passed in. */
#pragma once

#include "gateway/passes/config.h"

#define MAX_PASS_TAGS 10000

/* What a reader's status means for its passes. */
struct reader_condition {
    bool is_away;
    bool is_streaming;
    bool silences_tags; /* its session and target keep standing tags from answering again */
};

/* `done` owns `pass`, which is as pass_describe gives it. `config` is the one that it ran under. */
struct tracker_output {
    void *context;
    void (*done)(void *context, struct stamp time, struct value *pass,
                 const struct pass_config *config);
};

struct tracker;

struct tracker *tracker_new(struct tracker_output output);
void tracker_free(struct tracker *tracker);
/* An open pass goes on under its own configuration, unless passes are turned off. */
void tracker_configure(struct tracker *tracker, const struct pass_config *config, struct stamp now);

void tracker_read(struct tracker *tracker, const struct tag_report *report);
void tracker_looked(struct tracker *tracker, int64_t duration_ms, antenna_set antennas,
                    struct stamp now);
void tracker_set_condition(struct tracker *tracker, struct reader_condition condition);
/* The reader's own buffer has dropped reads. */
void tracker_overflowed(struct tracker *tracker, struct stamp now);
void tracker_trigger_began(struct tracker *tracker, struct stamp now);
void tracker_trigger_ended(struct tracker *tracker, bool is_cut_short, struct stamp now);
/* Ends an open pass as incomplete. */
void tracker_cut_short(struct tracker *tracker, struct stamp now);

/* When tracker_tick will end the open pass if the reader does not look again, or NEVER. */
int64_t tracker_due_ms(const struct tracker *tracker);
void tracker_tick(struct tracker *tracker, struct stamp now);
/* Adds "passes" and "stray_passes", unless passes are off. */
void tracker_describe_health(const struct tracker *tracker, struct value *record);
