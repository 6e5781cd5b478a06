/* Reading and writing LLRP's parameters. All numbers are big-endian.
 *
 *     TLV      type (2, under 0x400) | size with these four bytes (2) | fields | parameters
 *     TV       0x80 + type (1) | a value whose size the type fixes
 *     custom   a TLV of type 1023 whose fields begin with vendor (4) | subtype (4) */
#pragma once

#include "base/buffer.h"

enum llrp_parameter_type {
    LLRP_ANTENNA_ID = 1,
    LLRP_FIRST_SEEN_UTC = 2,
    LLRP_LAST_SEEN_UTC = 4,
    LLRP_PEAK_RSSI = 6,
    LLRP_CHANNEL_INDEX = 7,
    LLRP_TAG_SEEN_COUNT = 8,
    LLRP_ROSPEC_ID = 9,
    LLRP_PC = 12,
    LLRP_EPC_96 = 13,

    LLRP_GENERAL_CAPABILITIES = 137,
    LLRP_GPIO_CAPABILITIES = 141,
    LLRP_PROTOCOL_CAPABILITIES = 142,
    LLRP_REGULATORY_CAPABILITIES = 143,
    LLRP_BAND_CAPABILITIES = 144,
    LLRP_POWER_LEVEL = 145,
    LLRP_FREQUENCY_INFORMATION = 146,
    LLRP_HOP_TABLE = 147,
    LLRP_FIXED_FREQUENCIES = 148,
    LLRP_ROSPEC = 177,
    LLRP_RO_BOUNDARY = 178,
    LLRP_ROSPEC_START_TRIGGER = 179,
    LLRP_ROSPEC_STOP_TRIGGER = 182,
    LLRP_AISPEC = 183,
    LLRP_AISPEC_STOP_TRIGGER = 184,
    LLRP_TAG_OBSERVATION_TRIGGER = 185,
    LLRP_INVENTORY_SPEC = 186,
    LLRP_ACCESS_SPEC = 207,
    LLRP_ACCESS_STOP_TRIGGER = 208,
    LLRP_ACCESS_COMMAND = 209,
    LLRP_IDENTIFICATION = 218,
    LLRP_GPO_STATE = 219,
    LLRP_KEEPALIVE_SPEC = 220,
    LLRP_ANTENNA_PROPERTIES = 221,
    LLRP_ANTENNA_CONFIGURATION = 222,
    LLRP_TRANSMITTER = 224,
    LLRP_GPI_STATE = 225,
    LLRP_HOLDING = 226,
    LLRP_RO_REPORT_SPEC = 237,
    LLRP_REPORT_CONTENT = 238,
    LLRP_ACCESS_REPORT_SPEC = 239,
    LLRP_TAG_REPORT = 240,
    LLRP_EPC_DATA = 241,
    LLRP_NOTIFICATION_SPEC = 244,
    LLRP_NOTIFICATION_STATE = 245,
    LLRP_EVENTS = 246,
    LLRP_GPI_EVENT = 248,
    LLRP_ROSPEC_EVENT = 249,
    LLRP_BUFFER_WARNING_EVENT = 250,
    LLRP_OVERFLOW_EVENT = 251,
    LLRP_EXCEPTION_EVENT = 252,
    LLRP_ANTENNA_EVENT = 255,
    LLRP_CONNECTION_EVENT = 256,
    LLRP_STATUS = 287,
    LLRP_MODE_TABLE = 328,
    LLRP_MODE = 329,
    LLRP_INVENTORY_COMMAND = 330,
    LLRP_FILTER = 331,
    LLRP_FILTER_MASK = 332,
    LLRP_STATE_AWARE_FILTER_ACTION = 333,
    LLRP_FILTER_ACTION = 334,
    LLRP_RF_CONTROL = 335,
    LLRP_SINGULATION = 336,
    LLRP_STATE_AWARE_SINGULATION = 337,
    LLRP_TAG_SPEC = 338,
    LLRP_TARGET_TAG = 339,
    LLRP_READ = 341,
    LLRP_WRITE = 342,
    LLRP_KILL = 343,
    LLRP_LOCK = 344,
    LLRP_LOCK_PAYLOAD = 345,
    LLRP_EPC_MEMORY_SELECTOR = 348,
    LLRP_READ_RESULT = 349,
    LLRP_WRITE_RESULT = 350,
    LLRP_KILL_RESULT = 351,
    LLRP_LOCK_RESULT = 352,
    LLRP_CUSTOM = 1023,
};

struct llrp_parameter {
    unsigned type;
    uint32_t vendor; /* 0 unless it is custom */
    uint32_t subtype;
    struct cursor body; /* its fields, and once they are read its parameters */
    struct bytes whole;
};

/* Takes the next parameter. False at the end, and also at one that cannot be stepped over, which
 * sets `overrun`: it is longer than its parent, or a TV of an unknown type. */
bool llrp_next(struct cursor *parent, struct llrp_parameter *parameter);
/* The first of that type. */
bool llrp_find(struct cursor parent, unsigned type, struct llrp_parameter *parameter);
bool llrp_is_custom(const struct llrp_parameter *parameter, uint32_t vendor, uint32_t subtype);
/* Reads a field of text, and keeps what is printable ASCII of it. */
void llrp_take_text(struct cursor *fields, char *out, size_t out_size);

/* Each returns what llrp_end() needs, which follows the fields and parameters. */
size_t llrp_begin(struct buffer *out, unsigned type);
size_t llrp_begin_custom(struct buffer *out, uint32_t vendor, uint32_t subtype);
void llrp_end(struct buffer *out, size_t begun_at);
/* A whole parameter. */
void llrp_add(struct buffer *out, unsigned type, struct bytes fields);
void llrp_add_custom(struct buffer *out, uint32_t vendor, uint32_t subtype, struct bytes fields);

/* For BYTES(). */
#define U16(value) (uint8_t)((value) >> 8), (uint8_t)(value)
#define U32(value) U16((uint32_t)(value) >> 16), U16(value)
