/* What a vendor's protocol supplies. Members may be NULL only where they say so. */
#pragma once

#include "readers/core/operation.h"
#include "readers/core/reader.h"
#include "readers/core/session.h"
#include "readers/core/settings.h"
#include "readers/core/tag_access.h"
#include "readers/transport/transport.h"

/* The command bytes that a common operation sends on this driver. A list ends with {0}. */
struct common_codes {
    const char *operation;
    const char *codes;
};

struct addressing {
    bool used;
    int public_address; /* every reader answers to it */
    int min;            /* of a reader's own address */
    int max;
};

enum driver_ability {
    DRIVER_MEASURES_DBM = 1 << 0, /* its reports have `rssi_dbm` */
    /* `read_pins`, `write_pin` and `read_temperature` need no pause. */
    DRIVER_ANSWERS_WHILE_STREAMING = 1 << 1,
    DRIVER_STREAM_IS_STORED = 1 << 2,     /* starting and stopping a stream write flash */
    DRIVER_PINS_SERVE_BOTH_WAYS = 1 << 3, /* input 1 and output 1 are the same pin */
    /* The reader greets each connection with a frame, and is sent nothing before. */
    DRIVER_SPEAKS_FIRST = 1 << 4,
    /* Frames are found by their lengths alone, so any junk ends the connection. */
    DRIVER_HAS_NO_CHECK = 1 << 5,
};

/* What a reader sends by its own stored configuration, as measured against a plan. */
enum own_stream {
    OWN_STREAM_NONE,       /* nothing, or not what the plan asks for */
    OWN_STREAM_EVERY_READ, /* listening serves the plan */
    OWN_STREAM_FILTERED,   /* the same, but a tag comes only now and then */
    OWN_STREAM_ELSEWHERE,  /* a stream goes to another output, such as Wiegand, and not to us */
};

struct driver {
    const char *name;
    const char *title;
    unsigned transports; /* of enum transport_kind */
    unsigned abilities;
    const int *bauds; /* the factory rate first; ends with 0; NULL with no serial transport */
    int tcp_port;     /* the protocol's own, where `auto` waits longer for its greeting; or 0 */
    struct addressing addressing;
    const struct param *options; /* keys of the reader's `options` block; may be NULL */

    /* Framing and decoding. These are pure: `decode` and the fuzzers call them with no reader. */

    size_t state_size; /* zeroed at each open, then given to `init` */
    void (*init)(void *state, const struct value *options); /* it and `options` may be NULL */
    enum scan (*scan)(void *state, struct bytes input, struct frame *frame);
    void (*encode)(void *state, int address, uint16_t code, struct bytes data, struct buffer *out);
    enum frame_use (*decode)(void *state, const struct frame *frame, const struct sink *sink);
    /* Optional. Whether the frame belongs to the last request, which had that code. With NULL it
     * does if it has the same code. */
    bool (*answers)(const void *state, uint16_t code, const struct frame *frame);
    /* Optional. Adds to `out` what the reader expects back for this frame, as for a keepalive. It
     * is sent at once, during any wait. */
    void (*acknowledge)(const void *state, const struct frame *frame, struct buffer *out);
    /* Optional. Whether a frame that no request asked for may hold a tag's password. */
    bool (*may_be_unasked_secret)(const void *state, const struct frame *frame);
    size_t max_frame_bytes; /* that the framer holds while `scan` needs more */
    size_t max_data_bytes;  /* that `encode` can frame */

    /* Identification. */

    /* Sends only requests that change nothing on any vendor's reader, and works while the reader
     * streams. STATUS_TIMEOUT on silence; STATUS_UNSUPPORTED, with the reason, if what answers is
     * not this driver's. The reader's address is taken from the reply. Dialects that send the same
     * request share this function, so that a silent port is asked once for them all. */
    enum status (*identify)(struct reader *reader, struct reader_identity *identity,
                            struct error *error);
    /* Optional. Puts the serial number in `identity`, under the same rules as `identify`. It tells
     * a caller's reader before anything else is sent. */
    enum status (*ask_serial)(struct reader *reader, struct reader_identity *identity,
                              struct error *error);
    /* Optional. Runs once identified: ends what an earlier owner left running or selected, and
     * reads what decoding depends on. It must not write flash unless it has to. */
    enum status (*take_over)(struct reader *reader, struct reader_identity *identity,
                             struct error *error);
    /* Optional. The last call on a connection, also after a stop that cut a job short: removes all
     * that the driver has left in the reader. Without it, such a stop runs `take_over` again. */
    enum status (*leave)(struct reader *reader, struct error *error);

    /* One-shot commands leave a reader as they found it. The worker puts the uniform settings
     * back, and these do the rest. All are optional, and the gateway calls none. */

