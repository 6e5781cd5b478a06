/* What the files of the mercury driver share. */
#pragma once

#include "readers/mercury/driver.h"

#define MERCURY_MAX_DATA_BYTES 250
#define MERCURY_MAX_ANTENNAS 16
#define MERCURY_MAX_POWER_DBM 33
#define MERCURY_PINS 4
#define MERCURY_ALL_PINS 0x1EU
#define MERCURY_GEN2 5
#define MERCURY_MAX_ALONG_WORDS 32
/* How long the module looks for the tag of a command. */
#define MERCURY_ACCESS_MS 1000

/* The commands that are named in code; the rest stand only in the operation tables. */
enum mercury_code {
    MERCURY_GET_VERSION = 0x03,
    MERCURY_BOOT = 0x04,
    MERCURY_RESTART = 0x09,
    MERCURY_GET_PROGRAM = 0x0C,
    MERCURY_GET_SERIAL = 0x10,
    MERCURY_TIMED_READ = 0x22,
    MERCURY_WRITE_EPC = 0x23,
    MERCURY_WRITE = 0x24,
    MERCURY_LOCK = 0x25,
    MERCURY_KILL = 0x26,
    MERCURY_READ = 0x28,
    MERCURY_FETCH = 0x29,
    MERCURY_CLEAR_BUFFER = 0x2A,
    MERCURY_STREAM = 0x2F,
    MERCURY_GET_ANTENNAS = 0x61,
    MERCURY_GET_POWER = 0x62,
    MERCURY_GET_PROTOCOL = 0x63,
    MERCURY_GET_WRITE_POWER = 0x64,
    MERCURY_GET_HOPS = 0x65,
    MERCURY_GET_PINS = 0x66,
    MERCURY_GET_REGION = 0x67,
    MERCURY_GET_GEN2 = 0x6B,
    MERCURY_LIST_REGIONS = 0x71,
    MERCURY_GET_TEMPERATURE = 0x72,
    MERCURY_SET_ANTENNAS = 0x91,
    MERCURY_SET_POWER = 0x92,
    MERCURY_SET_PROTOCOL = 0x93,
    MERCURY_SET_WRITE_POWER = 0x94,
    MERCURY_SET_HOPS = 0x95,
    MERCURY_SET_PIN = 0x96,
    MERCURY_SET_REGION = 0x97,
    MERCURY_SET_POWER_MODE = 0x98,
    MERCURY_SET_OPTION = 0x9A,
    MERCURY_SET_GEN2 = 0x9B,
    MERCURY_PROFILE = 0x9D,
    MERCURY_SILION = 0xAA,
};

enum mercury_status {
    MERCURY_DONE = 0x0000,
    MERCURY_WRONG_LENGTH = 0x0100,
    MERCURY_UNKNOWN_COMMAND = 0x0101,
    MERCURY_BAD_VALUE = 0x0105,
    MERCURY_NO_TAG = 0x0400,
    MERCURY_NO_PROTOCOL = 0x0401,
    MERCURY_NO_ANTENNA = 0x0503,
    MERCURY_TOO_HOT = 0x0504,
    MERCURY_HIGH_RETURN_LOSS = 0x0505,
    MERCURY_BUFFER_FULL = 0x0601,
};

/* The subcommands of MERCURY_SILION. A command that ends a stream has the stop's as its status. */
enum mercury_silion_code {
    SILION_DEFAULTS = 0xAA40,
    SILION_START = 0xAA48,
    SILION_STOP = 0xAA49,
    SILION_RETURN_LOSS = 0xAA4A,
    SILION_START_DENSE = 0xAA58,
    SILION_STOP_DENSE = 0xAA59,
};

/* The first data byte of 61 and 91. */
enum mercury_antenna_option {
    MERCURY_SEARCH_LIST = 0x02,
    MERCURY_PORT_STATES = 0x05,
};

/* The keys of 6A and 9A. */
enum mercury_option {
    MERCURY_MERGES_ANTENNAS = 0x00,
    MERCURY_KEEPS_HIGHEST_RSSI = 0x06,
    MERCURY_MERGES_DATA = 0x08,
    MERCURY_READ_FILTER = 0x0C,
    MERCURY_REPLY_CRC = 0x1B,
};

