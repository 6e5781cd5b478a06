/* A conversation with one reader, as its driver sees it. Every call blocks the worker's thread,
 * and every wait goes on delivering the tags and events that arrive. */
#pragma once

#include "readers/core/config.h"
#include "readers/core/frame.h"

#define ANY_CODE (-1)
#define DEFAULT_REPLY_MS 1000
/* A reader may first test whether its last client is still there, which takes 3.5 s. */
#define GREETING_MS 6000

struct reader;

/* What identification found. Empty or 0 where the reader does not say. */
struct reader_identity {
    char model[64];
    char firmware[64];
    char serial[40];
    int antennas;
    /* Among the driver's pins, those that this model lacks. */
    unsigned absent_inputs;
    unsigned absent_outputs;
    bool lacks_temperature; /* though its driver has `read_temperature` */
};

/* The driver's own `state_size` bytes. */
void *reader_state(struct reader *reader);
const struct driver *reader_driver(const struct reader *reader);
const struct reader_config *reader_config(const struct reader *reader);
const struct reader_identity *reader_identity(const struct reader *reader);
/* The rate of the serial line, or 0 where a server keeps it to itself. */
int reader_baud(const struct reader *reader);
/* The settings wanted now: the configuration's, under those of settings.set. Never NULL. */
const struct value *reader_settings(const struct reader *reader);
/* The inventory that the configuration asks for, with `auto` resolved. */
const struct inventory_plan *reader_plan(const struct reader *reader);
/* The folder that firmware files may come from, or NULL. */
const char *reader_firmware_folder(const struct reader *reader);
/* Whether a command that soon ends has the reader, and must leave it as it was found. */
bool reader_is_one_shot(const struct reader *reader);

/* With DRIVER_SPEAKS_FIRST: the first frame of the present connection, whenever it came.
 * STATUS_TIMEOUT if there is none GREETING_MS after the connection was made. */
enum status reader_await_greeting(struct reader *reader, struct frame *greeting,
                                  struct error *error);
/* From now on, whatever ends the connection also discards the requests that the network has not yet
 * delivered. The system would otherwise go on sending them for minutes, also after a crash. */
void reader_discard_unsent_at_close(struct reader *reader);
/* Ends the connection for the reason in `error`, and returns STATUS_OFFLINE. */
enum status reader_disconnect(struct reader *reader, struct error *error);

/* Frames and sends a command. Replies that arrived before it are dropped as late. */
enum status reader_send(struct reader *reader, uint16_t code, struct bytes data,
                        struct error *error);
/* The next FRAME_REPLY that answers that code, valid until the next call here. The time allowed is
 * extended by the bus's own delay, and begins again at each FRAME_CONSUMED with that code, so it
 * bounds the silence within a round, not the round. While identifying it is cut to a probe's time.
 * STATUS_TIMEOUT on silence; STATUS_OFFLINE if the connection is gone or the gateway is stopping.
 */
enum status reader_await(struct reader *reader, int code, int timeout_ms, struct frame *reply,
                         struct error *error);
/* Sends, then awaits the same code. */
enum status reader_request(struct reader *reader, uint16_t code, struct bytes data, int timeout_ms,
                           struct frame *reply, struct error *error);
/* Brackets requests that inventory can do without, and that some firmware ignores. Once the reader
 * has ignored one of them, the others are awaited only briefly. */
void reader_begin_extras(struct reader *reader);
/* `status` if the connection is gone, and otherwise STATUS_OK. */
enum status reader_end_extras(struct reader *reader, enum status status);

/* Lets pulses, the trigger and the bus's other readers keep their time during a long job. Call it
 * between its rounds or tags, where the reader awaits no more of a command and does not stream.
 * Other commands may be sent meanwhile, so no earlier reply stays valid. */
void reader_yield(struct reader *reader);
/* Of any reader on the bus, or NEVER. A round whose length the driver chooses ends by then. */
int64_t reader_next_pulse_end_ms(const struct reader *reader);

/* Listens for that long. */
enum status reader_listen(struct reader *reader, int duration_ms, struct error *error);
/* Listens until nothing has come for `quiet_ms`; STATUS_TIMEOUT if that takes over `timeout_ms`. */
enum status reader_await_quiet(struct reader *reader, int quiet_ms, int timeout_ms,
                               struct error *error);

/* Passes on a tag or an event that the driver put together outside `decode`. */
const struct sink *reader_sink(struct reader *reader);
/* Hands tags to `sink` instead of publishing them, until called with NULL: for `find`, and for a
 * round whose tags the driver completes before it passes them on. */
void reader_redirect_tags(struct reader *reader, const struct sink *sink);
/* Runs `rounds` and adds the tags that arrive meanwhile to the list `tags`, merged by identity.
 * They are published as well. For operations that return tags. */
enum status reader_collect(struct reader *reader, struct value *tags,
                           enum status (*rounds)(struct reader *reader, const void *context,
                                                 struct error *error),
                           const void *context, struct error *error);

/* The reader has taken another baud rate (0: unchanged) or address (NO_ADDRESS: unchanged). The
 * bus follows, and the old values are kept to fall back on. Call it before sending the command
 * with `confirmed` false, which only stores the new values, and after it with true. */
enum status reader_follow_link(struct reader *reader, int baud, int address, bool confirmed,
                               struct error *error);
/* Call when a command changed settings behind the uniform ones, such as a factory reset. */
void reader_forget_settings(struct reader *reader);
