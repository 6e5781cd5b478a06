/* A port and the readers on it: the inside of readers/core/reader.h, for the worker and for
 * detection. One thread owns a bus; only the atomic members are shared. */
#pragma once

#include "base/waker.h"
#include "readers/core/framer.h"
#include "readers/core/recording.h"
#include "readers/core/trace.h"
#include "readers/core/trace_tap.h"
#include "readers/transport/transport.h"

#include <stdatomic.h>

#define GREETING_BYTES 256

/* What the trace must not show. */
struct trace_redaction {
    bool hides_everything;
    uint32_t password;     /* of the operation in progress, or 0 */
    bool hid_last_request; /* so its echo is hidden too */
};

/* How the present connection began. */
struct bus_opening {
    int64_t at_ms;
    uint8_t first_bytes[GREETING_BYTES];
    size_t first_size;
    bool spoke_first; /* we did, before any of them came */
};

struct reader_bus {
    const char *port;
    struct transport transport;
    struct bus_opening opening;
    bool expects_greeting;   /* a reader here has greeted too late once */
    atomic_bool is_replaced; /* a new connection waits, so no wait on this one is worth its time */
    struct framer framer;
    struct recording recording; /* while it is on, tags are held back; it outlasts a reopening */
    size_t read_size;
    struct buffer request; /* the last that was sent */
    struct trace *trace;   /* may be NULL */
    struct trace_redaction redaction;
    int64_t secret_until_ms; /* a late reply may bring a secret until then */
    struct waker waker;
    bool was_woken;
    bool is_shared;       /* several readers, told apart by address */
    bool echoes;          /* the adapter hands back what is sent */
    struct error failure; /* why it is down; its code is STATUS_OK while it is up */
    struct stamp arrived; /* of the last bytes */
    bool is_idle;         /* nothing has followed them for long enough to give up on a frame */
    int gather_us;        /* how long tags may pile up between two reads */
    int64_t gather_until_us;
    int64_t drained_us; /* when no bytes were last known to wait */
    bool is_timed;      /* waits are kept short, so that a longer gap shows a stall */
    int64_t ran_ms;
    int64_t sent_ms;            /* when the last request left */
    int64_t longest_silence_ms; /* since then */
    int64_t empty_ms;           /* the bytes that come next were not waiting before this */
    int64_t backlog_until_ms;   /* after a stall, what waited on the way may still be coming */
    int64_t waited_ms;          /* the longest that the last bytes can have waited to be read */
    int64_t stalled_ms;
    struct reader *readers;   /* linked by `next` */
    _Atomic int64_t alive_ms; /* when its thread last ran, or NEVER while it waits */
};

/* What a reader's owner is told. Any function may be NULL. */
struct reader_owner {
    struct sink sink;
    void (*flush)(void *context);
    enum status (*follow_link)(void *context, int baud, int address, bool confirmed,
                               struct error *error);
    void (*forget_settings)(void *context);
    void (*yield)(void *context);
    int64_t (*next_pulse_end_ms)(void *context);
    /* Asked while tags keep a wait going past its time-out. True ends it as a time-out. */
    bool (*abandons_wait)(void *context);
    /* A wait has ended over a second late: the process was frozen, or the machine paused. */
    void (*stalled)(void *context);
};

