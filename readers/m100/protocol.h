/* What the files of the m100 driver share. */
#pragma once

#include "readers/m100/driver.h"

/* A read of 96 words from a tag with the longest EPC, and some room. */
#define M100_MAX_DATA_BYTES 300
#define M100_PINS 4
#define M100_ALL_PINS 0x1EU
/* A tag command tries for a while, and each word of a write takes up to 20 ms. */
#define M100_ACCESS_MS 2000

/* The commands that are named in code; the rest stand only in the operation tables. */
enum m100_code {
    M100_GET_INFO = 0x03,
    M100_SET_REGION = 0x07,
    M100_GET_REGION = 0x08,
    M100_SET_SELECT = 0x0C,
    M100_GET_QUERY = 0x0D,
    M100_SET_QUERY = 0x0E,
    M100_SET_BAUD = 0x11,
    M100_SET_SELECT_MODE = 0x12,
    M100_PIN = 0x1A,
    M100_SET_IDLE_SLEEP = 0x1D,
    M100_ROUND = 0x22,
    M100_ROUNDS = 0x27,
    M100_STOP = 0x28,
    M100_READ = 0x39,
    M100_WRITE = 0x49,
    M100_KILL = 0x65,
    M100_LOCK = 0x82,
    M100_SET_CHANNELS = 0xA9,
    M100_SET_HOPPING = 0xAD,
    M100_CARRIER = 0xB0,
    M100_SET_POWER = 0xB6,
    M100_GET_POWER = 0xB7,
    M100_BLOCK_PERMALOCK = 0xD3,
    M100_READ_PROTECT = 0xE1,
    M100_MONZA_QT = 0xE5,
    M100_ERROR = 0xFF,
};

/* The first data byte of M100_ERROR. */
enum m100_error {
    M100_NO_TAG_IN_ROUND = 0x15,
    M100_NO_FREE_CHANNEL = 0x20,
};

/* When the module sends its select. */
enum m100_select_mode {
    M100_SELECT_ALWAYS,
    M100_SELECT_NEVER,
    M100_SELECT_FOR_ACCESS,
};

/* The fields of the query word. */
enum m100_query_field {
    M100_QUERY_SEL = 0x0C00, /* all ones asks for the tags whose SL is set */
    M100_QUERY_SESSION = 0x0300,
    M100_QUERY_TARGET_B = 0x0080,
    M100_QUERY_Q = 0x0078,
};
#define M100_SESSION_SHIFT 8
#define M100_Q_SHIFT 3
#define M100_USUAL_Q 4
#define M100_CROWD_Q 8

enum m100_framing {
    M100_FRAMING_BB,
    M100_FRAMING_AA,
};

/* The different tags that have been read since a time. */
struct m100_tag_count {
    uint8_t seen[256]; /* a bit for each, by its CRC */
    int64_t since_ms;
    size_t reads;
    bool is_crowd_turn;
};

/* What the module has told since each was last set; 0 until then. It does not announce a restart,
 * so one shows only as a setting that has changed by itself. */
struct m100_told {
    unsigned region;
    unsigned power;
    bool has_restarted;
    int64_t checked_ms;
};

struct m100_state {
    enum m100_framing framing;
    bool knows_framing;
    uint8_t last_code;
    uint8_t last_first_byte; /* of the last request's data */
    bool is_asleep;
    unsigned inputs; /* the pins that have been made inputs; bit 1 is pin 1 */

    uint16_t query;     /* as last read or written */
    bool alternates;    /* target ab, which the driver does by turns */
    bool has_select;    /* the select mode is, or may be, other than "never" */
    bool has_own_query; /* a tag operation has displaced `own_query` */
    uint16_t own_query;
    uint8_t search_q; /* of a tag operation's looks, where they have needed more than usual */

    struct m100_told told;
    struct m100_tag_count tag_count;
    bool has_chosen_q;
    uint8_t q_as_found;

    bool may_stream;
    unsigned round_frames; /* notices and "no tag" errors, of which every round has one or more */
    unsigned frames_at_start;
    int64_t started_ms; /* the stream */
};

/* frame.c */

