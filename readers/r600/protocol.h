/* What the files of the r600 driver share. */
#pragma once

#include "readers/a0/drain.h"
#include "readers/a0/region.h"
#include "readers/core/driver.h"

#define R600_MAX_ANTENNAS 8
#define R600_MAX_POWER_DBM 33
#define R600_LOWEST_TEMPORARY_DBM 20
#define R600_FIRST_PROFILE 0xD0
#define R600_FAST_TID_ON 0x8D
#define R600_ONE_PASS 1    /* the Repeat or Stay byte of an inventory command */
#define R600_FLASH_MS 2000 /* allowed for a command that writes flash */
#define R600_AIR_MS 3000   /* allowed for a command that talks to tags */

enum r600_code {
    R600_READ_GPIO = 0x60,
    R600_WRITE_GPIO = 0x61,
    R600_SET_TEMPORARY_POWER = 0x66,
    R600_SET_PROFILE = 0x69,
    R600_GET_PROFILE = 0x6A,
    R600_RESET = 0x70,
    R600_GET_FIRMWARE = 0x72,
    R600_SET_ANTENNA = 0x74,
    R600_GET_ANTENNA = 0x75,
    R600_SET_POWER = 0x76,
    R600_GET_POWER = 0x77,
    R600_SET_REGION = 0x78,
    R600_GET_REGION = 0x79,
    R600_SET_BEEPER = 0x7A,
    R600_GET_TEMPERATURE = 0x7B,
    R600_GET_RETURN_LOSS = 0x7E,
    R600_INVENTORY_TO_BUFFER = 0x80,
    R600_READ = 0x81,
    R600_WRITE = 0x82,
    R600_LOCK = 0x83,
    R600_KILL = 0x84,
    R600_SET_MATCH = 0x85,
    R600_GET_MATCH = 0x86,
    R600_REAL_TIME = 0x89,
    R600_FAST_SWITCH = 0x8A,
    R600_SESSION = 0x8B,
    R600_SET_FAST_TID = 0x8C,
    R600_GET_BUFFER = 0x90,
    R600_TAKE_BUFFER = 0x91,
    R600_CLEAR_BUFFER = 0x93,
    R600_INVENTORY_6B = 0xB0,
    R600_READ_6B = 0xB1,
};

enum r600_status {
    R600_SUCCESS = 0x10,
    R600_ANTENNA_MISSING = 0x22,
    R600_NO_TAG = 0x36,
    R600_BUFFER_EMPTY = 0x38,
};

struct r600_state {
    uint32_t custom_first_khz; /* 0 outside the custom region */
    uint32_t custom_step_khz;
    int antenna;     /* the work antenna as we last set it; 0 if unknown */
    int own_antenna; /* the one that it had with no `antennas` setting; 0 if unknown */
    bool has_left_own_antenna;
    int known_ports; /* it has at least so many */
    bool turned_fast_tid_on;
    bool has_saved_power;   /* with 0x76, on this connection */
    size_t antennas_missed; /* in the present 0x8A round */
    bool buffer_is_invalid; /* a tag command has overwritten the tag buffer */
    struct a0_drain *drain; /* while the buffer is read out */
};

/* command.c */
enum status r600_check_status(int code, struct error *error);
/* A command whose reply is one status byte. */
enum status r600_command(struct reader *reader, uint8_t code, struct bytes data, int timeout_ms,
                         struct error *error);
/* A command with no data, whose reply has at least `size` bytes. */
enum status r600_query(struct reader *reader, uint8_t code, size_t size, struct bytes *reply,
                       struct error *error);
/* The error for a reply that lacks the expected data: its status byte, or else "malformed". */
enum status r600_reply_error(struct bytes reply, struct error *error);
enum status r600_exchange(struct reader *reader, const struct operation *operation,
                          struct bytes data, struct bytes *payload, struct error *error);

/* tags.c */
enum frame_use r600_decode(void *state, const struct frame *frame, const struct sink *sink);
/* Sets PC, EPC and, where FastTID added one, the TID. */
void r600_set_tag_ids(struct tag_report *report, uint16_t pc, struct bytes epc);

/* region.c */
enum status r600_get_region(struct reader *reader, struct value *current, struct error *error);
enum status r600_set_region(struct reader *reader, const struct value *wanted,
                            const struct value *current, struct error *error);
enum status r600_check_region(const struct value *wanted, struct error *error);

/* settings.c */
extern const struct setting_group r600_settings[];
extern const struct choice r600_beeper_choices[];
enum status r600_get_power(struct reader *reader, struct value *current, struct error *error);

/* inventory.c */
/* Does nothing for antenna 0, or for the one that is already set. */
enum status r600_set_work_antenna(struct reader *reader, int antenna, struct error *error);
antenna_set r600_use_own_antenna(struct reader *reader);
enum status r600_try_antennas(struct reader *reader, const struct value *wanted,
                              struct error *error);
enum status r600_check_plan(const struct inventory_plan *plan, struct error *error);
enum session_use r600_session_use(const struct inventory_plan *plan);
enum status r600_prepare(struct reader *reader, const struct inventory_plan *plan,
                         struct error *error);
enum status r600_round(struct reader *reader, const struct inventory_plan *plan,
                       struct error *error);
/* The (antenna, passes) pairs of 0x8A. `stay` is one number, a list, or NULL for one pass. */
void r600_add_slots(const struct value *antennas, const struct value *stay, struct buffer *data);
/* Checks the frame that ended a round, which may be a status byte. "No tag" is STATUS_OK. */
enum status r600_check_round_end(const struct frame *end, struct error *error);

/* buffer.c */
/* One round on the work antenna. */
enum status r600_buffered_round(struct reader *reader, struct error *error);
/* Sends 0x90 or 0x91, and awaits the last record. `count` is how many there are, or 0 if that is
 * not known. Records that stay damaged are an error event. */
enum status r600_read_buffer(struct reader *reader, uint8_t code, size_t count,
                             struct error *error);
enum status r600_clear_buffer(struct reader *reader, struct error *error);

/* access.c */
extern const struct tag_access r600_tag_access;

/* inventory_operations.c */
extern const struct param r600_tags_result[];
/* Runs a regular operation, and adds the `tags` that arrive meanwhile to its result. */
enum status r600_run_collecting(const struct call *call);

extern const struct operation r600_reader_operations[];
extern const struct operation r600_radio_operations[];
extern const struct operation r600_inventory_operations[];
extern const struct operation r600_iso6b_operations[];
