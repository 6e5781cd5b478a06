/* Operations are rows of plain tables. */
#pragma once

#include "base/param.h"

struct driver;
struct reader;

/* Classes of operation that the local configuration must allow. */
enum guard {
    GUARD_KILL = 1 << 0,
    GUARD_PERMALOCK = 1 << 1,
    GUARD_BULK_WRITE = 1 << 2,
    GUARD_CARRIER = 1 << 3,
    GUARD_FIRMWARE = 1 << 4,
    GUARD_FACTORY_RESET = 1 << 5,
    GUARD_LINK = 1 << 6,
    GUARD_RAW = 1 << 7,
    /* Of the gateway's own operations. */
    GUARD_RESTART = 1 << 8,
    GUARD_CREDENTIALS = 1 << 9,
};

extern const struct choice guard_choices[];
/* A new list of the names of those classes. */
struct value *guard_names(unsigned guards);

enum operation_flag {
    /* Needs an id; a lost reply is outcome_unknown. Without an `epc`, `tid` or `uid` argument it
     * is a bulk write. */
    OP_CHANGES_TAG = 1 << 0,
    OP_SAFE_TO_RETRY = 1 << 1, /* only reads, so it is tried twice on silence */
    OP_REBOOTS = 1 << 2,       /* afterwards the reader is awaited, identified and set up again */
    OP_NO_PAUSE = 1 << 3,      /* sends nothing that a streaming reader would not answer */
    OP_LONG = 1 << 4,          /* may take many seconds, and yields meanwhile */
    /* May take many seconds, usually its `duration_ms`, and cannot yield. So it waits for the
     * pulses that would end meanwhile. */
    OP_KEEPS_READER = 1 << 5,
    OP_OBSERVES = 1 << 6,  /* sends nothing, and is served by the pool with no `run` */
    OP_USES_PINS = 1 << 7, /* and nothing else, so a driver may serve it while it streams */
};

/* One run of an operation. Inventory is paused meanwhile, and prepared again afterwards. */
struct call {
    struct reader *reader;
    const struct operation *operation;
    const struct value *args; /* checked, with defaults */
    struct value *result;     /* an empty record to fill */
    struct error *error;
};

/* A table ends with {0}. */
struct operation {
    const char *name; /* whole: "d840.get_return_loss" */
    const char *help;
    const char *codes; /* the command bytes that it sends, its own first: "82 85" */
    const struct param *args;
    const struct param *results;
    unsigned flags;
    unsigned guards;
    int timeout_ms; /* for the reader's reply; 0 is DEFAULT_REPLY_MS */
    /* NULL for a regular operation, which operation_run_regular() serves. */
    enum status (*run)(const struct call *call);
    /* Optional. Further classes that these arguments fall under. */
    unsigned (*guards_of)(const struct value *args);
    /* Optional. Refuses arguments that do not fit together, before anything is sent. */
    enum status (*check)(const struct value *args, struct error *error);
};

/* Lays the arguments out as their rows say, sends the first code through the driver's `exchange`,
 * and decodes the reply into the result. An irregular operation may call it too. */
enum status operation_run_regular(const struct call *call);
/* For an operation that gives `temperature_c` through the driver's `read_temperature`. */
enum status operation_run_temperature(const struct call *call);
/* Runs a regular operation after whose reply the reader has another baud rate (0: unchanged) or
 * address (NO_ADDRESS: unchanged). */
enum status operation_run_link_change(const struct call *call, int baud, int address);
/* For an operation that returns the tags that `rounds` reads, which is given the arguments. */
extern const struct param operation_tags_results[];
enum status operation_run_rounds(const struct call *call,
                                 enum status (*rounds)(struct reader *reader, const void *args,
                                                       struct error *error));
/* The operation's own command byte. */
uint8_t operation_code(const struct operation *operation);
/* Every class that this call falls under. */
unsigned operation_guards(const struct operation *operation, const struct value *args);
