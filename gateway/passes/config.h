/* A reader's `pass` block. */
#pragma once

#include "base/param.h"
#include "readers/core/report.h"

#define EXPECT_NAME_SIZE 65

extern const struct param pass_keys[];

/* Checks what the table cannot. Errors carry key path and line. */
enum status passes_config_check(const struct value *document, struct error *error);

enum side {
    OUTSIDE,
    INSIDE,
    NO_SIDE,
};

/* The block, with what passes need from the rest of the document. */
struct pass_config {
    bool is_enabled;
    bool has_trigger;
    bool compares;
    antenna_set sides[2]; /* both empty without `sides` */
    antenna_set in_use;   /* empty if that is left to the reader */
    int quiet_ms;
    int near_dbm;
    int duty_cycle_percent;
    char expect[EXPECT_NAME_SIZE]; /* or empty */
};

static inline bool pass_has_sides(const struct pass_config *config) {
    return config->sides[OUTSIDE] != 0;
}

/* `document` is checked. All zero for a reader with no block. */
struct pass_config pass_config_of(const struct value *document, const char *reader);
/* The bytes of JSON that one of the reader's events may take, and still fit a message. */
size_t pass_event_room(const struct value *document, const char *reader);
