/* What the files of the m100 model share. */
#pragma once

#include "simulator/m100/model.h"

#define M100_PINS 4
#define M100_MAX_CHANNELS 52
#define M100_ANY_SIZE (-1)

enum sim_m100_frame_type {
    M100_REQUEST,
    M100_REPLY,
    M100_NOTICE,
};

/* What a command returns: an error code, or one of the first three. */
enum sim_m100_result {
    M100_NO_REPLY = -2,
    M100_DATA = -1, /* the reply is `out` */
    M100_OK = 0x00, /* the reply is `out`, and then 00 */
    M100_READ_FAILED = 0x09,
    M100_WRITE_FAILED = 0x10,
    M100_KILL_FAILED = 0x12,
    M100_LOCK_FAILED = 0x13,
    M100_PERMALOCK_FAILED = 0x14,
    M100_NO_TAG = 0x15,
    M100_WRONG_PASSWORD = 0x16,
    M100_BAD_COMMAND = 0x17,
    M100_CHANGE_CONFIG_FAILED = 0x1A,
    M100_CHANGE_EAS_FAILED = 0x1B,
    M100_NO_EAS_ALARM = 0x1D,
    M100_NO_FREE_CHANNEL = 0x20,
    M100_PROTECT_FAILED = 0x2A,
    M100_UNPROTECT_FAILED = 0x2B,
    M100_QT_FAILED = 0x2E,
    /* The tag's own error code is added to these. */
    M100_READ_REFUSED = 0xA0,
    M100_WRITE_REFUSED = 0xB0,
    M100_LOCK_REFUSED = 0xC0,
    M100_KILL_REFUSED = 0xD0,
    M100_OTHER_REFUSED = 0xE0,
};

enum sim_m100_select_mode {
    M100_SELECT_ALWAYS,
    M100_SELECT_NEVER,
    M100_SELECT_FOR_ACCESS,
};

struct sim_m100 {
    struct sim_select select;
    uint8_t truncate;
    enum sim_m100_select_mode select_mode;
    uint16_t query_word;
    int power; /* in hundredths of a dBm */
    uint8_t region;
    uint8_t channel;
    uint8_t channels[M100_MAX_CHANNELS]; /* those that it hops through */
    unsigned channel_count;
    bool hopping;
    bool carrier;
    uint8_t mixer_gain;
    uint8_t if_gain;
    uint16_t threshold;
    unsigned output_pins; /* bit 1 is pin 1 */
    bool asleep;
    int sleep_minutes;
    bool radio_idle;
    unsigned rounds_left; /* of command 27, with the one that is running */
    bool has_booted;
    int default_baud;
};

struct sim_m100_call {
    struct sim_reader *reader;
    struct sim_m100 *m100;
    struct cursor in;
    struct buffer out;         /* with an error, nothing or the tag that answered */
    uint8_t manual_reply_code; /* where the manual prints another than the request's */
};

/* A list ends with {0}. */
struct sim_m100_command {
    uint8_t code;
    int size; /* of its parameters, or M100_ANY_SIZE if `run` checks it */
    int (*run)(struct sim_m100_call *call);
    unsigned since; /* the first firmware that has it: 0x020301 is 2.3.1 */
};

/* model.c */
void sim_m100_send(struct sim_reader *reader, enum sim_m100_frame_type type, uint8_t code,
                   struct bytes parameters);
void sim_m100_send_error(struct sim_reader *reader, uint8_t error, struct bytes tag);

/* device.c */
extern const struct sim_m100_command sim_m100_device_commands[];
void sim_m100_sleep(struct sim_reader *reader);
void sim_m100_restart_sleep_timer(struct sim_reader *reader);
void sim_m100_describe_device(struct sim_reader *reader, struct value *settings);

/* settings.c */
extern const struct sim_m100_command sim_m100_settings_commands[];
void sim_m100_default_settings(struct sim_reader *reader);
void sim_m100_hop(struct sim_reader *reader);
void sim_m100_describe_settings(struct sim_reader *reader, struct value *settings);

/* inventory.c */
extern const struct sim_m100_command sim_m100_inventory_commands[];
void sim_m100_forget_select(struct sim_m100 *m100);
/* The tags that an inventory, or an access command, reaches with the select and query in force. */
struct sim_query sim_m100_query(struct sim_reader *reader, bool for_access);
void sim_m100_start_rounds(struct sim_reader *reader, unsigned rounds);
void sim_m100_stop_rounds(struct sim_reader *reader);
void sim_m100_describe_inventory(struct sim_reader *reader, struct value *settings);

/* access.c */
extern const struct sim_m100_command sim_m100_access_commands[];
