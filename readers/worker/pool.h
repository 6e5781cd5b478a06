/* The running readers: one worker thread for each port. One thread, the pool's, makes it, changes
 * its readers, calls pool_work and frees it. Only pool_free waits for a reader. The other calls may
 * come from any thread. */
#pragma once

#include "base/waker.h"
#include "readers/core/driver.h"

#define MAX_WAITING_JOBS 64
#define MAX_WAITING_PULSES 16384

enum connection_state {
    READER_CONNECTING,
    READER_ONLINE,
    READER_OFFLINE,
};

struct reader_counters {
    uint64_t reads;
    uint64_t rounds;
    uint64_t frames;
    uint64_t bad_frames;
    uint64_t junk_bytes;
    uint64_t unknown_frames;
    uint64_t timeouts;
    uint64_t reconnects;
    uint64_t overflows;
};

struct antenna_health {
    uint64_t reads;
    /* Monotonic: its last read, or else when it came into use. 0 for one that is not in use and
     * has read nothing. */
    int64_t silent_since_ms;
    bool is_quiet; /* as its last antenna_quiet event said */
};

/* On the wire. In both sets, bit 1 is pin 1. */
struct pin_levels {
    unsigned known;
    unsigned high;
};

struct reader_power {
    bool is_known;   /* and the same on every antenna */
    int hundredths;  /* of a dBm */
    unsigned doubts; /* how often it has become unknown, so that settings.get may tell it */
};

struct reader_status {
    enum connection_state state;
    const struct driver *driver; /* NULL until it is detected */
    struct reader_identity identity;
    const char *inventory; /* "running", "stopped", "waiting" (for its trigger) */
    const char *mode;      /* "poll", "stream", "buffer"; NULL until known */
    int baud;              /* 0 over TCP */
    int address;           /* or NO_ADDRESS */
    char error[512];       /* the current fault, or empty */
    char warning[256];     /* why standing tags will fall silent, or empty */
    bool lacks_dbm;        /* its reports are known to have no `rssi_dbm` */
    bool only_pushes;      /* it takes no commands */
    bool inventory_fails;  /* the last round failed, or a stream has no antenna */
    bool has_temperature;
    int temperature_c;
    struct reader_power power;
    struct pin_levels inputs;  /* of those that are watched */
    struct pin_levels outputs; /* as they were last written */
    struct reader_counters counters;
    antenna_set antennas_in_use; /* empty while that is not known */
    struct antenna_health antennas[MAX_ANTENNAS];
};

/* Adds what a retained status says (state, inventory, driver, firmware, error...) to a record. */
void reader_status_describe(const struct reader_status *status, struct value *record);
/* Adds the counters, the temperature and the antennas. */
void reader_status_describe_health(const struct reader_status *status, struct value *record);

/* Called on the reader's worker thread, so each must be quick. Any may be NULL. */
struct reader_listener {
    void *context;
    /* Returns whether the read counts, which turns a `tag` output on. */
    bool (*tag)(void *context, const struct tag_report *report);
    /* No more tags are at hand: the end of a burst of `tag` calls. */
    void (*flush)(void *context);
    /* Comes before `tag`, with how much earlier than its `time` the tag may have answered. That is
     * NEVER for a read that was held back or stored, and says nothing about the present. */
    void (*tag_with_age)(void *context, const struct tag_report *report, int64_t age_ms);
    void (*event)(void *context, const struct reader_event *event);
    /* Something other than counters and temperature changed. */
    void (*status)(void *context, const struct reader_status *status);
    /* The radio finished a round, having looked for `duration_ms` on the `antennas` that work.
     * A stream counts as a round every 100 ms. */
    void (*looked)(void *context, int64_t duration_ms, antenna_set antennas);
    /* A trigger's pass began or ended. All its tags lie between the two calls. */
    void (*pass)(void *context, enum pass_change change);
    /* The worker has just been kept from running for over a second. */
    void (*stalled)(void *context);
    /* Answers inventory.recent, on any thread: adds the tags read since then to `result`. */
    void (*list_recent)(void *context, int64_t since_wall_ms, struct value *result);
    /* The last call, after pool_remove or in pool_free, and on the pool's thread. */
    void (*removed)(void *context);
};

/* Who waits to hear whether a reader works with its block; block_trial.h has the rule. `done` runs
 * once, on any thread and with no lock held: with an error if it does not, and otherwise with NULL.
 * Before that, `warn` is told each thing that could not be judged. */
struct reader_trial {
    void (*done)(void *context, const struct error *error);
    void (*warn)(void *context, const char *text);
    void *context;
};

/* Runs `done`, if it is set, and clears it. */
void reader_trial_report(struct reader_trial *trial, const struct error *error);

