/* What the files of the chafon_cf model share. */
#pragma once

#include "simulator/chafon_cf/model.h"

#define CHAFON_CF_MAX_REPLY_DATA 254
#define CHAFON_CF_FACTORY_BAUD 115200
#define CHAFON_CF_OTHER_INTERFACE 0x10 /* Wi-Fi */
#define CHAFON_CF_TRIGGER_PIN 1
#define CHAFON_CF_GEN2 0x00 /* the only protocol */
#define CHAFON_CF_ANY_SIZE (-1)

enum sim_chafon_cf_status {
    CHAFON_CF_OK = 0x00,
    CHAFON_CF_BAD_PARAMETER = 0x01,
    CHAFON_CF_INTERNAL_ERROR = 0x02,
    CHAFON_CF_OVER = 0x12,
    CHAFON_CF_NO_ANSWER = 0x14,
    CHAFON_CF_UNDECODABLE = 0x15,
    CHAFON_CF_WRONG_PASSWORD = 0x17,
    CHAFON_CF_TOO_LONG = 0x17, /* its meaning in an inventory */
    CHAFON_CF_ANSWERED = -1,   /* the command sends its own reply, now or later */
};

enum sim_chafon_cf_mode {
    CHAFON_CF_ANSWER,
    CHAFON_CF_ACTIVE,
    CHAFON_CF_TRIGGER,
};

/* The data of 0071 and 0072, less the address and the baud rate, which `sim_reader` holds. */
struct sim_chafon_cf_settings {
    uint8_t mode;
    uint8_t interface;
    uint8_t wiegand;
    uint8_t antennas;
    uint8_t region;
    uint16_t first_mhz;
    uint16_t first_khz; /* on top of `first_mhz` */
    uint16_t step_khz;
    uint8_t channels;
    uint8_t power_dbm;
    uint8_t area; /* enum sim_bank */
    uint8_t q;
    uint8_t session;
    uint8_t start_byte;
    uint8_t byte_count;
    uint8_t filter_s;
    uint8_t trigger_s;
    uint8_t buzzer;  /* in 10 ms */
    uint8_t polling; /* in 10 ms */
};

struct sim_chafon_cf_dial_out {
    bool is_on;
    uint8_t host[4];
    uint16_t port;
    uint8_t heartbeat; /* in 5 s */
};

/* Why the radio is reading. */
enum sim_chafon_cf_inventory {
    CHAFON_CF_IDLE,
    CHAFON_CF_BY_SECONDS,
    CHAFON_CF_BY_ROUNDS,
    CHAFON_CF_PUSHING, /* in the active mode, or after a trigger */
};

struct sim_chafon_cf {
    /* In flash. */
    struct sim_chafon_cf_settings settings;
    struct sim_chafon_cf_dial_out dial_out;

    /* In RAM. */
    struct sim_mask chosen;
    struct sim_select select; /* not sent while its mask has no bits */
    uint8_t sel;
    uint8_t session; /* of 0012 or 0071, whichever came last */
    uint8_t target;
    enum sim_chafon_cf_inventory inventory;
    struct buffer reported_ms; /* an int64_t for each tag, by its index; 0 for never */
    bool has_greeted;

    /* From the control channel, for the next tag command; 0 for none. */
    uint8_t forced_status;
    uint8_t forced_tag_status;
};

/* The command being run. */
struct sim_chafon_cf_call {
    struct sim_reader *reader;
    struct sim_chafon_cf *self;
    uint16_t code;
    struct cursor in;
    struct buffer out;
};

/* A table ends with {0}. */
struct sim_chafon_cf_command {
    uint16_t code;
    int size;                                    /* of its data, or CHAFON_CF_ANY_SIZE */
    int (*run)(struct sim_chafon_cf_call *call); /* returns the reply's status */
};

extern const struct sim_chafon_cf_command sim_chafon_cf_inventory_commands[];
extern const struct sim_chafon_cf_command sim_chafon_cf_access_commands[];
extern const struct sim_chafon_cf_command sim_chafon_cf_settings_commands[];
extern const struct sim_chafon_cf_command sim_chafon_cf_device_commands[];

/* model.c */

void sim_chafon_cf_reply(struct sim_reader *reader, uint16_t code, int status, struct bytes data);
bool sim_chafon_cf_has_option(const struct sim_reader *reader, const char *name);
/* Sends the option `greeting`, unless this host has had it. */
void sim_chafon_cf_greet_new_host(struct sim_reader *reader);

/* inventory.c */

/* Ends any inventory, and starts pushing if the mode is the active one. */
void sim_chafon_cf_apply_mode(struct sim_reader *reader);
/* Lets changed settings take effect, if the active mode is pushing. */
void sim_chafon_cf_update_pushing(struct sim_reader *reader);
void sim_chafon_cf_trigger(struct sim_reader *reader);

/* settings.c */

/* Leaves the address and the baud rate alone. */
void sim_chafon_cf_factory_settings(struct sim_reader *reader);
void sim_chafon_cf_describe(struct sim_reader *reader, struct value *record);
