/* What the files of the mercury model share. */
#pragma once

#include "simulator/mercury/model.h"

#define MERCURY_MAX_REPLY_DATA 248
#define MERCURY_MAX_EMBEDDED_BYTES 128
#define MERCURY_MAX_HOPS 62
#define MERCURY_READER_KEYS 0x20
#define MERCURY_SILION_DEFAULTS 16
#define MERCURY_GEN2 5
#define MERCURY_MULTI_SELECT 0x88 /* the prefix before an option byte */
#define MERCURY_ANY_SIZE (-1)

enum sim_mercury_status {
    MERCURY_OK = 0x0000,
    MERCURY_WRONG_LENGTH = 0x0100,
    MERCURY_UNKNOWN_OPCODE = 0x0101,
    MERCURY_POWER_TOO_HIGH = 0x0103,
    MERCURY_BAD_FREQUENCY = 0x0104,
    MERCURY_BAD_VALUE = 0x0105,
    MERCURY_POWER_TOO_LOW = 0x0106,
    MERCURY_NOT_IMPLEMENTED = 0x0109,
    MERCURY_BAD_BAUD = 0x010A,
    MERCURY_BAD_REGION = 0x010B,
    MERCURY_NO_TAG = 0x0400,
    MERCURY_NO_PROTOCOL = 0x0401,
    MERCURY_BAD_PROTOCOL = 0x0402,
    MERCURY_NO_DATA_READ = 0x0404,
    MERCURY_RADIO_NOT_ON = 0x0405,
    MERCURY_WRITE_FAILED = 0x0406,
    MERCURY_TAG_ERROR = 0x040A,
    MERCURY_TOO_MUCH_DATA = 0x040B,
    MERCURY_BAD_KILL_PASSWORD = 0x040C,
    MERCURY_KILL_FAILED = 0x040E,
    MERCURY_GEN2_OTHER = 0x0420,
    MERCURY_GEN2_OVERRUN = 0x0423,
    MERCURY_GEN2_LOCKED = 0x0424,
    MERCURY_GEN2_LOW_POWER = 0x042B,
    MERCURY_NO_ANTENNA = 0x0503,
    MERCURY_TOO_HOT = 0x0504,
    MERCURY_HIGH_RETURN_LOSS = 0x0505,
    MERCURY_TOO_FEW_TAGS = 0x0600,
    MERCURY_BUFFER_FULL = 0x0601,
    MERCURY_ANSWERED = -1, /* the command sends its own reply, now or later */
};

enum sim_mercury_family {
    MERCURY_M6E = 1,
    MERCURY_M7E = 2,
    MERCURY_SILION = 4,
    MERCURY_THINGMAGIC = MERCURY_M6E | MERCURY_M7E,
    MERCURY_ALL = MERCURY_THINGMAGIC | MERCURY_SILION,
};

/* The option byte of 22 and of the access commands. */
enum sim_mercury_option {
    MERCURY_SELECT_FORM = 0x07,
    MERCURY_SELECT_INVERTED = 0x08,
    MERCURY_HAS_METADATA = 0x10,
    MERCURY_LONG_MASK = 0x20,
};

enum sim_mercury_search_flag {
    MERCURY_SEARCH_LIST = 0x0003,
    MERCURY_SEARCH_EMBEDDED = 0x0004,
    MERCURY_SEARCH_STREAM = 0x0008,
    MERCURY_SEARCH_LONG_COUNT = 0x0010,
    MERCURY_SEARCH_STATISTICS = 0x0100,
    MERCURY_SEARCH_ON_PIN = 0x0200,
    MERCURY_SEARCH_OFF_TIME = 0x0400,
    MERCURY_SEARCH_ROUND_NOTICES = 0x2000, /* Silion */
    MERCURY_SEARCH_HEARTBEAT = 0x8000,     /* Silion */
};

/* The keys of 6A and 9A. */
enum sim_mercury_reader_key {
    MERCURY_MERGES_ANTENNAS = 0x00,
    MERCURY_CHECKS_ANTENNA = 0x04,
    MERCURY_KEEPS_HIGHEST_RSSI = 0x06,
    MERCURY_MERGES_DATA = 0x08,
    MERCURY_READ_FILTER = 0x0C,
    MERCURY_TRANSPORT = 0x0E,
    MERCURY_REPLY_CRC = 0x1B,
};

struct sim_mercury_module {
    enum sim_mercury_family family;
    uint8_t version[16]; /* bootloader, hardware, firmware date, firmware */
    int max_ports;
    int min_power; /* powers are in hundredths of a dBm */
    int max_power;
    int default_power;
    bool can_sleep;
    uint8_t regions[32]; /* the default first; ends with 0 */
};

