/* The codes, the state and the requests that the three dialects share. */
#pragma once

#include "readers/core/driver.h"

#define D840_PUBLIC_ADDRESS 0xFF
#define D840_MAX_DATA_BYTES 251
#define D840_USUAL_ANTENNAS 4
#define D840_ANTENNAS 8
#define D840_MAX_REPORTED_ANTENNA 16 /* the highest that a frame may name */
#define D840_MAX_POWER_DBM 33        /* most models refuse more than 30 */
#define D840_MAX_MASK_BIT 16383
#define D840_MAX_READ_WORDS 120
#define D840_MAX_WRITE_WORDS 32
#define D840_UID_BYTES 8
#define D840_TIME_STEP_MS 100
#define D840_STORED_MODE_BYTES 44
/* A tag command waits for its tag on each antenna, and a write is tried up to eight times. */
#define D840_ACCESS_MS 3000

/* The commands that are named in code; the rest stand only in the operation tables. */
enum d840_code {
    D840_UNRECOGNISED = 0x00,
    D840_INVENTORY = 0x01,
    D840_READ = 0x02,
    D840_WRITE = 0x03,
    D840_KILL = 0x05,
    D840_LOCK = 0x06,
    D840_ERASE = 0x07,
    D840_INVENTORY_SINGLE = 0x0F,
    D840_READ_EXTENDED = 0x15,
    D840_WRITE_EXTENDED = 0x16,
    D840_INVENTORY_BUFFERED = 0x18,
    D840_INVENTORY_MIXED = 0x19,
    D840_INVENTORY_BY_EPC = 0x1A,
    D840_INVENTORY_QT = 0x1B,
    D840_GET_INFO = 0x21,
    D840_SET_BAND = 0x22,
    D840_SET_POWER = 0x2F,
    UHFREADER18_SET_MODE = 0x35,
    UHFREADER18_GET_MODE = 0x36,
    D840_SET_ANTENNAS = 0x3F,
    D840_SET_BEEPER = 0x40,
    D840_SET_PINS = 0x46,
    D840_GET_PINS = 0x47,
    D840_GET_SERIAL = 0x4C,
    D840_6B_INVENTORY_SINGLE = 0x50,
    D840_6B_INVENTORY = 0x51,
    D840_6B_READ = 0x52,
    D840_SET_BUFFER_FORMAT = 0x70,
    D840_GET_BUFFER_FORMAT = 0x71,
    D840_READ_BUFFER = 0x72,
    D840_CLEAR_BUFFER = 0x73,
    D840_SET_AUTO_PARAMETERS = 0x75,
    D840_SET_MODE = 0x76,
    D840_GET_MODE = 0x77,
    D840_HEARTBEAT = 0x78,
    D840_SET_WRITE_POWER = 0x79,
    D840_GET_WRITE_POWER = 0x7A,
    D840_PROFILE = 0x7F,
    D840_GET_TEMPERATURE = 0x92,
    D840_PUSHED = 0xEE,
};

/* The first data byte of every reply. */
enum d840_status {
    D840_DONE = 0x00,
    D840_LIST_ENDS = 0x01,
    D840_LIST_CONTINUES = 0x03,
    D840_LIST_OVERFLOWED = 0x04,
    D840_6B_LIST_ENDS = 0x15,
    D840_6B_LIST_CONTINUES = 0x17,
    D840_6B_LIST_OVERFLOWED = 0x18,
    D840_STATISTICS = 0x26,
    D840_ALIVE = 0x28,
    D840_NO_ANTENNA = 0xF8,
    D840_NO_TAG = 0xFB,
    D840_TAG_REFUSED = 0xFC,
    D840_BAD_LENGTH = 0xFD,
    D840_BAD_COMMAND = 0xFE,
};

/* Bit 7 of a parameter byte, by command. */
enum d840_flag {
    D840_TEMPORARY = 0x80, /* 2F and 3F: leave the flash alone */
    D840_SET_FLAG = 0x80,  /* commands that both get and set: set */
    D840_ENABLED = 0x80,   /* 79 and 7A */
};

/* The two older ones differ only in their inventory. */
enum d840_dialect {
    DIALECT_D840,
    DIALECT_UHFREADER18,
    DIALECT_UHFREADER188,
};