/* A request for one reader. */
struct reader_job {
    const char *operation;
    const struct value *args; /* as the user gave them, or NULL; copied */
    unsigned allowed_guards;
    int64_t deadline_ms; /* monotonic, or NEVER; past it a job that has not begun times out */
    void *context;
    /* Optional. Asked on the worker's thread once the job is next and has passed its checks. While
     * it is false the reader goes on reading, and later jobs wait. pool_wake() has it asked again.
     * The job may still end with nothing sent, even while this is false. */
    bool (*is_ready)(void *context);
    /* Optional. Runs on the worker's thread just before the first byte is sent, and must not block.
     * An error ends the job with nothing sent. */
    enum status (*before_send)(void *context, struct error *error);
    /* Runs exactly once for a job that was accepted, on any thread. It owns `result`, which is NULL
     * when `error` is not. */
    void (*done)(void *context, struct value *result, const struct error *error);
};

/* A rule's request to turn on an output that is among the block's RULE_PINS_KEY. */
struct reader_pulse {
    int pin;
    int duration_ms;
    int64_t deadline_ms; /* monotonic; it begins by then or not at all */
    void *context;
    /* Runs exactly once for a pulse that was accepted, on any thread and with no lock held. With no
     * `error` the reader has confirmed that the pin is on. */
    void (*done)(void *context, const struct error *error);
};

struct pool_options {
    const char *state_dir;     /* NULL: nothing is remembered */
    const char *trace_path;    /* NULL: no trace */
    const char *firmware_dir;  /* NULL: no firmware upgrade */
    const struct waker *waker; /* woken when pool_work() is due sooner; may be NULL */
    bool commands_only;        /* readers are sent nothing but their set-up and the jobs */
    bool is_one_shot;          /* for a command that ends: readers are left as they were found */
};

struct reader_pool;

/* NULL if the trace cannot be opened. */
struct reader_pool *pool_new(const struct pool_options *options, struct error *error);
/* Stops every radio, all at once, and ends the workers. Waiting jobs are answered `offline`. */
void pool_free(struct reader_pool *pool);

/* `block` has passed reader_keys and registry_check_readers(), and is copied. `batch_ms` is how
 * long the listener holds reads anyway, which lets the worker wake less often. `trial` may be NULL,
 * and is not reported after an error. */
enum status pool_add(struct reader_pool *pool, const char *name, const struct value *block,
                     int batch_ms, const struct reader_listener *listener,
                     const struct reader_trial *trial, struct error *error);
/* Readers that are added between these two calls begin together. Otherwise the first of a bus would
 * believe that it is alone there, and take the others' frames for its own. */
void pool_begin_adding(struct reader_pool *pool);
void pool_end_adding(struct reader_pool *pool);
/* Gives a reader a changed block, disturbing no other. It connects anew only if its port, match,
 * heartbeat, driver, baud rate, address, RTS or options changed, and keeps its jobs and what
 * commands told it. */
enum status pool_update(struct reader_pool *pool, const char *name, const struct value *block,
                        int batch_ms, const struct reader_trial *trial, struct error *error);
/* The reader gets back the settings that it had before its last trial. Call it before the update or
 * removal that ends the trial. */
void pool_undo_trial(struct reader_pool *pool, const char *name);
/* The name is free at once. The reader finishes its round and stops its radio, so its listener is
 * called until `removed`. A reader that is then added under its name, as in a rollback, gets what
 * commands had told it, unless pool_forget_removed() comes first. */
void pool_remove(struct reader_pool *pool, const char *name);
void pool_forget_removed(struct reader_pool *pool);
/* Finishes updates, removals and traces, and answers the jobs and pulses whose time has run out
 * behind a long one. Returns when to call again. */
int64_t pool_work(struct reader_pool *pool);

/* A new list of the callers on listen:// ports that have matched no reader. */
struct value *pool_list_unmatched(struct reader_pool *pool);
/* False if there is no such reader. */
bool pool_status(struct reader_pool *pool, const char *name, struct reader_status *status);
/* Whether every worker is waiting on its bus, or has run within `limit_ms`. */
bool pool_is_alive(struct reader_pool *pool, int64_t limit_ms);

/* The refusals of pool_submit() that need no reader. With a NULL driver, a vendor's operation is
 * left for the worker to check. */
enum status pool_check_job(const struct driver *driver, const struct reader_job *job,
                           struct error *error);
/* Queues a job, or refuses it at once without calling `done`: unknown_op, unsupported,
 * invalid_argument, forbidden, offline or busy. One that only observes the reader is not queued,
 * and its `done` may run before this returns. */
enum status pool_submit(struct reader_pool *pool, const char *name, const struct reader_job *job,
                        struct error *error);
/* Queues a pulse, or refuses it at once without calling `done`: offline, unsupported or busy.
 * Pulses do not wait behind jobs, and those that wait for one pin share one write. */
enum status pool_pulse(struct reader_pool *pool, const char *name, const struct reader_pulse *pulse,
                       struct error *error);
/* A job of that reader may have become ready. */
void pool_wake(struct reader_pool *pool, const char *name);
