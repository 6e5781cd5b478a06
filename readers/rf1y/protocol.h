/* What the files of the rf1y driver share. */
#pragma once

#include "readers/core/hop_table.h"
#include "readers/rf1y/driver.h"

#define RF1Y_MAX_DATA_BYTES 249
#define RF1Y_MAX_ANTENNAS 16
#define RF1Y_MAX_ALONG_WORDS 64
#define RF1Y_MAX_READ_WORDS 120
#define RF1Y_MAX_WRITE_WORDS 96
#define RF1Y_MAX_SEQUENCE 32
#define RF1Y_MAX_HOPS (RF1Y_MAX_DATA_BYTES / 3)
#define RF1Y_GEN2_BYTES 8
#define RF1Y_MAX_POWER_DBM 33
/* Shorter windows can end before a slow tag has answered. */
#define RF1Y_WINDOW_MS 200

enum rf1y_code {
    RF1Y_INVENTORY_SINGLE = 0x01,
    RF1Y_INVENTORY_TIMED = 0x02,
    RF1Y_WRITE = 0x03,
    RF1Y_READ = 0x04,
    RF1Y_LOCK = 0x05,
    RF1Y_KILL = 0x06,
    RF1Y_INVENTORY_CONTINUOUS = 0x11,
    RF1Y_STOP = 0x12,
    RF1Y_CARRIER = 0x20,
    RF1Y_SET_ANTENNAS = 0x41,
    RF1Y_SET_POWER = 0x42,
    RF1Y_SET_HOPS = 0x43,
    RF1Y_SET_REGION = 0x44,
    RF1Y_SET_GEN2 = 0x45,
    RF1Y_SET_OUTPUT = 0x51,
    RF1Y_BEEPER = 0x52,
    RF1Y_SET_TRIGGER_ACTION = 0x54,
    RF1Y_GET_INFO = 0x70,
    RF1Y_GET_ANTENNAS = 0x71,
    RF1Y_GET_POWER = 0x72,
    RF1Y_GET_HOPS = 0x73,
    RF1Y_GET_REGION = 0x74,
    RF1Y_GET_GEN2 = 0x75,
    RF1Y_GET_PINS = 0x81,
    RF1Y_GET_TRIGGER_ACTION = 0x84,
    RF1Y_GET_TEMPERATURE = 0x90,
    RF1Y_GET_SERIAL = 0x91,
    RF1Y_READ_CONTINUOUS = 0xA1,
    RF1Y_READ_TIMED = 0xA2,
    RF1Y_WRITE_CONTINUOUS = 0xA3,
    RF1Y_WRITE_TIMED = 0xA4,
    RF1Y_HEARTBEAT = 0xBF,
};

/* The option byte of 0x41 and 0x71. */
enum rf1y_antenna_use {
    RF1Y_ACCESS_ANTENNA = 1,
    RF1Y_ANTENNA_SEQUENCE = 2,
};

struct rf1y_state {
    unsigned tid_words;
    uint8_t last_request;
    bool along_is_tid;        /* what 0xA1 and 0xA2 were asked to read */
    bool got_inventory_frame; /* set by `decode`; cleared before a request */
    bool list_was_full;       /* the last frame of a timed inventory had no room for another tag */
    bool antenna_fault;
    bool gen2_is_unpacked;      /* 0x45 and 0x75 have a byte for each field */
    uint8_t antenna_to_restore; /* the access antenna to go back to after a tag operation, or 0 */
};

/* frame.c */

enum scan rf1y_scan(void *state, struct bytes input, struct frame *frame);
void rf1y_encode(void *state, int address, uint16_t code, struct bytes data, struct buffer *out);
/* Checks the reply's status, and leaves what follows it in `payload`, which may be NULL. */
enum status rf1y_request_within(struct reader *reader, uint8_t code, struct bytes data,
                                int timeout_ms, struct bytes *payload, struct error *error);
enum status rf1y_request(struct reader *reader, uint8_t code, struct bytes data,
                         struct bytes *payload, struct error *error);
/* A request whose reply must hold at least `least` bytes. */
enum status rf1y_get(struct reader *reader, uint8_t code, struct bytes data, size_t least,
                     struct bytes *payload, struct error *error);
/* The fields that open every tag command: time, password and mask, as far as `code` has them. */
void rf1y_add_common_fields(struct buffer *out, uint8_t code, int duration_ms, uint32_t password,
                            const struct tag_mask *mask);
void rf1y_add_range(struct buffer *out, enum tag_bank bank, unsigned word, unsigned words);
bool rf1y_carries_password(uint8_t code);
/* An access command always has the mask's fields; an inventory leaves them out with no mask. */
bool rf1y_is_access(uint8_t code);

/* status.c, tags.c */

/* `code` is the command that the status answers. */
enum status rf1y_check_status(uint8_t code, uint8_t status, struct error *error);
bool rf1y_is_unasked_memory(const void *state, const struct frame *frame);
enum frame_use rf1y_decode(void *state, const struct frame *frame, const struct sink *sink);

/* inventory.c */

enum status rf1y_check_plan(const struct inventory_plan *plan, struct error *error);
enum status rf1y_prepare(struct reader *reader, const struct inventory_plan *plan,
                         struct error *error);
enum status rf1y_round(struct reader *reader, const struct inventory_plan *plan,
                       struct error *error);
enum status rf1y_stream_start(struct reader *reader, const struct inventory_plan *plan,
                              struct error *error);
enum status rf1y_stream_stop(struct reader *reader, struct error *error);
/* STATUS_OK only if the reader confirms it. */
enum status rf1y_stop(struct reader *reader, struct error *error);
/* Sends 0x02, 0xA2 or 0xA4 and listens to the end of its list. No tags is STATUS_OK. */
enum status rf1y_run_timed(struct reader *reader, uint8_t code, struct bytes data, int duration_ms,
                           struct error *error);
/* One window of timed inventory under `mask`, reading `along` if that has words. */
enum status rf1y_run_window(struct reader *reader, const struct tag_mask *mask,
                            const struct read_along *along, struct error *error);

/* gen2.c */

/* Gives the packed form, whichever the reader has, and learns which that is. */
enum status rf1y_get_gen2(struct reader *reader, uint8_t packed[RF1Y_GEN2_BYTES],
                          struct error *error);
/* Sends the form that rf1y_get_gen2() has learnt. */
enum status rf1y_set_gen2(struct reader *reader, const uint8_t packed[RF1Y_GEN2_BYTES],
                          struct error *error);

/* settings.c, access.c */

extern const struct choice rf1y_regions[];
extern const struct setting_group rf1y_settings[];
extern const struct tag_access rf1y_tag_access;
/* Switches the access antenna to the one that saw `tag` (may be NULL), and sends the command. */
enum status rf1y_access(struct reader *reader, const struct found_tag *tag, uint8_t code,
                        struct bytes data, struct bytes *payload, struct error *error);

/* The operation tables. */

extern const struct operation rf1y_tag_operations[];
extern const struct operation rf1y_radio_operations[];
extern const struct operation rf1y_reader_operations[];
extern const struct operation rf1y_trigger_operations[];
/* Encodes and decodes the command data of one of rf1y_tag_operations. */
void rf1y_encode_tag_args(uint8_t code, const struct value *args, const struct tag_mask *mask,
                          struct buffer *out);
bool rf1y_decode_tag_args(uint8_t code, struct bytes data, struct value *args);
