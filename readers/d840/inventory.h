/* Inventory that the host asks for: polled and buffered. */
#pragma once

#include "readers/d840/protocol.h"

#define D840_DEFAULT_Q 4
#define D840_DEFAULT_TID_WORDS 6
#define D840_DEFAULT_SCAN_MS 300
#define D840_AUTO_SESSION 0xFFU

/* In the byte that holds Q. */
enum d840_query_flag {
    D840_FAST_ID = 0x20,
    D840_SPECIAL_STRATEGY = 0x40,
    D840_WITH_STATISTICS = 0x80,
};

/* The data of commands 01, 18, 19 and 1B. Parts that are zero are not sent. */
struct d840_query {
    uint8_t code;
    unsigned flags;
    unsigned q;
    unsigned session;
    struct tag_mask mask;
    unsigned tid_word; /* to list TIDs in place of EPCs */
    unsigned tid_words;
    struct read_along read;
    bool read_is_tid; /* report what is read as `tid`, not `data` */
    int antenna;      /* 0 leaves it, the target and the time to the reader */
    bool target_b;
    bool then_target_b; /* d840_each_antenna() asks each antenna a second time, for B */
    int scan_time_ms;
};

/* The query that the plan, the settings and the options ask for, with no antenna yet. */
struct d840_query d840_query_of(struct reader *reader, const struct inventory_plan *plan);
void d840_add_query(struct buffer *out, const struct d840_query *query);
/* Runs one query to its end. Statistics, if asked for, and the buffer's counts go into `result`,
 * which may be NULL. A mixed inventory on firmware that lacks it is STATUS_UNSUPPORTED, and sets
 * the state's `lacks_mixed_inventory`. */
enum status d840_run_query(struct reader *reader, const struct d840_query *query,
                           struct value *result, struct error *error);
/* Runs a command that answers with tags, for as long as the reader's own scan time allows. No tag
 * is STATUS_OK. */
enum status d840_list_tags(struct reader *reader, uint8_t code, struct bytes data,
                           struct error *error);
/* Runs `step` on each antenna in use, and reports each as connected or missing. It is
 * STATUS_ANTENNA_ERROR only if all are missing. */
enum status d840_each_antenna(struct reader *reader, struct d840_query query,
                              enum status (*step)(struct reader *reader,
                                                  const struct d840_query *query, void *context,
                                                  struct error *error),
                              void *context, struct error *error);

enum status d840_check_plan(const struct inventory_plan *plan, struct error *error);
enum session_use d840_session_use(const struct inventory_plan *plan);
enum status d840_prepare(struct reader *reader, const struct inventory_plan *plan,
                         struct error *error);
enum status d840_round(struct reader *reader, const struct inventory_plan *plan,
                       struct error *error);

/* read_along.c */

/* A round that gives what the mixed query would, with commands 01 and 02. */
enum status d840_list_then_read(struct reader *reader, const struct d840_query *mixed,
                                struct error *error);
const char *d840_fallback_in_use(const void *state);

/* buffer.c */

enum status d840_prepare_buffer(struct reader *reader, struct error *error);
enum status d840_plan_as_stored(struct reader *reader, struct inventory_plan *plan,
                                struct value *options, struct error *error);
/* A step for d840_each_antenna(): fills the buffer, passes its tags on and empties it. */
enum status d840_buffer_antenna(struct reader *reader, const struct d840_query *query,
                                void *context, struct error *error);
