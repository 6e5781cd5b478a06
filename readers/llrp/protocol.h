/* LLRP 1.0.1, as the driver's files share it.
 *
 *     version and type (2) | size of the whole message (4) | id (4) | fields | parameters
 *
 * - The reader speaks first, and there is neither a start byte nor a check.
 * - Inventory is an ROSpec, and tag access an AccessSpec that runs inside one. Both stay in the
 *   reader when the connection ends. specs.c has the rules that keep this safe.
 * - Reports and events come at any time, so `decode` keeps in the state all that messages tell, and
 *   the other files look there. */
#pragma once

#include "readers/core/driver.h"
#include "readers/llrp/driver.h"
#include "readers/llrp/parameter.h"

#define LLRP_HEADER_BYTES 10
/* Twice the longest that a reader is known to send. */
#define LLRP_MAX_MESSAGE_BYTES (1 << 20)
#define LLRP_REPLY_MS 2000
/* Impinj's readers measure each port before they tell whether it has an antenna. */
#define LLRP_MEASURE_PORTS_MS 12000
#define LLRP_MAX_READ_WORDS 60
#define LLRP_MAX_POWER_LEVELS 512
#define LLRP_MAX_CHANNELS 128
#define LLRP_MAX_FREQUENCY_TABLES 8
#define LLRP_MAX_MODES 48
#define LLRP_MAX_RESULTS 4

#define VENDOR_IMPINJ 25882
#define VENDOR_ZEBRA 161

/* The OpSpec ids of what inventory reads along. Those of tag operations are lower. */
#define LLRP_TID_OPSPEC 0x7D01
#define LLRP_DATA_OPSPEC 0x7D02

enum llrp_message_type {
    LLRP_GET_CAPABILITIES = 1,
    LLRP_GET_CONFIG = 2,
    LLRP_SET_CONFIG = 3,
    LLRP_CLOSE_REPLY = 4,
    LLRP_CAPABILITIES_REPLY = 11,
    LLRP_CONFIG_REPLY = 12,
    LLRP_CLOSE = 14,
    LLRP_ADD_ROSPEC = 20,
    LLRP_DELETE_ROSPEC = 21,
    LLRP_START_ROSPEC = 22,
    LLRP_STOP_ROSPEC = 23,
    LLRP_ENABLE_ROSPEC = 24,
    LLRP_DISABLE_ROSPEC = 25,
    LLRP_GET_ROSPECS = 26,
    LLRP_START_REPLY = 32,
    LLRP_ADD_ACCESS_SPEC = 40,
    LLRP_DELETE_ACCESS_SPEC = 41,
    LLRP_ENABLE_ACCESS_SPEC = 42,
    LLRP_DISABLE_ACCESS_SPEC = 43,
    LLRP_GET_ACCESS_SPECS = 44,
    LLRP_ACCESS_SPECS_REPLY = 54,
    LLRP_GET_REPORT = 60,
    LLRP_REPORT = 61,
    LLRP_KEEPALIVE = 62,
    LLRP_NOTIFICATION = 63,
    LLRP_RELEASE_REPORTS = 64,
    LLRP_KEEPALIVE_ACK = 72,
    LLRP_ERROR_MESSAGE = 100,
    LLRP_CUSTOM_MESSAGE = 1023,
};

/* What GET_READER_CONFIG asks for. */
enum llrp_config_part {
    LLRP_CONFIG_IDENTIFICATION = 1,
    LLRP_CONFIG_ANTENNA_PROPERTIES = 2,
    LLRP_CONFIG_ANTENNAS = 3,
    LLRP_CONFIG_NOTIFICATIONS = 5,
    LLRP_CONFIG_STATE_VALUE = 7,
    LLRP_CONFIG_KEEPALIVE = 8,
    LLRP_CONFIG_INPUTS = 9,
    LLRP_CONFIG_HOLDING = 11,
};

enum llrp_rospec_state {
    LLRP_DISABLED,
    LLRP_INACTIVE,
    LLRP_ACTIVE,
};

enum llrp_custom_subtype {
    IMPINJ_ENABLE_EXTENSIONS = 21, /* a message */
    IMPINJ_REQUESTED_DATA = 21,
    IMPINJ_SEARCH_MODE = 23,
    IMPINJ_TEMPERATURE = 37,
    IMPINJ_REPORT_BUFFERING = 39,
    IMPINJ_REPORT_CONTENT = 50,
    IMPINJ_ENABLE_PHASE = 52,
    IMPINJ_ENABLE_RSSI = 53,
    IMPINJ_TID = 55,
    IMPINJ_PHASE = 56,
    IMPINJ_RSSI = 57,
    ZEBRA_ANTENNA_CONFIG = 703,
    ZEBRA_ANTENNA_STOP = 704,
    ZEBRA_REPORT_CONTENT = 708,
    ZEBRA_PHASE = 709,
};