/* The reply to 0x21. */
struct d840_info {
    uint8_t major;
    uint8_t minor;
    uint8_t type;
    bool has_gen2;
    bool has_6b;
    uint8_t band_bytes[2]; /* as 0x22 takes the next three */
    uint8_t band;
    uint8_t first_channel;
    uint8_t last_channel;
    uint8_t power_dbm;
    int scan_time_ms;  /* 0: no limit */
    unsigned antennas; /* those in use, never none; bit 0 is antenna 1 */
    bool checks_antenna;
    bool is_uhfreader188; /* the reply has Len 0F, whichever driver is in use */
};

/* The work mode and its parameters, as work_mode.c lays them out. */
struct d840_stored_mode {
    uint8_t bytes[D840_STORED_MODE_BYTES];
};

/* A report that outlasts its frame, with its EPC but no other memory. */
struct d840_kept_tag {
    uint8_t epc[MAX_EPC_BYTES];
    struct tag_report report;
};

/* A tag of a mixed inventory, held until it is known whether its memory follows. */
struct d840_held_tag {
    bool present;
    uint8_t sequence;
    struct d840_kept_tag tag;
};

struct d840_state {
    enum d840_dialect dialect;
    bool antenna_is_index;
    uint8_t last_code; /* the last command sent */
    struct d840_info info;

    /* Replies do not say what they hold, so decoding follows what was asked for. */
    bool lists_tids;
    bool buffers_tids;
    bool pushes_tids;
    bool pushes_6b;
    bool mixed_data_is_tid;
    struct d840_held_tag held;

    bool pushing; /* it is, or may be, in an automatic mode */
    bool drops_pushed_tags;
    bool tells_work_mode;                /* some firmware lacks the getter */
    struct d840_stored_mode stored_mode; /* as last read or written */
    struct value *undo;                  /* in a one-shot command; see undo.h */
    uint8_t write_power;                 /* the last reply to 0x7A */
    bool has_measured_temperature;
    bool lacks_thermometer;
    bool has_mixed_inventory; /* neither of these two until command 19 has been tried */
    bool lacks_mixed_inventory;
};

extern const int d840_bauds[];

/* frame.c */

enum scan d840_scan(void *state, struct bytes input, struct frame *frame);
void d840_encode(void *state, int address, uint16_t code, struct bytes data, struct buffer *out);
/* The frame answers an inventory or a buffer read-out, with any number of tags. */
bool d840_is_tag_list(uint8_t code, uint8_t status);

/* tags.c */

enum frame_use d840_decode(void *state, const struct frame *frame, const struct sink *sink);
void d840_keep_tag(struct d840_kept_tag *kept, const struct tag_report *report);
struct tag_report d840_kept_report(const struct d840_kept_tag *kept);
void d840_release_held_tag(struct d840_state *state, const struct sink *sink);

/* status.c */

/* Turns a reply's status into ours, and leaves the data behind it in `payload`, if given. */
enum status d840_check_reply(const struct frame *reply, struct bytes *payload, struct error *error);

/* STATUS_UNSUPPORTED, naming the command that this reader's firmware lacks. */
enum status d840_lacks(uint8_t code, const char *purpose, struct error *error);

/* request.c */

/* Sends a command, first ending an automatic mode in which it would be ignored. */
enum status d840_send(struct reader *reader, uint8_t code, struct bytes data, struct error *error);
enum status d840_before_raw(struct reader *reader, uint8_t code, struct error *error);
/* Sends, awaits and checks. `payload` may be NULL, and holds until the next request. */
enum status d840_request(struct reader *reader, uint8_t code, struct bytes data, int timeout_ms,
                         struct bytes *payload, struct error *error);
/* A command with one byte of data, whose reply says nothing more than its status. */
enum status d840_set_byte(struct reader *reader, uint8_t code, unsigned byte, struct error *error);
/* A command whose reply has at least `size` bytes. */
enum status d840_get(struct reader *reader, uint8_t code, struct bytes data, uint8_t *out,
                     size_t size, struct error *error);
enum status d840_exchange(struct reader *reader, const struct operation *operation,
                          struct bytes data, struct bytes *payload, struct error *error);
/* Appends MaskMem, MaskAdr, MaskLen and MaskData. */
void d840_add_mask(struct buffer *out, const struct tag_mask *mask);

/* identify.c */

enum status d840_identify(struct reader *reader, struct reader_identity *identity,
                          struct error *error);
enum status d840_ask_serial(struct reader *reader, struct reader_identity *identity,
                            struct error *error);
enum status d840_take_over(struct reader *reader, struct reader_identity *identity,
                           struct error *error);
/* Brings the state's `info` up to date. */
enum status d840_read_info(struct reader *reader, struct error *error);