    /* Runs before each `take_over`. The driver adds what it displaces to `notes`, a record that
     * outlasts its state, before it sends the change. */
    void (*borrow)(struct reader *reader, struct value *notes);
    /* Runs last if anything was noted, also after a signal or a failure, and again if it fails. */
    enum status (*give_back)(struct reader *reader, struct error *error);

    /* Inventory. */

    unsigned modes;                /* 1 << MODE_POLL, and the others that it has */
    enum inventory_mode automatic; /* what `auto` means where nothing rules streaming out */
    /* Optional. Sends nothing. Where listening serves, `auto` streams, and neither `stream_start`
     * nor `stream_stop` writes flash. */
    enum own_stream (*own_stream)(struct reader *reader, const struct inventory_plan *plan);
    /* Refuses a plan that the protocol cannot carry out, saying what it can do. */
    enum status (*check_plan)(const struct inventory_plan *plan, struct error *error);
    /* Optional. Pure. NULL is SESSION_ANY_TARGET. */
    enum session_use (*session_use)(const struct inventory_plan *plan);
    /* Readies the reader for the plan: before the first round, and again after every operation. */
    enum status (*prepare)(struct reader *reader, const struct inventory_plan *plan,
                           struct error *error);
    /* Where `prepare` may write flash: changes the plan, and a copy of the reader's options, to ask
     * for what is stored already. */
    enum status (*plan_as_stored)(struct reader *reader, struct inventory_plan *plan,
                                  struct value *options, struct error *error);
    /* Optional. Pure. Says what the driver does in place of a command that this firmware has been
     * found to lack; else NULL. */
    const char *(*fallback_in_use)(const void *state);
    /* One short round over the antennas in use, in poll or buffer mode. When it returns the radio
     * is off and the reader's buffer is drained. A missing antenna is an event, and is
     * STATUS_ANTENNA_ERROR only when no antenna could look. */
    enum status (*round)(struct reader *reader, const struct inventory_plan *plan,
                         struct error *error);
    /* Only with MODE_STREAM. After `stream_stop` the reader is quiet and takes commands. */
    enum status (*stream_start)(struct reader *reader, const struct inventory_plan *plan,
                                struct error *error);
    enum status (*stream_stop)(struct reader *reader, struct error *error);
    /* Optional. Called about every 100 ms of a stream, to start it anew where the reader has ended
     * it or soon will, or where the target is to alternate. */
    enum status (*stream_renew)(struct reader *reader, const struct inventory_plan *plan,
                                struct error *error);
    /* Optional. Called when a stream has been silent for a while. STATUS_OK says that the reader is
     * alive and streaming; anything else has it identified and set up again. NULL stops the stream,
     * identifies, and starts it again, so a driver whose start writes flash supplies this. */
    enum status (*stream_check)(struct reader *reader, struct error *error);

    /* Settings, pins and commands. */

    const struct setting_group *settings;
    /* Optional, where `antennas` is a parameter of inventory. Runs when that setting is absent:
     * returns the reader to the antennas that it had chosen itself, and tells them if it can. */
    antenna_set (*use_own_antennas)(struct reader *reader);
    unsigned input_pins; /* bit 1 is pin 1 */
    unsigned output_pins;
    /* The outputs that the reader itself takes for on when low, and what they then turn on. */
    unsigned active_low_pins;
    const char *active_low_load;
    /* Both NULL with no pins. `levels` has a bit for each input that is high. */
    enum status (*read_pins)(struct reader *reader, unsigned *levels, struct error *error);
    /* Optional. Sends nothing. The same levels, if the reader tells each change by itself, which
     * `decode` passes on as EVENT_GPI. */
    bool (*told_pins)(const void *state, unsigned *levels);
    enum status (*write_pin)(struct reader *reader, int pin, bool high, struct error *error);
    /* Optional. */
    enum status (*read_temperature)(struct reader *reader, int *celsius, struct error *error);
    enum status (*reboot)(struct reader *reader, struct error *error);
    const struct tag_access *tag_access;

    /* Optional. Runs before `raw` sends that code, for a reader that might not be listening. */
    enum status (*before_raw)(struct reader *reader, uint8_t code, struct error *error);
    /* Sends a regular operation's data, checks the reply's status and leaves what its `results`
     * describe in `payload`, valid until the next exchange. */
    enum status (*exchange)(struct reader *reader, const struct operation *operation,
                            struct bytes data, struct bytes *payload, struct error *error);
    const struct operation *const *operations; /* tables by subject; ends with NULL */
    const struct common_codes *common_codes;
};

/* The error lists the pins that the driver has. With no driver, any output number passes. */
enum status driver_check_input(const struct driver *driver, int64_t pin, struct error *error);
enum status driver_check_output(const struct driver *driver, int64_t pin, struct error *error);
/* Refuses an argument `baud` that is not among the driver's rates. */
enum status driver_check_baud(const struct driver *driver, const struct value *args,
                              struct error *error);
/* The factory rate, or 0 with no serial transport. */
int driver_factory_baud(const struct driver *driver);
