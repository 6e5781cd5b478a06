/* What the files of the R-600 model share. */
#pragma once

#include "simulator/model.h"

#define R600_MAX_PORTS 8
#define R600_BUFFER_TAGS 1000
#define R600_MAX_DATA_BYTES 252

/* From the manual's table of error codes. */
enum sim_r600_status {
    R600_SUCCESS = 0x10,
    R600_ANTENNA_MISSING = 0x22,
    R600_READ_ERROR = 0x32,
    R600_WRITE_ERROR = 0x33,
    R600_LOCK_ERROR = 0x34,
    R600_KILL_ERROR = 0x35,
    R600_NO_TAG = 0x36,
    R600_BUFFER_EMPTY = 0x38,
    R600_PASSWORD_ERROR = 0x40,
    R600_BAD_PARAMETER = 0x41,
    R600_TOO_MANY_WORDS = 0x42,
    R600_BAD_BANK = 0x43,
    R600_BAD_LOCK_AREA = 0x44,
    R600_BAD_LOCK_ACTION = 0x45,
    R600_BAD_ADDRESS = 0x46,
    R600_BAD_ANTENNA = 0x47,
    R600_BAD_POWER = 0x48,
    R600_BAD_REGION = 0x49,
    R600_BAD_BAUD = 0x4A,
    R600_BAD_BEEPER = 0x4B,
    R600_MATCH_TOO_LONG = 0x4C,
    R600_BAD_MATCH_LENGTH = 0x4D,
    R600_BAD_MATCH_MODE = 0x4E,
    R600_BAD_FREQUENCIES = 0x4F,
};

struct sim_r600_flash {
    uint8_t power_dbm[R600_MAX_PORTS];
    uint8_t region[6]; /* as command 78 gives it */
    uint8_t beeper;
    uint8_t detector_db;
    uint8_t identifier[12];
    uint8_t profile;
    bool fast_tid;
};

/* What a tag sends in inventory: PC and EPC, and with FastTID their CRC and the TID. */
struct sim_r600_answer {
    uint8_t data[2 + SIM_MAX_EPC_BYTES];
    size_t size;
};

struct sim_r600_buffered {
    struct sim_r600_answer answer;
    struct sim_read first_read;
    uint8_t channel_and_antenna;
    uint8_t count;
};

struct sim_r600_round {
    uint8_t code; /* 0 while the reader is idle */
    bool endless;
    int64_t started_ms;
    unsigned reads;
    /* Of fast switching: (antenna, stay) pairs. */
    uint8_t slots[2 * R600_MAX_PORTS];
    size_t slot_count;
    size_t next_slot;
    size_t slots_left;
    int rest_ms;
};

struct sim_r600 {
    struct sim_r600_flash flash;
    uint8_t power_dbm[R600_MAX_PORTS];
    bool fast_tid;
    int antenna; /* from 1 */
    uint8_t session;
    uint8_t target;
    struct sim_mask match;
    struct sim_r600_round round;
    size_t buffered;
    struct sim_r600_buffered buffer[R600_BUFFER_TAGS];
};

/* `run` returns the status to answer with, or 0 if it answers by itself. A table ends with {0}. */
struct sim_r600_command {
    uint8_t code;
    uint8_t min_data;
    uint8_t max_data;
    int (*run)(struct sim_reader *reader, uint8_t code, struct cursor *data);
};

extern const struct sim_r600_command sim_r600_settings_commands[];
extern const struct sim_r600_command sim_r600_inventory_commands[];
extern const struct sim_r600_command sim_r600_access_commands[];

/* Sends a reply and returns 0, which a `run` passes on to say that it has answered. */
int sim_r600_reply(struct sim_reader *reader, uint8_t code, struct bytes data);
void sim_r600_describe(struct sim_reader *reader, struct value *settings);
/* The detector is on, and finds nothing at that port. */
bool sim_r600_antenna_missing(struct sim_reader *reader, int antenna);
/* The FreqAnt byte, on a channel picked from those in use. */
uint8_t sim_r600_freq_ant_byte(struct sim_reader *reader, int antenna);
/* Bit 7, for antennas 5 to 8. */
uint8_t sim_r600_upper_antenna_bit(int antenna);
void sim_r600_stop_round(struct sim_reader *reader);
void sim_r600_start_endless_round(struct sim_reader *reader);
