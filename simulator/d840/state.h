/* The Chafon readers: d840, the older uhfreader18, and uhfreader188, which is the older dialect
 * with Q, session and RSSI in its inventory. */
#pragma once

#include "simulator/model.h"

#define SIM_D840_MAX_DATA 250
#define SIM_D840_BUFFER_TAGS 528
#define SIM_D840_FILTERED_TAGS 1024

enum sim_d840_status {
    SIM_D840_OK = 0x00,
    SIM_D840_NO_ANTENNA = 0xF8,
    SIM_D840_NO_TAG = 0xFB,
    SIM_D840_BAD_LENGTH = 0xFD,
    SIM_D840_BAD_COMMAND = 0xFE,
    SIM_D840_BAD_PARAMETER = 0xFF,
};

/* What an inventory was asked for. */
struct sim_d840_inventory {
    uint8_t code; /* that its frames carry */
    uint8_t q;    /* with its flags */
    uint8_t session;
    uint8_t target;
    struct sim_query query;
    int time_ms;
    uint8_t tid_word;
    uint8_t tid_words;
    enum sim_bank read_bank;
    unsigned read_word;
    unsigned read_words;
    uint32_t password;
    /* Of commands 1A and 51. */
    struct sim_mask compared;
    uint8_t condition;
    uint8_t compared_bytes;
};

struct sim_d840_flash {
    uint8_t max_frequency;
    uint8_t min_frequency;
    uint8_t power;
    uint8_t antennas;
    uint8_t scan_time;
    uint8_t beeper;
    uint8_t antenna_check;
    uint8_t interface;
    uint8_t threshold;
    uint8_t long_buffer;
    uint8_t heartbeat;
    uint8_t write_power;
    uint8_t retries;
    uint8_t profile;
    uint8_t peek_password[4];
    uint8_t mode;
    uint8_t pause;
    uint8_t filter_s;
    struct sim_d840_inventory automatic;
    uint8_t old_mode[5]; /* the rest of uhfreader18's command 35 */
};

struct sim_d840_record {
    struct sim_read first;
    uint8_t id[SIM_MAX_EPC_BYTES];
    uint8_t size;
    uint8_t antennas;
    unsigned count;
    unsigned logged; /* of those, the reads that the host has been sent */
};

/* The frame of tags that is being filled. */
struct sim_d840_batch {
    struct buffer records;
    unsigned count;
    int antenna;
    struct sim_read reads[SIM_D840_MAX_DATA];
    size_t read_count;
};

struct sim_d840 {
    bool is_old; /* uhfreader18 or uhfreader188 */
    bool is_188;
    struct sim_d840_flash flash;
    uint8_t power;
    uint8_t antennas;
    uint8_t dense_mode;
    uint8_t tag_function;

    struct sim_d840_inventory inventory; /* the last one */
    int64_t started_ms;
    unsigned packets;
    struct sim_d840_batch batch;
    struct sim_d840_record buffer[SIM_D840_BUFFER_TAGS];
    size_t buffered;

    uint32_t heartbeats;
    uint32_t pushed_reads;
    int64_t filtered_until_ms[SIM_D840_FILTERED_TAGS];
};

/* The command being run. Its handler returns the reply's status, or SIM_D840_LATER if it sends
 * the reply itself. */
struct sim_d840_call {
    struct sim_reader *reader;
    struct sim_d840 *self;
    uint8_t code;
    struct cursor in;
    struct buffer out;
};

#define SIM_D840_LATER (-1)
#define SIM_D840_ANY_SIZE (-1)

enum sim_d840_dialects {
    SIM_D840_BOTH,
    SIM_D840_NEW,
    SIM_D840_OLD
};

/* A table ends with {0}. */
struct sim_d840_command {
    uint8_t code;
    int size; /* of its data, or SIM_D840_ANY_SIZE */
    int (*run)(struct sim_d840_call *call);
    enum sim_d840_dialects dialects;
};

extern const struct sim_d840_command sim_d840_inventory_commands[];
extern const struct sim_d840_command sim_d840_automatic_commands[];
extern const struct sim_d840_command sim_d840_access_commands[];
extern const struct sim_d840_command sim_d840_chip_commands[];
extern const struct sim_d840_command sim_d840_reader_commands[];

extern const struct sim_model sim_d840_model;
extern const struct sim_model sim_uhfreader18_model;
extern const struct sim_model sim_uhfreader188_model;

/* model.c */

void sim_d840_reply(struct sim_reader *reader, uint8_t code, int status, struct bytes data);
bool sim_d840_has_option(const struct sim_reader *reader, const char *name);
/* 4 or 8: how many ports its commands can name. */
int sim_d840_ports(const struct sim_reader *reader);
/* The antenna check is on, and none of these is connected. */
bool sim_d840_antennas_missing(const struct sim_reader *reader, unsigned antennas);

/* inventory.c */

/* MaskMem, MaskAdr, MaskLen and MaskData. False if one is out of range. */
bool sim_d840_take_mask(struct cursor *in, struct sim_mask *mask);
/* Q, session, and the optional mask and TID range; with `has_antenna`, what may follow them. */
int sim_d840_take_inventory_args(struct sim_d840_call *call, bool has_antenna,
                                 struct sim_d840_inventory *inventory);
/* The EPC or TID that the inventory lists. False if the tag has no such TID. */
bool sim_d840_id_of(const struct sim_d840_inventory *inventory, const struct sim_tag *tag,
                    struct bytes *id);
uint8_t sim_d840_antenna_byte(const struct sim_reader *reader, int antenna);
uint8_t sim_d840_rssi_byte(const struct sim_read *read);

/* automatic.c */

/* Starts or stops pushing, as the mode and the trigger input say. */
void sim_d840_apply_work_mode(struct sim_reader *reader);

/* access.c */

/* The tag that a command names: by an EPC at its start, or by a mask at its end. */
struct sim_d840_target {
    bool by_mask;
    bool is_valid;
    struct sim_mask mask;
    struct sim_tag *tag;
};

/* ENum and EPC. */
struct sim_d840_target sim_d840_take_target(struct sim_d840_call *call);
/* Takes the mask that ends the command, and finds the first tag that matches. */
int sim_d840_find_target(struct sim_d840_call *call, struct sim_d840_target *target);
/* The first tag that the query reaches on the antennas in use. */
int sim_d840_find_tag(struct sim_d840_call *call, struct sim_query query, struct sim_tag **tag);
int sim_d840_access_status(struct sim_d840_call *call, enum sim_access access);

/* settings.c */

void sim_d840_describe(struct sim_reader *reader, struct value *settings);