struct llrp_power_level {
    uint16_t index;
    int16_t centi_dbm;
};

/* A run of `channels_khz`. */
struct llrp_frequency_table {
    uint8_t id;
    uint8_t first;
    uint8_t count;
};

struct llrp_capabilities {
    uint32_t vendor;
    uint32_t model;
    char firmware[64];
    int antennas;
    int inputs;
    int outputs;
    bool warns_of_buffer;
    bool is_state_aware;
    uint32_t max_aispecs; /* 0: no limit */
    uint16_t country;
    uint16_t standard;
    bool hops;
    struct llrp_power_level powers[LLRP_MAX_POWER_LEVELS];
    size_t power_count;
    uint32_t channels_khz[LLRP_MAX_CHANNELS];
    struct llrp_frequency_table tables[LLRP_MAX_FREQUENCY_TABLES];
    size_t table_count;
    uint32_t modes[LLRP_MAX_MODES];
    size_t mode_count;
};

/* An antenna port as the reader has it configured. */
struct llrp_antenna {
    bool has_transmitter;
    bool has_mode;
    uint8_t session;
    uint16_t hop_table;
    uint16_t channel;
    uint16_t power_index;
    uint16_t mode;
    uint16_t tari;
    uint16_t population; /* the tags to expect; 0 if it is not known */
    uint32_t transit_ms;
};

/* Of one OpSpec on one tag. */
struct llrp_result {
    unsigned type;
    uint8_t code;
    uint16_t opspec_id;
    struct bytes data; /* that was read */
};

struct llrp_record {
    struct tag_report report;
    struct llrp_result results[LLRP_MAX_RESULTS];
    size_t result_count;
};

/* Gets the records of a tag operation's ROSpec. Returns true once it wants no more. */
struct llrp_record_sink {
    bool (*take)(void *context, struct llrp_record *record);
    void *context;
};

struct llrp_state {
    uint32_t last_id; /* of our messages */

    struct llrp_capabilities can;
    char serial[40];
    struct llrp_antenna antennas[MAX_ANTENNAS];
    bool has_measured_ports;
    antenna_set connected;
    antenna_set disconnected;
    antenna_set unused;  /* whose events are no news */
    antenna_set watched; /* whose absence is a fault */
    antenna_set polled;  /* by the ROSpec of rounds */
    bool holds_reports;
    bool sends_events;
    bool inputs_are_known;
    unsigned inputs;
    bool has_temperature;
    int temperature_c;
    bool has_extensions;     /* they were enabled, or need no enabling */
    bool refuses_extensions; /* in an ROSpec */

    /* A field that a record lacks is as in the record before. */
    struct {
        uint32_t rospec_id;
        uint16_t antenna;
        uint16_t channel;
        bool has_rssi;
        int16_t rssi_dbm;
    } carried;

    /* The ids of our specs begin at a random one, which is that of inventory. */
    uint32_t inventory_id;
    uint32_t last_spec_id;
    uint16_t last_opspec_id;
    bool may_have_rospec;
    bool may_have_access_spec;
    uint32_t rospec_id;  /* of the one that is installed */
    int rospec_ms;       /* the longest that it runs; 0 until it is stopped */
    uint32_t started_id; /* of the last that the reader agreed to start */
    bool is_running;
    bool told_start;
    bool is_awaited; /* a wait ends when it does, or when `record_sink` has had enough */
    bool sink_has_enough;
    struct llrp_record_sink record_sink;
    uint64_t inventory_reads;

    bool has_bulk_tag;
    struct found_tag bulk_tag; /* the one that a bulk write has begun with */
    struct value *borrowed;    /* see `borrow`; NULL in the gateway */
};

/* message.c */

enum scan llrp_scan(void *state, struct bytes input, struct frame *frame);
void llrp_encode(void *state, int address, uint16_t code, struct bytes data, struct buffer *out);
enum frame_use llrp_decode(void *state, const struct frame *frame, const struct sink *sink);
bool llrp_answers(const void *state, uint16_t code, const struct frame *frame);
void llrp_acknowledge(const void *state, const struct frame *frame, struct buffer *out);
/* A status other than success is an error with the reader's own words. `reply` may be NULL, and
 * gets the parameters behind the status. */
enum status llrp_request_within(struct reader *reader, enum llrp_message_type type,
                                struct bytes data, int timeout_ms, struct cursor *reply,
                                struct error *error);
enum status llrp_request(struct reader *reader, enum llrp_message_type type, struct bytes data,
                         struct error *error);
/* The same, and frees the data. */
enum status llrp_request_built(struct reader *reader, enum llrp_message_type type,
                               struct buffer *data, struct error *error);
enum status llrp_get_config(struct reader *reader, enum llrp_config_part part, struct cursor *reply,
                            struct error *error);
/* The reader answered, and said no. */
bool llrp_is_refusal(enum status status);

/* reports.c and capabilities.c. Each returns false for a layout that it does not know. */

