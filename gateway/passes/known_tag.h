/* A tag as a reader remembers it from pass to pass, and when it comes near. Pure. */
#pragma once

#include "gateway/passes/crossing.h"
#include "gateway/pipeline/tag_table.h"

/* Time in which the radio looked. */
struct reader_look_clock {
    int64_t ms;
    uint64_t rounds;
};

/* How one side has been reading a tag. With no antennas, it has not. */
struct side_view {
    antenna_set antennas;
    float smoothed_dbm;
    int16_t best_dbm;
    int16_t earlier_best_dbm[2]; /* the latest first */
    bool was_near;
    bool has_come_near; /* in this pass */
    int64_t since_ms;   /* on the look clock */
    struct reader_look_clock last_read;
};

struct known_tag {
    struct tracked tracked;
    struct door_tag door;
    struct side_view views[2]; /* without `sides`, all antennas are OUTSIDE */
    int64_t read_ms;
    int64_t read_on_look_clock_ms;
    int64_t keeps_open_until_ms;
    enum side parked_on; /* for a tag with no dBm, whose rare reads would each seem near */
    uint16_t pc;
    bool has_pc;
    bool has_dbm;
};

enum approach {
    APPROACH_NONE,
    APPROACH_NEARER, /* it came near on a side that had been reading it for some time */
    APPROACH_ARRIVAL,
};

/* For a zeroed entry. */
void known_tag_init(struct known_tag *tag, int64_t now_ms);
enum approach known_tag_read(struct known_tag *tag, const struct tag_report *report,
                             const struct pass_config *config, struct reader_look_clock looked);
bool known_tag_is_counted(const struct known_tag *tag);
/* After its pass was judged: keeps where it now stands, and how strongly it is read there. */
void known_tag_end_pass(struct known_tag *tag, int64_t now_ms);