enum scan m100_scan(void *state, struct bytes input, struct frame *frame);
void m100_encode(void *state, int address, uint16_t code, struct bytes data, struct buffer *out);
enum frame_use m100_decode(void *state, const struct frame *frame, const struct sink *sink);
bool m100_answers(const void *state, uint16_t code, const struct frame *frame);

/* request.c */

/* Sends, awaits and turns an error frame into ours. `payload` may be NULL, and holds until the next
 * request. After an error it has what follows the error's code. */
enum status m100_request(struct reader *reader, uint8_t code, struct bytes data, int timeout_ms,
                         struct bytes *payload, struct error *error);
/* A command whose reply says no more than that it was carried out. */
enum status m100_command(struct reader *reader, uint8_t code, struct bytes data,
                         struct error *error);
/* A getter whose reply is one number of `size` bytes. */
enum status m100_get_number(struct reader *reader, uint8_t code, size_t size, unsigned *number,
                            struct error *error);
/* Asks for the hardware's name until it comes, which finds the framing and wakes the module. */
enum status m100_probe(struct reader *reader, struct frame *reply, struct error *error);

/* select.c */

enum status m100_read_query(struct reader *reader, struct error *error);
/* Sends nothing if that is the state's `query`. */
enum status m100_write_query(struct reader *reader, unsigned query, struct error *error);
enum status m100_set_select_mode(struct reader *reader, enum m100_select_mode mode,
                                 struct error *error);
/* Has inventory read only the tags under the mask, or with no bits every tag. */
enum status m100_select_for_inventory(struct reader *reader, const struct tag_mask *mask,
                                      struct error *error);
/* Has tag commands reach only those tags, until m100_end_access(). */
enum status m100_select_for_access(struct reader *reader, const struct tag_mask *mask,
                                   struct error *error);
enum status m100_end_access(struct reader *reader, struct error *error);

/* slots.c */

void m100_count_tag(struct m100_tag_count *count, uint16_t tag_crc);
unsigned m100_q_of(unsigned query);
unsigned m100_with_q(unsigned query, unsigned q);
/* The Q that gives that many tags room. */
unsigned m100_q_for(size_t tags);
/* The Q that inventory is to go on with. Sends nothing. */
unsigned m100_choose_q(struct reader *reader);

/* inventory.c */

enum status m100_check_plan(const struct inventory_plan *plan, struct error *error);
enum status m100_prepare(struct reader *reader, const struct inventory_plan *plan,
                         struct error *error);
/* One round, to the end of its notices. No tag is STATUS_OK. */
enum status m100_list_tags(struct reader *reader, struct error *error);
enum status m100_round(struct reader *reader, const struct inventory_plan *plan,
                       struct error *error);
enum status m100_stream_start(struct reader *reader, const struct inventory_plan *plan,
                              struct error *error);
enum status m100_stream_renew(struct reader *reader, const struct inventory_plan *plan,
                              struct error *error);
enum status m100_stream_stop(struct reader *reader, struct error *error);

/* read_along.c */

/* A round whose tags are then selected and read, one by one. */
enum status m100_list_then_read(struct reader *reader, const struct inventory_plan *plan,
                                struct error *error);

/* access.c */

extern const struct tag_access m100_tag_access;
/* Sends the step's password and `fields`, adds the tag that the reply names to the step, and leaves
 * what follows that in `payload`, which may be NULL. */
enum status m100_command_tag(struct reader *reader, uint8_t code, const struct tag_step *step,
                             struct bytes fields, struct bytes *payload, struct error *error);

/* settings.c, pins.c */

extern const struct setting_group m100_settings[];
/* STATUS_TIMEOUT, which has the module set up again, if it has lost a setting. */
enum status m100_check_for_restart(struct reader *reader, struct error *error);
enum status m100_read_pins(struct reader *reader, unsigned *levels, struct error *error);
enum status m100_write_pin(struct reader *reader, int pin, bool high, struct error *error);
enum status m100_set_pin_direction(struct reader *reader, int pin, bool is_output,
                                   struct error *error);

extern const struct operation m100_reader_operations[];
extern const struct operation m100_radio_operations[];
extern const struct operation m100_tag_operations[];