bool llrp_decode_report(struct llrp_state *state, struct cursor body, const struct sink *sink);
bool llrp_decode_events(struct llrp_state *state, struct cursor body, const struct sink *sink);
bool llrp_decode_capabilities(struct llrp_capabilities *can, struct cursor body);
bool llrp_decode_config(struct llrp_state *state, struct cursor body);
/* The table that this antenna's channel indexes count in, or NULL. */
const struct llrp_frequency_table *llrp_frequency_table(const struct llrp_state *state,
                                                        const struct llrp_antenna *antenna);
/* Of a channel from 1; 0 where that is no frequency of the band. */
uint32_t llrp_frequency_khz(const struct llrp_state *state,
                            const struct llrp_frequency_table *table, unsigned channel);

/* rospec.c */

#define LLRP_ANY_TARGET (-1)

struct llrp_rospec {
    antenna_set antennas; /* empty for all, which only one that runs until it is stopped may be */
    int dwell_ms;         /* on each antenna; 0 runs until it is stopped */
    bool is_one_attempt;  /* each tag answers at most once on each antenna */
    struct tag_mask mask;
    int session;
    int target;                           /* of enum gen2_target, or LLRP_ANY_TARGET */
    int population;                       /* 0: as the reader has it */
    const struct llrp_power_level *power; /* NULL: as the reader has it */
    bool is_inventory;
};

/* Returns the longest that it runs, or 0. */
int llrp_add_rospec(const struct llrp_state *state, const struct llrp_rospec *rospec, uint32_t id,
                    bool uses_extensions, struct buffer *out);
/* The ports that the reader has. */
antenna_set llrp_ports(const struct llrp_state *state);
/* The first of them, or of all with an empty set. */
const struct llrp_antenna *llrp_first_antenna(const struct llrp_state *state, antenna_set antennas);
void llrp_add_transmitter(const struct llrp_antenna *antenna, uint16_t power_index,
                          struct buffer *out);
/* Begins the parameter, so that one for a state-aware reader may be added to it. */
size_t llrp_begin_singulation(const struct llrp_antenna *antenna, int session, int population,
                              struct buffer *out);

/* specs.c */

struct llrp_access_spec {
    struct tag_mask patterns[2]; /* the second counts if it has bits */
    bool runs_once;
    struct buffer opspecs; /* none: there is no AccessSpec */
};

void llrp_add_read(struct buffer *opspecs, uint16_t id, uint32_t password, enum tag_bank bank,
                   unsigned word, unsigned words);
/* In place of all others. Frees the OpSpecs. */
enum status llrp_install_specs(struct reader *reader, const struct llrp_rospec *rospec,
                               struct llrp_access_spec *access, struct error *error);
/* Ours and any other. Sends nothing where the state knows that there are none. */
enum status llrp_remove_specs(struct reader *reader, struct error *error);
enum status llrp_start(struct reader *reader, struct error *error);
enum status llrp_stop(struct reader *reader, struct error *error);
/* Until the ROSpec has ended or the record sink has had enough, but not past `until_ms`. */
enum status llrp_await_end(struct reader *reader, int64_t until_ms, struct error *error);
/* Takes in the reports that trail an ROSpec's end, until none has come for that long. */
enum status llrp_drain_reports(struct reader *reader, int quiet_ms, struct error *error);

/* inventory.c */

/* Asks which ports have an antenna, unless that has been done on this connection. */
enum status llrp_measure_ports(struct reader *reader, struct error *error);
/* Those that are set, else those that are connected, else all. */
antenna_set llrp_antennas_in_use(struct reader *reader);
antenna_set llrp_use_own_antennas(struct reader *reader);
enum status llrp_check_plan(const struct inventory_plan *plan, struct error *error);
enum status llrp_prepare(struct reader *reader, const struct inventory_plan *plan,
                         struct error *error);
enum status llrp_round(struct reader *reader, const struct inventory_plan *plan,
                       struct error *error);
enum status llrp_stream_start(struct reader *reader, const struct inventory_plan *plan,
                              struct error *error);
enum status llrp_stream_stop(struct reader *reader, struct error *error);
enum status llrp_stream_check(struct reader *reader, struct error *error);

/* settings.c */

extern const struct setting_group llrp_settings[];
/* The highest that is not above that power. */
enum status llrp_find_power(const struct llrp_capabilities *can, double dbm,
                            const struct llrp_power_level **level, struct error *error);
/* A new number, whole where the power is. */
struct value *llrp_new_dbm(int centi_dbm);

/* as_found.c */

void llrp_borrow(struct reader *reader, struct value *notes);
/* Does nothing in the gateway, or once it has been done. */
enum status llrp_note_as_found(struct reader *reader, struct error *error);
enum status llrp_give_back(struct reader *reader, struct error *error);

/* access.c and operations.c */

extern const struct tag_access llrp_tag_access;
extern const struct operation llrp_operations[];
