/* One vendor frame, and what a driver says about the bytes in front of it. */
#pragma once

#include "base/bytes.h"

#define NO_ADDRESS (-1)
/* Enough for any serial protocol. */
#define SHORT_FRAME_BYTES 4096

struct frame {
    struct bytes bytes; /* all of it */
    int address;        /* or NO_ADDRESS */
    uint16_t code;
    struct bytes data; /* between the code and the check, with any status bytes */
};

enum scan {
    SCAN_FRAME,     /* a whole frame with a good check starts at the first byte */
    SCAN_NEED_MORE, /* one may start here; the framer skips a byte if the bus goes idle */
    SCAN_NOT_FRAME, /* skip a byte */
    SCAN_DAMAGED,   /* skip a byte, and count a bad frame */
};

enum frame_use {
    FRAME_REPLY,     /* offer it to whoever awaits a reply, even if it held tags too */
    FRAME_CONSUMED,  /* only tags, events or a sign of life */
    FRAME_MALFORMED, /* its check is good, and its layout not one that the driver knows */
};