/* The bits of a read's option byte, its search flags and its metadata flags. */
enum mercury_flag {
    MERCURY_PREFIX = 0x88, /* a byte of its own, before the option */
    MERCURY_OPTION_METADATA = 0x10,
    MERCURY_SEARCH_ANTENNA_LIST = 0x0003,
    MERCURY_SEARCH_EMBEDDED = 0x0004,
    MERCURY_SEARCH_STREAM = 0x0008,
    MERCURY_SEARCH_LONG_COUNT = 0x0010,
    MERCURY_SEARCH_OFF_TIME = 0x0400,
    MERCURY_METADATA_DATA = 0x0080,
};

/* Any ThingMagic that is not known is taken for an M6e, of which the M5e is a subset. */
enum mercury_family {
    MERCURY_M6E,
    MERCURY_M7E,
    MERCURY_SILION_FAMILY,
};

/* Requests that have two forms. */
enum mercury_request_kind {
    MERCURY_READ_FORM,    /* the other has MERCURY_PREFIX and metadata flags */
    MERCURY_ACCESS_FORM,  /* the same */
    MERCURY_ANTENNA_FORM, /* the other has an option byte */
    MERCURY_REQUEST_KINDS,
};

enum mercury_filter {
    MERCURY_FILTER_UNKNOWN,
    MERCURY_FILTER_OFF,
    MERCURY_FILTER_ON,
};

struct mercury_state {
    enum mercury_family family;
    bool knows_family;
    bool ignores_baud; /* command 06 */
    bool has_other_form[MERCURY_REQUEST_KINDS];
    uint8_t last_code;
    bool awaits_silion; /* the reply to a subcommand */
    size_t wake_bytes;  /* to send before each request */
    bool saw_version;   /* the start of that reply, whether or not a CRC followed */
    bool is_set_up;
    bool has_restarted; /* since then */

    antenna_set antennas;    /* that inventory is to search */
    antenna_set search_list; /* in the module; empty where that is not known */
    antenna_set missing;
    enum mercury_filter filter;
    bool has_region;
    bool along_is_tid; /* what the embedded read was asked for */

    bool buffer_may_hold_reads;
    unsigned fetched;    /* records, in all */
    uint64_t last_fetch; /* a hash of the last frame of them */
    bool refetches;      /* that frame may come again */

    unsigned stream_frames;
    bool stream_has_ended;
    bool stream_is_dense;
};

/* frame.c */

enum scan mercury_scan(void *state, struct bytes input, struct frame *frame);
void mercury_encode(void *state, int address, uint16_t code, struct bytes data, struct buffer *out);
uint16_t mercury_crc(struct bytes bytes);

/* tags.c */

enum frame_use mercury_decode(void *state, const struct frame *frame, const struct sink *sink);

/* request.c, status.c */

/* Checks the reply's status, and leaves what follows it in `payload`, which may be NULL and holds
 * until the next request. A module that has restarted, and lost its settings, is STATUS_TIMEOUT. */
enum status mercury_request(struct reader *reader, uint8_t code, struct bytes data, int timeout_ms,
                            struct bytes *payload, struct error *error);
enum status mercury_command(struct reader *reader, uint8_t code, struct bytes data,
                            struct error *error);
/* A getter whose reply has at least `least` bytes. */
enum status mercury_get(struct reader *reader, uint8_t code, struct bytes data, size_t least,
                        struct bytes *payload, struct error *error);
enum status mercury_set_option(struct reader *reader, enum mercury_option key, bool value,
                               struct error *error);
enum status mercury_silion_request(struct reader *reader, enum mercury_silion_code code,
                                   struct bytes data, int timeout_ms, struct bytes *payload,
                                   struct error *error);
/* A request that `add` lays out in either of two forms. The one that the module last took is sent,
 * and the other if that is refused for its form. */
struct mercury_two_forms {
    enum mercury_request_kind kind;
    uint8_t code;
    int timeout_ms;
    void (*add)(const struct mercury_state *state, const void *subject, bool in_other_form,
                struct buffer *data);
    const void *subject;
};
enum status mercury_request_either(struct reader *reader, struct mercury_two_forms request,
                                   struct bytes *payload, struct error *error);
