/* What the files of the mu model share. */
#pragma once

#include "simulator/a0.h"

#define SIM_MU_PORTS 8
#define SIM_MU_BUFFER_TAGS 4096
#define SIM_MU_KEY_BYTES 16

enum sim_mu_status {
    SIM_MU_DONE = 0x10,
    SIM_MU_FAILED = 0x11,
    SIM_MU_NO_ANTENNA = 0x22,
    SIM_MU_NO_TAG = 0x36,
    SIM_MU_BAD_PARAMETER = 0x41,
};

/* What 0x4A keeps across a power cut. */
struct sim_mu_settings {
    int address;
    int baud;
    uint8_t power[SIM_MU_PORTS];
    uint8_t antenna;
    uint8_t enabled; /* the antennas of the multi-antenna mode; bit 0 is antenna 1 */
    uint8_t region[7];
    uint8_t profile;
    uint8_t session_target[2];
    uint8_t tx_time[4];
    uint8_t keepalive[3];
    uint8_t beeper;
};

struct sim_mu_record {
    uint8_t id[2 + SIM_MAX_EPC_BYTES + 2]; /* PC, EPC and, for Gen2, CRC */
    size_t id_size;
    struct sim_read first;
    unsigned count;
};

/* The inventory that is running. */
struct sim_mu_run {
    uint8_t code; /* of its tag frames */
    uint8_t words;
    bool omits_end_frame;
    bool has_session;
    uint8_t session;
    uint8_t target;
    unsigned antennas;              /* bit 0 is antenna 1 */
    uint8_t slots[SIM_MU_PORTS][2]; /* of 0x87: antenna, stay */
    unsigned slot_count;
    unsigned steps_done;
    unsigned steps;
    uint8_t pending_acknowledgement; /* the code to send it under, or 0 */
    unsigned stops;
};

struct sim_mu {
    struct sim_mu_settings flash;
    struct sim_mu_settings now;
    uint8_t temporary_power; /* 0: none */
    bool has_booted;
    bool carrier;
    bool multi_tag;
    unsigned writes;
    bool matching;
    uint8_t match[SIM_MAX_EPC_BYTES];
    size_t match_size;
    uint8_t select[8 + 32];
    size_t select_size;
    uint8_t sm7_key[SIM_MU_KEY_BYTES];
    const struct sim_tag *authenticated;
    struct sim_mu_run run;
    struct sim_mu_record buffer[SIM_MU_BUFFER_TAGS];
    size_t buffered;
    uint32_t next_packet;
    struct buffer image;
};

/* A table ends with {0}. */
struct sim_mu_command {
    uint8_t code;
    int size; /* of its data, or -1 if that varies */
    void (*handle)(struct sim_reader *reader, uint8_t code, struct bytes data);
};

extern const struct sim_mu_command sim_mu_setting_commands[];
extern const struct sim_mu_command sim_mu_inventory_commands[];
extern const struct sim_mu_command sim_mu_access_commands[];

/* Frees `data`. */
void sim_mu_send_and_free(struct sim_reader *reader, uint8_t code, struct buffer *data);
bool sim_mu_option(const struct sim_reader *reader, const char *name);
bool sim_mu_option_is(const struct sim_reader *reader, const char *name, const char *choice);

struct sim_mu_settings sim_mu_factory_settings(const struct sim_reader *reader);
void sim_mu_describe(struct sim_reader *reader, struct value *settings);
double sim_mu_power_dbm(struct sim_reader *reader, int antenna, bool writes);
uint32_t sim_mu_hop_khz(struct sim_reader *reader);

/* The tags that the link profile and the select mask admit, on those antennas. */
struct sim_query sim_mu_query(struct sim_reader *reader, unsigned antennas);
/* Adds PC, EPC and, for a Gen2 tag, CRC. */
void sim_mu_add_identity(struct buffer *out, const struct sim_tag *tag);
void sim_mu_start_streaming(struct sim_reader *reader);
