/* Simulated tags, and the access rules that every model shares. */
#pragma once

#include "base/bytes.h"
#include "simulator/prng.h"

#define SIM_MAX_ANTENNAS 32
#define SIM_MAX_SERIAL_ANTENNAS 16 /* of a reader that is not networked */
#define SIM_MAX_EPC_BYTES 62
#define SIM_UID_BYTES 8
#define SIM_6B_BYTES 224
#define SIM_FLAG_SL 4 /* after the four sessions, as a Select numbers them */

enum sim_protocol {
    SIM_GEN2,
    SIM_6B,
    SIM_GB, /* kept in Gen2's banks and under its rules; a model maps its own areas onto them */
};

/* Numbered as on the air. */
enum sim_bank {
    SIM_RESERVED, /* kill password, access password */
    SIM_EPC,      /* CRC, PC, and room for the longest EPC */
    SIM_TID,
    SIM_USER, /* all the memory of a 6B tag, whose first bytes are its UID */
    SIM_BANKS,
};

/* In the order of the Gen2 lock payload. */
enum sim_area {
    SIM_AREA_KILL_PASSWORD,
    SIM_AREA_ACCESS_PASSWORD,
    SIM_AREA_EPC,
    SIM_AREA_TID,
    SIM_AREA_USER,
    SIM_AREAS,
};

/* The two lock bits of an area. */
enum sim_lock {
    SIM_UNLOCKED,
    SIM_PERMAUNLOCKED,
    SIM_LOCKED,
    SIM_PERMALOCKED,
};

enum sim_access {
    SIM_ACCESS_OK,
    SIM_WRONG_PASSWORD,
    SIM_MEMORY_LOCKED,  /* Gen2 error 04 */
    SIM_MEMORY_OVERRUN, /* Gen2 error 03 */
    SIM_NOT_KILLABLE,   /* its kill password is zero */
    /* Only with physics. */
    SIM_NO_ANSWER,        /* all of the command, a part or none may have been carried out */
    SIM_TOO_LITTLE_POWER, /* Gen2 error 0B */
};

/* What becomes of one command on the air. */
enum sim_exchange {
    SIM_ANSWERED,
    SIM_UNHEARD,
    SIM_ANSWER_LOST,
};

/* The radio link of the tag's latest singulation. Zeroed, it never fails. */
struct sim_link {
    struct prng *prng;
    unsigned miss_percent;
    bool lacks_write_power;
};

struct sim_flags {
    bool is_set[SIM_FLAG_SL + 1]; /* a session's flag is set when it is at B */
    int64_t s1_set_us;
    int64_t powered_us;
};

/* What differs from chip to chip. */
struct sim_chip {
    int64_t s1_persistence_us;
    int64_t s2_persistence_us; /* also of S3 and SL */
    double write_margin_db;    /* the power that writing needs, above reading */
};

/* In metres and seconds. */
struct sim_motion {
    bool is_placed; /* otherwise `rssi_dbm` says how well each antenna reaches the tag */
    double at[3];
    double velocity[3];
    int64_t since_us;
    double start_s;
    double travel_s;
    double repeat_s; /* 0: once */
    double loss_db;  /* one way, of what it is stuck on or lies behind */
};

struct sim_memory {
    uint8_t *data;
    size_t size;
};

/* A tag lives as long as the simulator, so a model may keep pointers to it. */
struct sim_tag {
    size_t index;
    enum sim_protocol protocol;
    struct sim_memory banks[SIM_BANKS];
    uint8_t locks[SIM_AREAS];             /* enum sim_lock */
    uint8_t byte_locks[SIM_6B_BYTES / 8]; /* of a 6B tag */
    bool killed;
    bool present;
    uint32_t antennas; /* those that see it; bit 0 is antenna 1 */
    int8_t rssi_dbm[SIM_MAX_ANTENNAS];
    struct sim_chip chip;
    struct sim_motion motion;
    struct sim_flags flags;
    struct sim_link link;
    /* Features of particular chips. Only models act on them; the control channel shows them. */
    bool eas;
    bool read_protected;
    uint16_t qt_control;
    uint8_t custom[16];
};

/* Matches the tags whose `bank` holds the first `bits` of `data` from `bit` on. With `bits` 0 it
 * matches every tag. For a 6B tag use SIM_USER. */
struct sim_mask {
    enum sim_bank bank;
    unsigned bit;
    unsigned bits;
    uint8_t data[64];
};

/* Data past the mask's room is cut off. */
struct sim_mask sim_mask_of(enum sim_bank bank, unsigned bit, unsigned bits, struct bytes data);
bool sim_tag_matches(const struct sim_tag *tag, const struct sim_mask *mask);

/* These bytes lie in the tag's memory, and change with it. */
struct bytes sim_tag_bank(const struct sim_tag *tag, enum sim_bank bank);
/* As long as the PC says. The UID of a 6B tag. */
struct bytes sim_tag_epc(const struct sim_tag *tag);
uint16_t sim_tag_pc(const struct sim_tag *tag);
uint16_t sim_tag_crc(const struct sim_tag *tag);

enum sim_exchange sim_tag_exchange(const struct sim_tag *tag);

/* Gen2 access. `password` is the one that the host gave: with zero the reader skips the Access
 * command, which leaves a tag that has a password in the open state. A missed Access looks
 * like a wrong password, since the tag is silent either way. Each word of a write can miss. */

/* SIM_ACCESS_OK if the password brings the tag to the secured state. */
enum sim_access sim_tag_secure(const struct sim_tag *tag, uint32_t password);
/* With `words` 0 it reads to the end of the bank. */
enum sim_access sim_tag_read(const struct sim_tag *tag, uint32_t password, enum sim_bank bank,
                             unsigned word, unsigned words, struct bytes *data);
enum sim_access sim_tag_write(struct sim_tag *tag, uint32_t password, enum sim_bank bank,
                              unsigned word, struct bytes data);
enum sim_access sim_tag_erase(struct sim_tag *tag, uint32_t password, enum sim_bank bank,
                              unsigned word, unsigned words);
/* Writes the EPC and the PC's length bits. */
enum sim_access sim_tag_write_epc(struct sim_tag *tag, uint32_t password, struct bytes epc);
enum sim_access sim_tag_lock(struct sim_tag *tag, uint32_t password, enum sim_area area,
                             enum sim_lock lock);
/* The same from the lock command's 20 bits, mask and action. */
enum sim_access sim_tag_lock_payload(struct sim_tag *tag, uint32_t password, uint32_t payload);
enum sim_access sim_tag_kill(struct sim_tag *tag, uint32_t kill_password);

/* ISO 18000-6B access, by the byte. The UID is locked. */
enum sim_access sim_6b_read(const struct sim_tag *tag, unsigned address, unsigned size,
                            struct bytes *data);
/* Stops at the first byte that fails, and says how many it wrote. */
enum sim_access sim_6b_write(struct sim_tag *tag, unsigned address, struct bytes data,
                             size_t *written);
/* SIM_MEMORY_LOCKED if the byte was locked already. */
enum sim_access sim_6b_lock(struct sim_tag *tag, unsigned address);
bool sim_6b_is_locked(const struct sim_tag *tag, unsigned address);

/* Polynomial 0x1021, high bit first, with no final inversion. */
uint16_t sim_crc_ccitt(uint16_t initial, struct bytes bytes);