enum status mercury_note_restart(struct reader *reader, struct error *error);
enum status mercury_check_status(uint8_t code, unsigned status, struct error *error);
/* NULL for a status that is not known. */
const char *mercury_status_meaning(unsigned status);
/* Whether the error is that status of the module's. */
bool mercury_status_is(const struct error *error, enum mercury_status status);

/* select.c */

/* The low bits of an option byte. `has_password` asks for a password field even with no mask. */
uint8_t mercury_select_option(const struct tag_mask *mask, bool has_password);
void mercury_add_select(struct buffer *out, const struct tag_mask *mask, bool has_prefix);

/* antennas.c */

/* Brings the state's `antennas` and `search_list` up to date. */
enum status mercury_read_search_list(struct reader *reader, struct error *error);
/* Sends nothing if the module has that list. */
enum status mercury_use_search_list(struct reader *reader, antenna_set antennas,
                                    struct error *error);
/* Whoever takes the module over next adopts its list, so one of a single antenna must not stay. */
enum status mercury_restore_search_list(struct reader *reader, struct error *error);
enum status mercury_use_access_antenna(struct reader *reader, int antenna, struct error *error);
/* Runs `search` once for the antennas in use together, or once for each where one is missing. */
enum status mercury_search_antennas(struct reader *reader,
                                    enum status (*search)(struct reader *reader, int antenna_count,
                                                          const void *context, struct error *error),
                                    const void *context, struct error *error);

/* read.c */

/* What a timed read or a stream is to do. */
struct mercury_read {
    int duration_ms; /* for each antenna; in a stream, that of a cycle */
    struct tag_mask mask;
    struct read_along along;
    bool along_is_tid;
    bool streams;
    bool yields_to_pulses; /* it is cut short to end with one */
};

/* The data of command 22. */
void mercury_add_read(const struct mercury_state *state, const void *subject, bool has_prefix,
                      struct buffer *out);
/* The data of Silion's start. */
void mercury_add_silion_stream(const struct mercury_read *read, struct buffer *out);
/* Reads on the antennas in use, and fetches the buffer. No tag is STATUS_OK. */
enum status mercury_timed_read(struct reader *reader, const struct mercury_read *read,
                               struct error *error);

/* inventory.c */

enum status mercury_check_plan(const struct inventory_plan *plan, struct error *error);
enum status mercury_prepare(struct reader *reader, const struct inventory_plan *plan,
                            struct error *error);
enum status mercury_round(struct reader *reader, const struct inventory_plan *plan,
                          struct error *error);
enum status mercury_stream_start(struct reader *reader, const struct inventory_plan *plan,
                                 struct error *error);
enum status mercury_stream_renew(struct reader *reader, const struct inventory_plan *plan,
                                 struct error *error);
enum status mercury_stream_stop(struct reader *reader, struct error *error);

/* identify.c */

enum status mercury_identify(struct reader *reader, struct reader_identity *identity,
                             struct error *error);
enum status mercury_ask_serial(struct reader *reader, struct reader_identity *identity,
                               struct error *error);
enum status mercury_take_over(struct reader *reader, struct reader_identity *identity,
                              struct error *error);

/* settings.c, pins.c, access.c, find.c */

extern const struct setting_group mercury_settings[];
enum status mercury_get_gen2(struct reader *reader, struct value *current, struct error *error);
enum status mercury_set_gen2(struct reader *reader, const struct value *wanted,
                             const struct value *current, struct error *error);
/* Sets the pins that this model lacks in `identity`. */
enum status mercury_count_pins(struct reader *reader, struct reader_identity *identity,
                               struct error *error);
enum status mercury_read_pins(struct reader *reader, unsigned *levels, struct error *error);
enum status mercury_write_pin(struct reader *reader, int pin, bool high, struct error *error);
extern const struct tag_access mercury_tag_access;
/* Command 23: the step's data is the new EPC. */
enum status mercury_write_epc(struct reader *reader, const struct tag_step *step,
                              struct error *error);
enum status mercury_find(struct reader *reader, const struct tag_mask *mask,
                         struct found_tags *found, struct error *error);

extern const struct operation mercury_reader_operations[];
extern const struct operation mercury_radio_operations[];
/* Serves an operation that is one of Silion's subcommands, and has these results. */
enum status mercury_run_silion(const struct call *call, enum mercury_silion_code code);
extern const struct param mercury_silion_results[];
