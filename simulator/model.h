/* What a vendor's model implements, and what it may call. The simulator has one thread.
 *
 * A model is a folder of C files here and one line in models.c. It is written from the vendor's
 * manual and never uses a driver's code, or it would repeat the driver's mistakes. Its external
 * names start with sim_. */
#pragma once

#include "base/param.h"
#include "simulator/radio.h"

#define SIM_NO_ADDRESS (-1)

/* One simulated reader. A model may change `address`, `baud` and the levels of outputs. */
struct sim_reader {
    const struct sim_model *model;
    unsigned index;        /* among all the readers; serial numbers follow from it */
    void *state;           /* the model's own `state_size` bytes, zeroed once */
    struct value *options; /* checked against the model's; the control channel may change them */
    char firmware[64];     /* as the user gave it, or the model's default */
    int address;           /* or SIM_NO_ADDRESS */
    int baud;              /* on a pty, nothing gets through unless the host's rate is the same */
    int antennas;          /* how many ports it has */
    unsigned unconnected;  /* the ports with no antenna; bit 0 is antenna 1 */
    unsigned inputs;       /* the pins that are high; bit 1 is pin 1 */
    unsigned outputs;      /* set through sim_set_output() */
    int temperature_c;
    bool overheated;
};

struct sim_request {
    struct bytes bytes; /* all of it */
    int address;        /* preset to SIM_NO_ADDRESS, which reaches every reader */
    uint16_t code;
    struct bytes data; /* between the code and the check */
    bool damaged;      /* for a model that answers a bad check */
};

enum sim_scan {
    SIM_REQUEST,   /* one starts at the first byte */
    SIM_NEED_MORE, /* one may start here; on a serial line, 15 ms of silence skip a byte */
    SIM_SKIP,      /* skip a byte */
};

/* What the control channel changed in the reader's surroundings. */
enum sim_change {
    SIM_INPUT_CHANGED,       /* `number` is the pin */
    SIM_ANTENNA_CHANGED,     /* `number` is the antenna */
    SIM_TEMPERATURE_CHANGED, /* see `temperature_c` and `overheated` */
    SIM_OPTIONS_CHANGED,
};

/* A command of the control channel that only one model has. A list ends with {0}. */
struct sim_command {
    const char *name;
    const struct param *args;
    void (*run)(struct sim_reader *reader, const struct value *args);
};

struct sim_model {
    const char *name;
    /* The reader speaks TCP itself, with no serial line in between. It has no pty and no baud rate,
     * keeps its host when another connects, and loses the connection when it reboots. */
    bool is_networked;
    /* Defaults, which the command line may override. */
    const char *firmware;
    int baud;
    int address; /* or SIM_NO_ADDRESS */
    int antennas;
    int public_address; /* every reader answers to it */
    /* Variants and quirks, given as --option NAME=VALUE; may be NULL. By convention a model that
     * can stream has the flag `streaming`, to be streaming already when the simulator starts. */
    const struct param *options;
    const struct sim_command *commands; /* may be NULL */
    size_t state_size;

    /* Once, with the fields of `reader` set: fills the model's flash with its first content. */
    void (*init)(struct sim_reader *reader);
    /* After `init`, and after every reboot: loses what is not in flash. */
    void (*boot)(struct sim_reader *reader);
    /* Optional. Frees what the state holds. */
    void (*release)(struct sim_reader *reader);
    /* `input` is never empty. */
    enum sim_scan (*scan)(struct sim_reader *reader, struct bytes input,
                          struct sim_request *request);
    /* Handles a request to this reader's address or the public one, even during a round. */
    void (*handle)(struct sim_reader *reader, const struct sim_request *request);
    /* These three are for a networked reader only. `refuse_host` fills in what a second host is
     * sent before its connection is closed. */
    void (*host_connected)(struct sim_reader *reader);
    void (*host_left)(struct sim_reader *reader);
    void (*refuse_host)(struct sim_reader *reader, struct buffer *frame);
    /* What the antenna sends while the reader reads, or while it `writes`. */
    double (*power_dbm)(struct sim_reader *reader, int antenna, bool writes);
    /* Optional. */
    void (*changed)(struct sim_reader *reader, enum sim_change change, int number);
    /* Adds its settings to a record, for tests to inspect. Those that the gateway has a uniform
     * setting for take that name and unit: `power_dbm`, `region`. */
    void (*describe)(struct sim_reader *reader, struct value *settings);
};

/* Ends with NULL. */
extern const struct sim_model *const sim_models[];

/* Sends one whole frame, subject to the faults in force. */
void sim_send(struct sim_reader *reader, struct bytes frame);
/* Call for each inventory read in the frame that is sent next, so that the log records what the
 * host was sent and when. `count` is 1, or the read count of a buffered record. */
void sim_log_read(struct sim_reader *reader, const struct sim_read *read, unsigned count);
/* Logs the reads given to sim_log_read() as lost, in place of sending a frame. */
void sim_drop_reads(struct sim_reader *reader);
/* The next frame waits this long, and leaves in one piece with those that follow it meanwhile. */
void sim_join_frames(struct sim_reader *reader, int delay_ms);
/* A networked reader closes the connection once all is sent, and hears nothing more on it. */
void sim_disconnect(struct sim_reader *reader);
bool sim_has_host(struct sim_reader *reader);
/* Logs an operation that ran on a tag, with the model's own result code. */
void sim_log_access(struct sim_reader *reader, const char *operation, const struct sim_tag *tag,
                    struct bytes epc, int result);
/* Counts and logs a write of the reader's flash. */
void sim_log_flash_write(struct sim_reader *reader, const char *what);
void sim_set_output(struct sim_reader *reader, int pin, bool high);
bool sim_has_physics(struct sim_reader *reader);
bool sim_antenna_is_connected(const struct sim_reader *reader, int antenna);

/* Calls `action` once, later; a reader has one timer for each action, and eight in all. */
typedef void sim_action(struct sim_reader *reader);
void sim_after(struct sim_reader *reader, int delay_ms, sim_action *action);
void sim_cancel(struct sim_reader *reader, sim_action *action);
/* Ends the round and the timers. The reader ignores input for a moment; then `boot` is called. */
void sim_reboot(struct sim_reader *reader);
/* From 0 to `limit` - 1, following the seed. */
unsigned sim_random(struct sim_reader *reader, unsigned limit);
