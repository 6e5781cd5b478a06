/* One configured reader, for as long as it is configured. It outlasts its connection: what commands
 * told it holds across another baud rate, port or driver.
 *
 * While it is attached to a bus, only that bus's worker touches it, apart from its mailbox, its
 * trace tap and its atomic members. While it is detached it is the pool's. */
#pragma once

#include "readers/worker/detect.h"
#include "readers/worker/lifecycle.h"

/* Private to search.c. */
struct search {
    struct diagnosis diagnosis;
    int64_t swept_ms;        /* when every rate was last tried, or 0 */
    int64_t listens_from_ms; /* the end of the last attempt; NEVER if something answered it */
    uint64_t examined_total; /* of the recording */
    bool has_junk;           /* at the present rate */
    bool was_cut_short;      /* the last attempt */
};

/* Private to push_only.c. */
struct push_only {
    int64_t heard_ms;       /* of the last frame that was noted */
    uint64_t junk_at_frame; /* the reader's count of junk bytes then */
    int64_t ask_at_ms;
    int64_t credited_ms; /* it has been counted as looking up to here */
    int64_t alive_ms;    /* and will be up to here, in `rounds_left` rounds */
    int64_t rounds_left;
    int64_t credit_at_ms; /* the next of those */
    bool ended_long_silence;
};

/* Private to read_age.c. */
struct read_age {
    bool is_in_job;
    int64_t buffered_since_ms; /* no tag in the reader's buffer is older; NEVER if it is empty */
};

struct managed_reader {
    struct reader reader; /* first, so that managed_of() is a cast */
    char *name;
    const struct pool_options *options;
    struct reader_listener listener;
    struct worker *worker; /* while it is attached */
    bool is_in_turn;       /* its own code is on the worker's stack, and may have yielded */
    atomic_bool is_attached;

    struct value *block;          /* as given */
    struct reader_config *config; /* checked against the driver once that is known */
    struct block_trial *trial;    /* private to block_trial.c */
    bool trial_was_undone;
    struct value *kept_settings; /* of the block before, or NULL */
    enum inventory_mode kept_mode;

    struct lifecycle lifecycle; /* changed by managed_advance() alone */
    const struct driver *last_driver;
    struct link last_link;
    struct reader_counters counters;
    int64_t counted_tag_ms; /* of the last read that passed the filter, or 0 */

    /* Each is private to the file of its name. */
    struct mailbox *mailbox;
    struct reader_state_file *state_file; /* NULL until it has taken its mail on a bus */
    struct wanted_settings *wanted_settings;
    struct inventory *inventory;
    struct inputs *inputs;
    struct pins *pins;
    struct faults *faults;
    struct antennas *antennas;
    struct temperature *temperature;
    struct read_age read_age;
    struct search search;
    struct push_only push_only;
};

static inline struct managed_reader *managed_of(struct reader *reader) {
    return (struct managed_reader *)reader;
}

/* Whether it has been told to leave its bus. */
static inline bool managed_is_stopping(const struct managed_reader *managed) {
    return managed->reader.abort_at_ms != NEVER;
}

/* It starts detached. NULL if the block is refused. `options` must outlive it. */
struct managed_reader *managed_new(const char *name, const struct value *block, int batch_ms,
                                   const struct reader_listener *listener,
                                   const struct pool_options *options, struct error *error);
/* Once detached. Answers its waiting jobs and its trial. */
void managed_free(struct managed_reader *managed);

/* Feeds the state machine. Where the event takes the reader away, `cause` (or NULL) says why. */
void managed_advance(struct managed_reader *managed, enum lifecycle_event event,
                     const struct error *cause);
/* If `error` is silence or a lost connection, has the reader identified again and returns true. */
bool managed_advance_if_silent(struct managed_reader *managed, const struct error *error);

/* Acts on a changed configuration. False once the reader has turned its radio and outputs off,
 * and is to be taken off its bus. */
bool managed_take_mail(struct managed_reader *managed);
/* Checks the block against the driver that has just been found. */
enum status managed_validate_for_driver(struct managed_reader *managed, struct error *error);
