/* What the files of the swct driver share. */
#pragma once

#include "readers/swct/driver.h"

#define SWCT_PUBLIC_ADDRESS 0xFF
#define SWCT_MAX_LENGTH 1024
#define SWCT_SERIAL_BYTES 7

/* The commands that are named in code; the rest stand only in the operation table. */
enum swct_code {
    SWCT_INVENTORY = 0x01,
    SWCT_READ = 0x02,
    SWCT_WRITE = 0x03,
    SWCT_GET_IDENTITY = 0x10,
    SWCT_GET_PARAMETER = 0x23,
    SWCT_SET_PARAMETER = 0x24,
    SWCT_GET_BAND = 0x3E,
    SWCT_SET_BAND = 0x3F,
    SWCT_STOP = 0x40,
    SWCT_START = 0x41,
    SWCT_PUSHED = 0x45,
    SWCT_CLOSE_RELAY = 0x85,
    SWCT_RELEASE_RELAY = 0x86,
    SWCT_GET_ANTENNAS = 0xE1,
    SWCT_HEARTBEAT = 0xFF,
};

/* The first data byte of every reply. */
enum swct_status {
    SWCT_FAILED,
    SWCT_DONE,
};

/* The keys of 23 and 24. All are in flash. */
enum swct_parameter {
    SWCT_INTERFACE = 1,
    SWCT_MODE,
    SWCT_ADDRESS,
    SWCT_FILTER,
    SWCT_POWER,
    SWCT_BEEPER,
    SWCT_BAUD,
};

enum swct_interface {
    SWCT_USB,
    SWCT_SERIAL,
    SWCT_ETHERNET,
    SWCT_WIFI,
    SWCT_WIEGAND,
};

enum swct_mode {
    SWCT_ANSWERS,
    SWCT_PUSHES,
    SWCT_PUSHES_AT_TRIGGER,
};

/* What decides whether and where the reader sends tags by itself. */
struct swct_work_mode {
    uint8_t mode;
    uint8_t interface;
    uint8_t filter_s;
};

struct swct_state {
    bool knows_work_mode;
    struct swct_work_mode work_mode; /* as last read or stored */
    unsigned pushed_frames;
    bool is_stopped;
    bool has_warned_of_interface;
    struct value *notes; /* in a one-shot command */
};

/* frame.c */

enum scan swct_scan(void *state, struct bytes input, struct frame *frame);
void swct_encode(void *state, int address, uint16_t code, struct bytes data, struct buffer *out);
enum frame_use swct_decode(void *state, const struct frame *frame, const struct sink *sink);

/* request.c */

/* A failure has no reason, and is STATUS_READER_ERROR with vendor code 0. `payload` may be NULL,
 * and holds until the next request. */
enum status swct_request(struct reader *reader, uint8_t code, struct bytes data, int timeout_ms,
                         struct bytes *payload, struct error *error);
bool swct_was_refused(enum status status, const struct error *error);
enum status swct_get_parameter(struct reader *reader, enum swct_parameter key, uint8_t *value,
                               struct error *error);
enum status swct_set_parameter(struct reader *reader, enum swct_parameter key, unsigned value,
                               struct error *error);

/* work_mode.c */

/* Stops the pushing, and reads the work mode. */
enum status swct_take_over_work_mode(struct reader *reader, struct error *error);
enum status swct_read_work_mode(struct reader *reader, struct error *error);
/* Stores the mode that the reader's own plan needs, unless it has it. */
enum status swct_use_work_mode(struct reader *reader, struct error *error);
enum own_stream swct_own_stream(struct reader *reader, const struct inventory_plan *plan);
enum status swct_plan_as_stored(struct reader *reader, struct inventory_plan *plan,
                                struct value *options, struct error *error);
void swct_borrow(struct reader *reader, struct value *notes);
enum status swct_give_back(struct reader *reader, struct error *error);
/* A mode that an operation has stored is meant to stay. */
void swct_keep_work_mode(struct reader *reader);

/* inventory.c */

enum status swct_check_plan(const struct inventory_plan *plan, struct error *error);
enum status swct_prepare(struct reader *reader, const struct inventory_plan *plan,
                         struct error *error);
enum status swct_round(struct reader *reader, const struct inventory_plan *plan,
                       struct error *error);
enum status swct_stream_start(struct reader *reader, const struct inventory_plan *plan,
                              struct error *error);
enum status swct_stream_stop(struct reader *reader, struct error *error);
void swct_stop_again(const void *state, const struct frame *frame, struct buffer *out);

extern const struct setting_group swct_settings[];
extern const struct tag_access swct_tag_access;
extern const struct operation swct_operations[];