struct reader {
    struct reader_bus *bus;
    struct reader *next;
    struct reader_owner owner;
    const struct driver *driver; /* NULL until it is chosen */
    void *state;
    const struct reader_config *config;
    struct reader_identity identity;
    struct value *settings;
    struct inventory_plan plan;
    const char *firmware_folder;
    struct trace_tap *trace_tap; /* gets all that passes on its bus; may be NULL */
    bool is_one_shot;
    int address;         /* that requests go to */
    int reply_address;   /* that the last reply came from */
    int probe_ms;        /* while identifying, the longest wait; else 0 */
    int answer_ms;       /* how long identification took */
    bool asks_extras;    /* between reader_begin_extras() and reader_end_extras() */
    bool ignores_extras; /* one of them was not answered */
    bool is_muted;       /* the protocol is a guess, so what decodes is not to be believed */
    bool has_answered;   /* a request, since its identification began */
    bool only_pushes;    /* identification failed, and the driver is known from its frames alone */
    struct sink sink;
    const struct sink *tag_redirect;
    struct tag_collection *collection;
    bool has_unflushed_tags;
    int64_t heard_ms; /* when its last frame came */
    int64_t tag_ms;   /* and its last tag */
    int batch_ms;
    struct frame_counts frame_counts;
    uint8_t logged_codes[32];         /* a bit for each code whose unknown layout has been logged */
    bool change_was_withheld;         /* a tag operation failed before it sent its change */
    bool needs_take_over;             /* a selection may have been left behind */
    struct value *session_to_restore; /* and target, that a tag operation has displaced */
    bool was_aborted;                 /* a wait has ended at `abort_at_ms` */
    int64_t send_by_ms;               /* after this a request is STATUS_EXPIRED; usually NEVER */
    _Atomic int64_t abort_at_ms;      /* every wait ends then; NEVER until the reader is stopped */
};

/* The bus starts closed. `port` and `trace` must outlive it. False with errno set, and the bus
 * still to be freed. */
bool bus_init(struct reader_bus *bus, const char *port, struct trace *trace);
void bus_free(struct reader_bus *bus);
enum status bus_open(struct reader_bus *bus, int baud, bool rts, struct error *error);
/* The same with a connection that the reader opened, which it takes over. */
void bus_accept(struct reader_bus *bus, struct transport transport);
void bus_close(struct reader_bus *bus);
/* Closes the connection, with that as its `failure`. Returns STATUS_OFFLINE. */
enum status bus_fail(struct reader_bus *bus, struct error *error);
bool bus_is_up(const struct reader_bus *bus);
/* Also forgets bytes that were waiting, since they came at another rate. */
enum status bus_set_baud(struct reader_bus *bus, int baud, struct error *error);

/* Looks for that driver's frame at the very start of the connection. */
enum scan bus_scan_greeting(const struct reader_bus *bus, const struct driver *driver,
                            struct frame *greeting);

/* The sum of the times for which the thread did not run: the process was frozen, or the
 * machine paused. Only its growth while the bus `is_timed` has meaning. */
int64_t bus_stalled_ms(struct reader_bus *bus);
/* Waits until bytes arrive, the bus turns idle, the waker is woken or the deadline passes. It may
 * return earlier. */
enum status bus_receive(struct reader_bus *bus, int64_t deadline_ms, struct error *error);
enum status bus_send(struct reader_bus *bus, struct bytes frame, uint32_t standing_password,
                     struct error *error);

/* An exchange has ended without all of its replies. If they may hold a secret, taps show nothing
 * that comes for a while. */
void bus_expect_late_reply(struct reader_bus *bus);

/* The caller links it into `bus->readers`. */
void reader_init(struct reader *reader, struct reader_bus *bus, const struct reader_config *config,
                 const struct reader_owner *owner);
void reader_free(struct reader *reader);
/* As the driver's checks, for the pins that this model has. */
enum status reader_check_input(const struct reader *reader, int64_t pin, struct error *error);
enum status reader_check_output(const struct reader *reader, int64_t pin, struct error *error);
/* Forgets the driver and all that was learnt through it. The counts stay. */
void reader_reset(struct reader *reader);
/* Gives its owner a tag that has its time, even while tags are held back. */
void reader_pass_tag(struct reader *reader, struct tag_report *report);
/* Whether what arrives now may hold a password or a key, and so must not be shown. */
bool reader_input_may_be_secret(const struct reader *reader);
/* Ends the burst of tags that its owner has been given, if there is one. */
void reader_flush(struct reader *reader);
/* Starts afresh with that driver, or with none. */
void reader_use_driver(struct reader *reader, const struct driver *driver);
/* Passes on what arrives until the deadline, or until the bus's waker is woken. */
void reader_idle(struct reader *reader, int64_t deadline_ms);