/* What 9D saves. */
struct sim_mercury_settings {
    int baud;
    uint16_t protocol;
    uint8_t region;
    uint32_t hops_khz[MERCURY_MAX_HOPS];
    size_t hop_count;
    int power[2];                               /* read, write */
    int port_power[SIM_MAX_SERIAL_ANTENNAS][2]; /* 0: as `power` */
    uint8_t search_list[SIM_MAX_SERIAL_ANTENNAS];
    size_t search_count;
    uint8_t access_antenna;
    uint8_t session;
    bool target_is_fixed;
    bool target_is_b; /* or B comes first */
    bool q_is_fixed;
    uint8_t q;
    uint8_t encoding;
    uint8_t link_frequency;
    uint8_t tari;
    uint16_t rf_mode;
    uint8_t keys[MERCURY_READER_KEYS];
    uint8_t power_mode;
    unsigned output_pins; /* bit 1 is pin 1 */
};

/* Which tags a command is for. */
struct sim_mercury_selection {
    bool has_prefix;
    uint8_t option;
    uint32_t password;
    struct sim_select selects[3];
    size_t count;
};

/* An access command, by itself or embedded in a search. */
struct sim_mercury_access {
    uint8_t opcode;
    int timeout_ms;
    struct sim_mercury_selection selection;
    uint16_t metadata;
    enum sim_bank bank;
    uint32_t word;
    unsigned words;
    uint32_t lock_payload;
    uint8_t data[256];
    size_t size;
};

/* A timed read or a stream. */
struct sim_mercury_search {
    struct sim_mercury_selection selection;
    bool is_bare; /* the M5e's request, which is only a time */
    uint16_t flags;
    int on_ms;
    int off_ms;
    uint16_t metadata;
    struct sim_mercury_access embedded;
    unsigned succeeded; /* embedded commands */
    unsigned failed;
};

struct sim_mercury_record {
    struct sim_read read;
    uint8_t count;
    uint32_t frequency_khz;
    uint32_t time_ms;
    uint16_t phase;
    uint8_t id[2 + 2 + SIM_MAX_EPC_BYTES + 2]; /* PC, perhaps XPC, EPC and CRC */
    size_t id_size;
    uint16_t embedded_status;
    uint8_t data[MERCURY_MAX_EMBEDDED_BYTES];
    size_t data_size;
};

enum sim_mercury_activity {
    MERCURY_IDLE,
    MERCURY_BUSY, /* with a command that it has yet to answer */
    MERCURY_STREAMING,
};

struct sim_mercury {
    /* These outlast a reboot. */
    const struct sim_mercury_module *module;
    int factory_baud;
    struct sim_mercury_settings flash;
    uint32_t silion_defaults[MERCURY_SILION_DEFAULTS];
    bool has_booted;
    bool stays_in_bootloader; /* 09 asked for this reboot */

    struct sim_mercury_settings settings;
    bool in_bootloader;
    bool is_asleep;
    unsigned wake_bytes; /* FF in a row */
    int64_t wake_began_ms;

    enum sim_mercury_activity activity;
    int64_t began_ms;
    struct sim_mercury_access access;
    bool uses_write_power;
    struct sim_mercury_search search;
    bool awaits_pin;
    uint16_t silion_stop; /* the subcommand that ends the running stream */
    uint8_t rounds;
    int64_t round_noticed_ms;
    struct buffer records;    /* of struct sim_mercury_record */
    struct buffer last_fetch; /* the data of the latest reply to 29 */
};

/* `run` returns a status, and `reply` is sent only with MERCURY_OK. A table ends with {0}. */
struct sim_mercury_command {
    uint8_t opcode;
    enum sim_mercury_family families;
    int size; /* of its data, or MERCURY_ANY_SIZE */
    int (*run)(struct sim_reader *reader, uint8_t opcode, struct cursor *data,
               struct buffer *reply);
};

extern const struct sim_mercury_command sim_mercury_device_commands[];
extern const struct sim_mercury_command sim_mercury_setting_commands[];
extern const struct sim_mercury_command sim_mercury_antenna_commands[];
extern const struct sim_mercury_command sim_mercury_access_commands[];
extern const struct sim_mercury_command sim_mercury_buffer_commands[];
extern const struct sim_mercury_command sim_mercury_search_commands[];
extern const struct sim_mercury_command sim_mercury_stream_commands[];
extern const struct sim_mercury_command sim_mercury_silion_commands[];

