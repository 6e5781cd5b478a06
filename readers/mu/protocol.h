/* The codes of the mu protocol, what the driver remembers, and single exchanges. */
#pragma once

#include "readers/a0/drain.h"
#include "readers/core/driver.h"

#define MU_MAX_ANTENNAS 8
#define MU_MAX_REPORTED_ANTENNA 16 /* the highest that a frame may name */
#define MU_MAX_POWER_DBM 33
#define MU_FACTORY_BAUD 115200
#define MU_PUBLIC_ADDRESS 0

/* The commands that are named in code; the rest stand only in the operation tables. */
enum mu_code {
    MU_GB_SECURE_READ = 0x43,
    MU_GB_READ = 0x45,
    MU_GB_KILL = 0x49,
    MU_SET_KEEPALIVE = 0x4E,
    MU_GET_KEEPALIVE = 0x4F,
    MU_GET_MULTI_TAG = 0x50,
    MU_SET_MULTI_TAG = 0x51,
    MU_WITH_MAGNUS = 0x52, /* these four only label the frames of a custom inventory */
    MU_WITH_TID = 0x53,
    MU_WITH_EPC = 0x54,
    MU_WITH_USER = 0x55,
    MU_GET_SESSION = 0x5A,
    MU_SET_SESSION = 0x5B,
    MU_GET_TX_TIME = 0x5C,
    MU_SET_TX_TIME = 0x5D,
    MU_SET_8_POWERS = 0x5E,
    MU_SET_4_POWERS = 0x5F,
    MU_GET_PINS = 0x60,
    MU_SET_PINS = 0x61,
    MU_SET_TEMPORARY_POWER = 0x66,
    MU_SET_PROFILE = 0x69,
    MU_GET_PROFILE = 0x6A,
    MU_RESET = 0x70,
    MU_GET_VERSION = 0x72,
    MU_SET_ANTENNA = 0x74,
    MU_GET_ANTENNA = 0x75,
    MU_SET_POWER = 0x76,
    MU_GET_POWER = 0x77,
    MU_SET_REGION = 0x78,
    MU_GET_REGION = 0x79,
    MU_SET_BEEPER = 0x7A,
    MU_GET_TEMPERATURE = 0x7B,
    MU_BUFFER_INVENTORY = 0x80,
    MU_READ = 0x81,
    MU_WRITE = 0x82,
    MU_LOCK = 0x83,
    MU_KILL = 0x84,
    MU_SET_MATCH = 0x85,
    MU_GET_MATCH = 0x86,
    MU_SWITCH_INVENTORY = 0x87,
    MU_STREAM_INVENTORY = 0x89,
    MU_CUSTOM_INVENTORY = 0x8A,
    MU_SESSION_INVENTORY = 0x8B,
    MU_STOP = 0x8C,
    MU_SET_SELECT = 0x8D,
    MU_GET_SELECT = 0x8E,
    MU_GET_BUFFER = 0x90,
    MU_TAKE_BUFFER = 0x91,
    MU_COUNT_BUFFER = 0x92,
    MU_CLEAR_BUFFER = 0x93,
    MU_SM7_WRITE = 0x95,
    MU_SM7_READ = 0x96,
    MU_GB_AUTHENTICATE = 0x98,
    MU_OVERHEAT = 0xE1,
};

enum mu_status {
    MU_DONE = 0x10,
    MU_FAILED = 0x11,
    MU_CUSTOM_ENDED = 0x12,
    MU_SWITCHING_ENDED = 0x13,
    MU_NO_ANTENNA = 0x22,
    MU_NO_TAG = 0x36,
    MU_BUFFER_EMPTY = 0x38,
    MU_BAD_PARAMETER = 0x41,
};

/* What `decode` has seen since the last inventory command. An inventory's frames come under
 * several codes, so it cannot be followed by awaiting one reply. */
struct mu_progress {
    int antenna;                  /* that the command named; 0 for several */
    unsigned frames;              /* tags, counts and statuses */
    unsigned reads;               /* tags and counts */
    unsigned stream_antennas;     /* a stream's antennas; bit 1 is antenna 1 */
    unsigned antennas_with_reads; /* since an antenna was last reported missing */
    uint64_t first_tag;           /* the hash of its EPC */
    unsigned first_tag_reads;
    bool may_be_unknown; /* the firmware may lack the command, so a refusal is no event */
    bool ended;
    int failure; /* the latest status that was neither the start nor the end, or 0 */
};

/* The command with which poll mode takes inventory when it reads no memory along. */
enum mu_poll_command {
    MU_POLL_UNTRIED,
    MU_POLL_CUSTOM, /* 0x8A has been seen to end its round */
    MU_POLL_STREAM, /* 0x89, and then a stop */
};

/* The data of 0x61. */
enum mu_pin_command {
    MU_PINS_UNKNOWN,
    MU_PINS_LEVELS, /* the levels of all four */
    MU_PINS_SINGLE, /* a pin and its level */
};

struct mu_state {
    unsigned tid_words;
    bool gb;            /* the link profile is one for GB tags */
    bool tid_is_data;   /* the memory to read along is the TID bank */
    bool has_set_power; /* other than with 0x66, on this connection */
    bool has_told_of_gb;
    bool alternates;          /* the reader holds target A, and each round asks for B as well */
    bool has_asked_multi_tag; /* in the tag operation in progress */
    bool has_left_multi_tag;
    enum mu_poll_command poll_command;
    enum mu_pin_command pin_command;
    uint8_t antennas[MU_MAX_ANTENNAS];
    size_t antenna_count; /* 0 until they are set or asked for */
    struct mu_progress progress;
    struct a0_drain *drain; /* while the buffer is read out */
};

/* STATUS_OK for success; otherwise sets the error, with the code's meaning. */
enum status mu_check_status(int code, struct error *error);

/* Two GB commands can be answered under another code. */
bool mu_answers(const void *state, uint16_t code, const struct frame *frame);
/* Sends a command that is answered with a status. */
enum status mu_command(struct reader *reader, uint8_t code, struct bytes data, struct error *error);
enum status mu_command_within(struct reader *reader, uint8_t code, struct bytes data,
                              int timeout_ms, struct error *error);
/* A command with no data, whose reply has at least `size` bytes. `answer` is valid until the
 * next request. */
enum status mu_query(struct reader *reader, uint8_t code, size_t size, struct bytes *answer,
                     struct error *error);
/* Serves as the driver's `exchange`. */
enum status mu_exchange(struct reader *reader, const struct operation *operation, struct bytes data,
                        struct bytes *payload, struct error *error);
/* Asks for the version until the reader answers. */
enum status mu_await_reader(struct reader *reader, int timeout_ms, struct error *error);
/* Does not wait for the reader to come back. */
enum status mu_reboot(struct reader *reader, struct error *error);
enum status mu_malformed(int code, struct error *error);
enum status mu_read_temperature(struct reader *reader, int *celsius, struct error *error);
