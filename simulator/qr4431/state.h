/* What the files of the qr4431 model share. */
#pragma once

#include "simulator/qr4431/model.h"

#define QR_SELECTS 5

enum sim_qr4431_code {
    QR_DONE = 0x0000,
    QR_BAD_CRC = 0x0100,
    QR_NO_TAG = 0x0300,
    QR_OVERRUN = 0x0403,
    QR_LOCKED = 0x0404,
    QR_TAG_LACKS_POWER = 0x040B,
    QR_TAG_FAILED = 0x0400,
    QR_WRONG_ANTENNA = 0x0500,
    QR_WRONG_PASSWORD = 0x0600,
    QR_WRONG_POWER = 0x0700,
    QR_NO_ANTENNA = 0x0800,
    QR_UNUSABLE = 0x1000,
    QR_LIST_FULL = 0x1100,
};

struct sim_qr4431_query {
    uint8_t power_dbm;
    uint8_t sel;
    uint8_t session;
    uint8_t target;
    uint8_t q;
    uint8_t antennas;
};

struct sim_qr4431 {
    uint8_t radio[4]; /* as command 08 gave them; kept in flash */
    struct sim_select selects[QR_SELECTS];
    size_t select_count;
    struct sim_qr4431_query query; /* of the latest command on tags */
    struct sim_qr4431_query inventory;
    uint8_t write_power_dbm;
    bool powered_down;
    struct sim_read waiting[8]; /* for the next inventory frame */
    size_t waiting_count;
};

/* The status byte is 00 if `succeeded`, else FF. */
void sim_qr4431_reply(struct sim_reader *reader, uint8_t type, bool succeeded, struct bytes middle,
                      int code);
/* Inventory, read, write, lock or kill. */
void sim_qr4431_run_tags(struct sim_reader *reader, uint8_t type, struct bytes data);
