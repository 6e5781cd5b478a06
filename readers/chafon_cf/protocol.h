/* What the files of the chafon_cf driver share. */
#pragma once

#include "readers/chafon_cf/driver.h"
#include "readers/core/band.h"

#define CF_PUBLIC_ADDRESS 0xFF
#define CF_MAX_DATA_BYTES 255
#define CF_ANTENNAS 8
#define CF_MAX_POWER_DBM 33

/* The commands that are named in code; the rest stand only in the operation tables. */
enum cf_code {
    CF_INVENTORY = 0x01,
    CF_STOP = 0x02,
    CF_READ = 0x03,
    CF_WRITE = 0x04,
    CF_LOCK = 0x05,
    CF_KILL = 0x06,
    CF_CHOOSE_TAG = 0x07,
    CF_SET_QUERY = 0x12,
    CF_GET_QUERY = 0x13,
    CF_SET_POWER = 0x53,
    CF_GET_IDENTITY = 0x70,
    CF_SET_PARAMETERS = 0x71,
    CF_GET_PARAMETERS = 0x72,
    CF_RELAY_1 = 0x77,
    CF_RELAY_2 = 0x78,
};

/* The first data byte of every reply. */
enum cf_status {
    CF_DONE = 0x00,
    CF_INVENTORY_OVER = 0x12,
};

/* Where each lies in the block that 0072 gets and 0071 stores. */
enum cf_parameter {
    CF_AT_ADDRESS = 0,
    CF_AT_MODE = 2,
    CF_AT_BAUD = 4,
    CF_AT_ANTENNAS = 6,
    CF_AT_REGION = 7, /* then the first channel's MHz (2) and kHz (2), the step (2) and the count */
    CF_AT_POWER = 15,
    CF_AT_AREA = 16,
    CF_AT_Q = 17,
    CF_AT_FILTER = 21,
    CF_AT_BUZZER = 23,
    CF_PARAMETER_BYTES = 25,
};

enum cf_mode {
    CF_MODE_ANSWER,
    CF_MODE_ACTIVE,
    CF_MODE_TRIGGER,
};

enum cf_area {
    CF_AREA_EPC = 1,
    CF_AREA_TID = 2,
};

struct cf_parameters {
    uint8_t bytes[CF_PARAMETER_BYTES];
};

/* The data of 0012 and of 0013's reply. */
struct cf_query {
    uint8_t sel;
    uint8_t session;
    bool target_b;
};

struct cf_state {
    bool knows_parameters;
    struct cf_parameters parameters; /* as last read or stored */
    bool knows_query;
    struct cf_query query; /* as last read or set */
    bool alternates;       /* target ab, which the driver does by turns */
    struct value *notes;   /* in a one-shot command */

    bool has_restarted; /* the query has changed by itself */
    int64_t checked_ms;

    bool awaits_round;
    bool lacks_rounds; /* the firmware refuses an inventory by rounds */
    bool may_stream;
    int64_t started_ms; /* the stream */
    unsigned inventory_frames;
    unsigned tag_replies; /* to tag commands, that name a tag */
};

/* frame.c */

enum scan cf_scan(void *state, struct bytes input, struct frame *frame);
void cf_encode(void *state, int address, uint16_t code, struct bytes data, struct buffer *out);
enum frame_use cf_decode(void *state, const struct frame *frame, const struct sink *sink);

/* request.c */

/* Checks the reply's status, and leaves what follows it in `payload`, which may be NULL and holds
 * until the next request. */
enum status cf_request(struct reader *reader, uint8_t code, struct bytes data, int timeout_ms,
                       struct bytes *payload, struct error *error);
enum status cf_command(struct reader *reader, uint8_t code, struct bytes data, struct error *error);
enum status cf_check_status(uint8_t status, struct error *error);

/* parameters.c */

/* Brings the state's `parameters` up to date. */
enum status cf_read_parameters(struct reader *reader, struct error *error);
/* Writes the reader's flash, unless `wanted` equals the state's `parameters`. */
enum status cf_store_parameters(struct reader *reader, struct cf_parameters wanted,
                                struct error *error);
/* Reads the block, and stores it with that byte changed. */
enum status cf_store_parameter(struct reader *reader, enum cf_parameter at, unsigned value,
                               struct error *error);
enum status cf_read_query(struct reader *reader, struct error *error);
enum status cf_set_query(struct reader *reader, struct cf_query query, struct error *error);
/* The channels that the block names. */
struct band cf_band_of(const struct cf_parameters *parameters);

/* inventory.c */

enum status cf_check_plan(const struct inventory_plan *plan, struct error *error);
enum status cf_use_plain_parameters(struct reader *reader, struct error *error);
enum status cf_prepare(struct reader *reader, const struct inventory_plan *plan,
                       struct error *error);
/* One round with the present query. No tag is STATUS_OK. */
enum status cf_list_tags(struct reader *reader, struct error *error);
enum status cf_round(struct reader *reader, const struct inventory_plan *plan, struct error *error);
const char *cf_fallback_in_use(const void *state);
enum status cf_stream_start(struct reader *reader, const struct inventory_plan *plan,
                            struct error *error);
enum status cf_stream_renew(struct reader *reader, const struct inventory_plan *plan,
                            struct error *error);
enum status cf_stream_stop(struct reader *reader, struct error *error);

extern const struct setting_group cf_settings[];
extern const struct tag_access cf_tag_access;
extern const struct operation cf_operations[];
