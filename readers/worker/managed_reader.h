/* The inside of the pool. A station is one configured reader with all that its worker keeps about
 * it; a worker is the thread of one port. */
#pragma once

#include "base/backoff.h"
#include "base/log.h"
#include "readers/worker/pool.h"
#include "readers/worker/state_file.h"

struct queued_job {
    struct queued_job *next;
    struct reader_job job; /* owns its `operation` and `args` */
};

/* Who waits to hear whether the reader takes a new block. */
struct verdict_taker {
    void (*done)(void *context, const struct error *error);
    void *context;
};

/* What other threads touch, under the worker's mutex. */
struct mailbox {
    struct reader_status status;
    struct queued_job *jobs;
    size_t job_count;
    struct value *new_block;
    int new_batch_ms;
    struct verdict_taker new_taker;
    bool must_undo_trial; /* with the next block, or on leaving */
    bool must_leave;
    bool has_left;
};

struct inventory_state {
    bool is_enabled;
    bool is_prepared;
    bool is_streaming;
    int64_t disable_at_ms;
    int64_t rest_until_ms;
    int64_t round_ms;    /* how long the last round took */
    int64_t credited_ms; /* a stream has been counted as looking up to here */
    int64_t stalled_ms;  /* the line's, when that was last done */
};

struct pin_state {
    bool inputs_are_known;
    unsigned inputs; /* debounced, for the trigger's pin */
    int64_t changing_since_ms;
    int64_t sample_at_ms;
    bool is_in_pass;
    int64_t pass_ends_ms;
    unsigned outputs_known;
    unsigned outputs;
    int64_t pulse_ends_ms[MAX_PINS + 1]; /* 0: no pulse */
};

struct fault_state {
    unsigned missing_antennas; /* bit 1 is antenna 1; bit 0 one that the reader did not name */
    unsigned missing_this_round;
    uint64_t last_alarm;
    int64_t alarm_repeats_ms;
    struct error link; /* each holds no fault while its code is STATUS_OK */
    struct error settings;
    struct error inventory;
    struct log_latch log;
};

enum setup_state {
    SETUP_UNKNOWN,    /* to be identified */
    SETUP_IDENTIFIED, /* to be taken over */
    SETUP_TAKEN,      /* to be given its settings */
    SETUP_READY,
};

struct managed_reader {
    struct reader reader; /* first, so that a line's readers are its stations */
    struct worker *worker;
    struct managed_reader *next_in_pool;
    char *name;
    struct reader_listener listener;
    struct value *first_block; /* the pool's own, to tell whether an update needs a new link */
    struct mailbox mailbox;
    struct queued_job *held_job; /* the next one, which is not ready */

    struct value *block;          /* as given */
    struct reader_config *config; /* checked against the driver once that is known */
    struct value *overrides;      /* from settings.set */
    struct verdict_taker taker;
    struct value *displaced; /* the reader's settings as the last trial found them */
    struct reader_state_file state_file;

    enum setup_state setup;
    bool settings_are_stale;
    bool was_cut_short;
    enum connection_state connection;
    const struct driver *last_driver;
    struct link_guess last_link;
    struct backoff retry;
    int64_t retry_at_ms;
    int64_t grace_until_ms; /* a rebooting reader is not called offline before this */
    int64_t temperature_at_ms;
    bool has_temperature;
    int temperature_c;
    struct reader_counters counters;

    struct inventory_state inventory;
    struct pin_state pins;
    struct fault_state faults;
};

struct worker {
    struct worker *next;
    const struct pool_options *options;
    char *port;
    pthread_t thread;
    pthread_mutex_t mutex;
    pthread_cond_t reader_left;
    struct reader *arriving; /* under the mutex, as is `must_end` */
    bool must_end;
    size_t reader_count; /* the pool's own count */

    struct reader_bus bus;
    struct backoff reopen;
    int64_t reopen_at_ms;
};

/* worker.c */
struct worker *worker_start(const char *port, const struct pool_options *options,
                            struct trace *trace, struct error *error);
/* All its stations have left. */
void worker_end(struct worker *worker);

/* station.c */
struct managed_reader *managed_of(struct reader *reader);
/* Takes over `config`. */
struct managed_reader *managed_new(struct worker *worker, struct reader_config *config,
                                   const struct value *block,
                                   const struct reader_listener *listener);
