/* What the files of the rf1y model share. */
#pragma once

#include "simulator/rf1y/model.h"

#define RF1Y_TRIGGER_PORTS 2
#define RF1Y_OUTPUTS 2
#define RF1Y_MAX_REPLY_DATA 248

enum sim_rf1y_status {
    RF1Y_DONE = 0x00,
    RF1Y_WRONG_LENGTH = 0x10,
    RF1Y_WRONG_CODE = 0x11,
    RF1Y_POWER_TOO_HIGH = 0x13,
    RF1Y_WRONG_FREQUENCY = 0x14,
    RF1Y_WRONG_VALUE = 0x15,
    RF1Y_POWER_TOO_LOW = 0x16,
    RF1Y_WRONG_BAUD = 0x1A,
    RF1Y_NO_TAG = 0x40,
    RF1Y_TAG_FAILED = 0x48,
    RF1Y_TOO_MUCH_DATA = 0x49,
    RF1Y_WRONG_KILL_PASSWORD = 0x4A,
    RF1Y_OVERRUN = 0x52,
    RF1Y_LOCKED = 0x53,
    RF1Y_TAG_LACKS_POWER = 0x54,
    RF1Y_TRANSMITTER_ON = 0x72,
    RF1Y_NO_ANTENNA = 0x73,
    RF1Y_TOO_HOT = 0x74,
    RF1Y_ANSWERED = -1, /* the command sends its own reply, now or later */
};

struct sim_rf1y_bytes {
    uint8_t data[256];
    size_t size;
};

/* What 5F saves. */
struct sim_rf1y_settings {
    uint8_t access_antenna;
    struct sim_rf1y_bytes sequence;
    uint16_t power[SIM_MAX_ANTENNAS][2]; /* read, write; in hundredths of a dBm */
    uint8_t region;
    struct sim_rf1y_bytes hops;
    uint8_t gen2[8];
    bool beeps_at_tags;
    uint8_t edges[RF1Y_TRIGGER_PORTS];
    struct sim_rf1y_bytes actions[RF1Y_TRIGGER_PORTS][3];
};

/* A parsed inventory or access command. */
struct sim_rf1y_tag_command {
    uint8_t code;
    int duration_ms;
    uint32_t password;
    struct sim_mask mask;
    enum sim_bank bank;
    unsigned word;
    unsigned words;
    struct sim_rf1y_bytes data;
    uint32_t lock;
};

struct sim_rf1y_output {
    bool level;
    int64_t ends_ms;  /* NEVER, or when it goes to the opposite level for good */
    int64_t flips_ms; /* NEVER unless it blinks */
    int blink_ms[2];  /* at the level, and at the opposite one */
};

struct sim_rf1y {
    struct sim_rf1y_settings settings;
    struct sim_rf1y_settings flash;
    struct sim_rf1y_tag_command command;
    bool busy; /* with a command that it has yet to answer */
    bool streaming;
    bool carrier;
    struct buffer seen; /* the tags of a timed inventory */
    int trigger_port;   /* whose first action is running, or 0 */
    struct sim_rf1y_output outputs[RF1Y_OUTPUTS];
    unsigned beeps;
    int heartbeat_s;
    bool heartbeat_only_idle;
    bool has_booted;
    int64_t booted_ms;
};

/* model.c */
void sim_rf1y_reply(struct sim_reader *reader, uint8_t code, int status, struct bytes data);
/* The command that kept the reader busy is over. */
void sim_rf1y_finish(struct sim_reader *reader, bool succeeded);
void sim_rf1y_copy_bytes(struct sim_rf1y_bytes *kept, struct bytes bytes);

/* These return a status, and add to `reply` on success. RF1Y_WRONG_CODE means that the command
 * is not theirs. */
int sim_rf1y_run_tags(struct sim_reader *reader, uint8_t code, struct bytes data,
                      struct buffer *reply);
int sim_rf1y_run_settings(struct sim_reader *reader, uint8_t code, struct bytes data,
                          struct buffer *reply);
int sim_rf1y_run_device(struct sim_reader *reader, uint8_t code, struct bytes data,
                        struct buffer *reply);

void sim_rf1y_factory_settings(struct sim_rf1y_settings *settings);
void sim_rf1y_describe(struct sim_reader *reader, struct value *settings);
/* Restarts the timer of a heartbeat that is sent only when nothing else is. */
void sim_rf1y_postpone_heartbeat(struct sim_reader *reader);