/* model.c */
bool sim_mercury_is(const struct sim_reader *reader, enum sim_mercury_family families);
void sim_mercury_reply(struct sim_reader *reader, uint8_t opcode, int status, struct bytes data);
int sim_mercury_run(struct sim_reader *reader, uint8_t opcode, struct bytes data,
                    struct buffer *reply);

/* modules.c */
extern const struct choice sim_mercury_module_names[];
extern const struct sim_mercury_module sim_mercury_modules[];

/* device.c */
void sim_mercury_add_version(const struct sim_reader *reader, struct buffer *reply);
bool sim_mercury_has_baud(uint32_t baud);
/* Bit 1 is pin 1. */
unsigned sim_mercury_pin_levels(const struct sim_reader *reader);

/* settings.c */
struct sim_mercury_settings sim_mercury_factory_settings(const struct sim_reader *reader);
/* Also gives the hop table that region's channels. */
void sim_mercury_set_region(struct sim_mercury_settings *settings, uint8_t region);
void sim_mercury_describe(struct sim_reader *reader, struct value *record);

/* antennas.c */
int sim_mercury_port_power(const struct sim_reader *reader, int port, bool writes);
/* Why the module cannot send on any of these antennas (bit 0 is antenna 1), or MERCURY_OK. */
int sim_mercury_radio_status(const struct sim_reader *reader, unsigned antennas);

/* select.c */
int sim_mercury_take_option(struct cursor *data, struct sim_mercury_selection *selection);
/* With `has_password`, a password comes first unless the option selects nothing. */
int sim_mercury_take_selects(struct cursor *data, struct sim_mercury_selection *selection,
                             bool has_password);
void sim_mercury_add_option(struct buffer *reply, const struct sim_mercury_selection *selection);
struct sim_query sim_mercury_query(struct sim_reader *reader,
                                   const struct sim_mercury_selection *selection,
                                   unsigned antennas);

/* access.c */
int sim_mercury_parse_access(const struct sim_reader *reader, uint8_t opcode, struct cursor *data,
                             struct sim_mercury_access *access);
/* `words` is what a read gave. */
int sim_mercury_access_tag(const struct sim_mercury_access *access, struct sim_tag *tag,
                           struct bytes *words);

/* records.c */
bool sim_mercury_knows_metadata(const struct sim_reader *reader, uint16_t metadata);
struct sim_mercury_record sim_mercury_record_of(struct sim_reader *reader,
                                                const struct sim_read *read);
void sim_mercury_add_metadata(const struct sim_reader *reader, struct buffer *out,
                              const struct sim_mercury_record *record, uint16_t metadata);
/* The metadata, the length in bits, and the tag's id. */
void sim_mercury_add_record(const struct sim_reader *reader, struct buffer *out,
                            const struct sim_mercury_record *record, uint16_t metadata);
void sim_mercury_add_id(const struct sim_reader *reader, struct buffer *out,
                        const struct sim_mercury_record *record, uint16_t metadata);

/* buffer.c */
size_t sim_mercury_record_count(const struct sim_reader *reader);
struct sim_mercury_record *sim_mercury_records(const struct sim_reader *reader);
/* False, and the read is logged as lost, if the buffer is full. */
bool sim_mercury_store(struct sim_reader *reader, const struct sim_mercury_record *record);
/* Logs what it held as lost. */
void sim_mercury_clear_buffer(struct sim_reader *reader);

/* search.c */
int sim_mercury_parse_search(const struct sim_reader *reader, struct cursor *data,
                             struct sim_mercury_search *search);
/* What follows the fixed fields: the select and the embedded command, up to the end. */
int sim_mercury_parse_search_tail(const struct sim_reader *reader, struct cursor *data,
                                  struct sim_mercury_search *search);
/* Of the search in the state. */
struct sim_query sim_mercury_search_query(struct sim_reader *reader);
/* Runs the search's embedded command on the tag, and makes the read's record. */
struct sim_mercury_record sim_mercury_take_read(struct sim_reader *reader,
                                                const struct sim_read *read);

/* stream.c, for ThingMagic */
void sim_mercury_stream_changed(struct sim_reader *reader);
void sim_mercury_stream_overflow(struct sim_reader *reader);

/* silion.c */
/* Ends the stream. Unless the request is the stream's stop, refuses it and returns true. */
bool sim_mercury_silion_interrupt(struct sim_reader *reader, const struct sim_request *request);
void sim_mercury_silion_fail(struct sim_reader *reader, int status);