void managed_free(struct managed_reader *managed);
/* Takes over `block`. */
void managed_reconfigure(struct managed_reader *managed, struct value *block,
                         struct verdict_taker taker);
/* Gives the reader back the settings that the last trial wrote over. */
void managed_undo_trial(struct managed_reader *managed);
/* Checks the block against the driver that was found, and puts it in force. */
enum status managed_fit(struct managed_reader *managed, const struct value *block,
                        struct error *error);
void managed_give_verdict(struct managed_reader *managed, const struct error *error);
/* After an operation or a round: one that a stop cut short could not clean up after itself. */
void managed_note_cut(struct managed_reader *managed);
/* Turns the radio and the outputs off. */
void managed_shut_down(struct managed_reader *managed);

/* converge.c */
/* Does the next thing that brings the reader to its desired state; returns when to come again. */
int64_t managed_step(struct managed_reader *managed);
/* The reader is to be identified again, and meanwhile shown as `presence`. */
void managed_lose(struct managed_reader *managed, enum connection_state connection,
                  const struct error *cause);
/* If `error` is silence or a lost link, has the reader identified again and returns true. */
bool managed_lose_if_silent(struct managed_reader *managed, const struct error *error);

/* status.c */
void managed_publish(struct managed_reader *managed);
const char *managed_activity(const struct managed_reader *managed);

/* faults.c */
void faults_take_event(struct managed_reader *managed, const struct reader_event *event);
void faults_note_antenna(struct managed_reader *managed, int antenna, bool is_connected);
void faults_end_round(struct managed_reader *managed);
/* Keeps a lasting fault in `slot`, and reports it once. */
void faults_hold(struct managed_reader *managed, struct error *slot, const struct error *error);
/* The fault to show, or "" with false. */
bool faults_describe(const struct managed_reader *managed, char *out, size_t out_size);

/* inventory.c */
int64_t inventory_step(struct managed_reader *managed);
bool inventory_is_wanted(const struct managed_reader *managed);
/* Ends a stream, if one runs. Inventory is prepared anew before it goes on. */
enum status inventory_pause(struct managed_reader *managed, struct error *error);
enum status inventory_round(struct managed_reader *managed, const struct inventory_plan *plan,
                            struct error *error);

/* pins.c */
int64_t pins_step(struct managed_reader *managed);
int64_t pins_end_pulses(struct managed_reader *managed);
enum status pins_write(struct managed_reader *managed, int pin, bool high, struct error *error);
void pins_end_pass(struct managed_reader *managed);
/* Drives the configured outputs low, and ends pulses early. */
void pins_release(struct managed_reader *managed);

/* apply_settings.c */
/* Makes the configuration's settings under `overrides` the wanted ones, and plans for them. */
enum status settings_adopt(struct managed_reader *managed, const struct value *overrides,
                           struct error *error);
/* Brings the groups that have a key in `keys` to the wanted values. A refusal of one group does not
 * keep the others from being set. With `trusts_memo` false, what cannot be read back is written. */
enum status settings_apply(struct managed_reader *managed, const struct value *keys,
                           bool trusts_state_file, struct error *error);
/* Writes back what is `displaced`, whatever the configuration says. */
enum status settings_restore(struct managed_reader *managed, struct error *error);
/* Adds what the reader has, for the groups that have a key in `keys`, or for all with NULL. What
 * its firmware does not tell is left out; with NULL it must tell something. */
enum status settings_read(struct managed_reader *managed, const struct value *keys,
                          struct value *out, struct error *error);
/* Puts `top` over `settings`. A new region brings its own frequencies. */
void settings_overlay(struct value *settings, const struct value *top);

/* executor.c */
size_t executor_waiting(struct managed_reader *managed);
/* False if there is none, or it is not ready. */
bool executor_run_next(struct managed_reader *managed);
/* Answers every waiting job, for a reader that is not there. */
void executor_refuse_all(struct managed_reader *managed, const char *reason);
/* Moves overdue jobs to the list `overdue`, and returns the next deadline. From any thread. */
int64_t executor_take_overdue(struct managed_reader *managed, struct queued_job **overdue);
void executor_answer_overdue(struct queued_job *overdue);
/* Whether a reader that is offline can still answer it. */
bool executor_needs_no_reader(const char *operation);

/* common_operations.c */
extern const struct operation common_operations[];
