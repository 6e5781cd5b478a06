/* What the files of the swct model share. */
#pragma once

#include "simulator/swct/model.h"

#define SWCT_MAX_LENGTH 1024 /* of all that follows a frame's length */
#define SWCT_DEVICE_TYPE 0xC3
#define SWCT_MAX_RECORDS 255

enum sim_swct_status {
    SWCT_FAILED,
    SWCT_DONE,
    SWCT_NO_REPLY, /* not now, or not at all */
};

/* In the order of commands 20 and 21. Up to the baud rate, the key for 23 and 24 is one more. */
enum sim_swct_setting {
    SWCT_INTERFACE,
    SWCT_MODE,
    SWCT_ADDRESS,
    SWCT_FILTER,
    SWCT_POWER,
    SWCT_BEEPER,
    SWCT_BAUD,
    SWCT_MAX_FREQUENCY,
    SWCT_MIN_FREQUENCY,
    /* Nine bytes for the memory to scan, the trigger's time and Wiegand are only stored. */
    SWCT_ANTENNAS_HIGH = 18,
    SWCT_ANTENNAS_LOW,
    SWCT_Q,
    SWCT_SESSION,
    SWCT_SETTINGS,
};

enum sim_swct_interface {
    SWCT_USB,
    SWCT_SERIAL,
    SWCT_ETHERNET,
    SWCT_WIFI,
    SWCT_WIEGAND,
};

enum sim_swct_mode {
    SWCT_ANSWER,
    SWCT_ACTIVE,
    SWCT_TRIGGER,
};

struct sim_swct {
    uint8_t flash[SWCT_SETTINGS];
    bool is_stopped;         /* by command 40 */
    bool in_inventory;       /* command 01 has yet to be answered */
    struct buffer pushed_ms; /* an int64_t for each tag, by its index; 0 if it never was pushed */
    /* The reads for the next frame. */
    struct buffer records;
    struct sim_read reads[SWCT_MAX_RECORDS];
    unsigned read_count;
};

/* model.c */
void sim_swct_send(struct sim_reader *reader, uint8_t code, enum sim_swct_status status,
                   struct bytes data);
void sim_swct_add_serial(const struct sim_reader *reader, struct buffer *out);

/* settings.c */
extern const struct choice sim_swct_interfaces[];
enum sim_swct_interface sim_swct_host_interface(const struct sim_reader *reader);
void sim_swct_factory_settings(const struct sim_reader *reader, uint8_t settings[SWCT_SETTINGS]);
/* Runs 20 to 24, 3E or 3F, and sends the reply. */
void sim_swct_run_settings(struct sim_reader *reader, uint8_t code, struct bytes data);
void sim_swct_describe(struct sim_reader *reader, struct value *settings);

/* tags.c */
bool sim_swct_is_pushing(const struct sim_reader *reader);
/* Starts or stops the reading for pushed frames, after anything that it depends on has changed. */
void sim_swct_update_pushing(struct sim_reader *reader);
/* Sends the reads gathered so far, which ends a command 01. */
void sim_swct_send_reads(struct sim_reader *reader);
enum sim_swct_status sim_swct_start_inventory(struct sim_reader *reader);
enum sim_swct_status sim_swct_access_tag(struct sim_reader *reader, bool writes, struct bytes data,
                                         struct buffer *reply);
