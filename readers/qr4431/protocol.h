/* What the files of the qr4431 driver share. */
#pragma once

#include "readers/qr4431/driver.h"

#define QR4431_MAX_DATA_BYTES 1024
#define QR4431_MAX_WORDS 255
#define QR4431_MAX_SELECTS 5
#define QR4431_ANTENNAS 4
#define QR4431_MAX_REPORTED_ANTENNA 16 /* the highest that a frame may name */
#define QR4431_MIN_POWER_DBM 15
#define QR4431_MAX_POWER_DBM 30
#define QR4431_INFO_BYTES 8
#define QR4431_TAG_REPLY_MS 3000
#define QR4431_BAD_CRC 0x0100

enum qr4431_code {
    QR4431_INVENTORY = 0x01,
    QR4431_READ = 0x02,
    QR4431_WRITE = 0x03,
    QR4431_LOCK = 0x04,
    QR4431_ADD_SELECT = 0x06,
    QR4431_RESET_SELECT = 0x07,
    QR4431_SET_RADIO = 0x08,
    QR4431_KILL = 0x09,
    QR4431_GET_INFO = 0x0A,
    QR4431_POWER_DOWN = 0x32,
};

/* A variant is a choice of CRC, of where it starts, and of whether Len counts itself (see
 * frame.c). A set of variants has one bit for each. */
#define QR4431_VARIANTS 18

struct qr4431_state {
    uint32_t permitted; /* the variants that the options leave open */
    uint32_t learned;   /* those of them that every frame since the last 0A reply fits; or none */
    uint32_t forbidden_match; /* variants that the last 0A reply fits, if none is permitted */
    unsigned guess;           /* the variant that requests take until one is learned */
    uint8_t connected;        /* the antennas of the last 0A reply; bit 0 is antenna 1 */
    uint8_t missing;          /* those that have been reported lost */
    uint8_t known_ports;      /* those without an antenna that it has been found to have */
    bool target_b_is_next;    /* with target ab: the next round asks for B */
    unsigned selects;         /* how many this driver has put into the reader's list */
};

/* What tags take part in a command, and how they are asked. */
struct qr4431_query {
    uint8_t power_dbm;
    uint8_t sel;
    uint8_t session;
    uint8_t target;
    uint8_t q;
    uint8_t antennas;
};

enum qr4431_sel {
    QR4431_SEL_ALL,
    QR4431_SEL_UNSELECTED,
    QR4431_SEL_SELECTED,
};

/* The target and action bytes of a select. */
#define QR4431_FLAG_SL 4
enum qr4431_select_action {
    QR4431_ONLY_MATCHING = 0, /* matching tags get SL, or flag A; the others lose it */
    QR4431_ALL_BUT_MATCHING = 4,
    QR4431_DROP_MATCHING = 5,
};

/* frame.c */

extern const struct param qr4431_options[];
void qr4431_init(void *state, const struct value *options);
enum scan qr4431_scan(void *state, struct bytes input, struct frame *frame);
void qr4431_encode(void *state, int address, uint16_t code, struct bytes data, struct buffer *out);
/* Adds the options that would pin the first variant of a set. */
void qr4431_describe_variant(uint32_t variants, struct value *record);

/* tags.c */

/* Whether `data` is laid out as a reply with that code must be. False for an unknown code. */
bool qr4431_is_reply(uint8_t code, struct bytes data);
enum frame_use qr4431_decode(void *state, const struct frame *frame, const struct sink *sink);
/* The tag that a successful access reply names, and the words that a read gave. */
bool qr4431_parse_access(uint8_t code, struct bytes payload, struct tag_report *tag,
                         struct bytes *words);

/* status.c */

/* The two bytes that end every reply. */
int qr4431_status_code(struct bytes data);
/* Checks both statuses of the reply, and leaves what lies between them in `payload` (may be NULL).
 */
enum status qr4431_request(struct reader *reader, uint8_t code, struct bytes data, int timeout_ms,
                           struct bytes *payload, struct error *error);

/* inventory.c */

enum status qr4431_try_antennas(struct reader *reader, const struct value *wanted,
                                struct error *error);
/* Adds the settings that travel in each command, as they are in force, defaults too. */
enum status qr4431_get_parameters(struct reader *reader, struct value *current,
                                  struct error *error);
/* The default query, which every tag answers, with the power, Q and antennas of the settings. */
struct qr4431_query qr4431_query_of(struct reader *reader, bool writes);
void qr4431_add_query(struct buffer *out, const struct qr4431_query *query);
enum status qr4431_reset_select(struct reader *reader, struct error *error);
enum status qr4431_add_select(struct reader *reader, uint8_t flag, enum qr4431_select_action action,
                              const struct tag_mask *mask, struct error *error);
enum status qr4431_take_inventory(struct reader *reader, const struct qr4431_query *query,
                                  struct error *error);
enum status qr4431_check_plan(const struct inventory_plan *plan, struct error *error);
enum session_use qr4431_session_use(const struct inventory_plan *plan);
enum status qr4431_prepare(struct reader *reader, const struct inventory_plan *plan,
                           struct error *error);
enum status qr4431_round(struct reader *reader, const struct inventory_plan *plan,
                         struct error *error);

/* access.c */

extern const struct tag_access qr4431_tag_access;
/* The query that reaches the tag which a step has selected. */
struct qr4431_query qr4431_step_query(struct reader *reader, const struct tag_step *step,
                                      bool writes);
/* The 20 bits of a Gen2 lock, as the mask and action fields. */
void qr4431_add_lock(struct buffer *out, uint32_t payload);
/* Sends the query's fields around `fields`, and fills the step's `answering` and `read` if set. */
enum status qr4431_access(struct reader *reader, uint8_t code, const struct qr4431_query *query,
                          struct bytes fields, const struct tag_step *step, struct error *error);

/* settings.c, operations.c */

extern const struct choice qr4431_regions[];
extern const struct setting_group qr4431_settings[];
extern const struct operation qr4431_operations[];
