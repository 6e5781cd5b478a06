/* Telnet (RFC 854) as a serial server speaks it, with the COM port option of RFC 2217. It does no
 * I/O: what is to be sent is added to a buffer. */
#pragma once

#include "base/buffer.h"

/* The client's commands. The server answers each with its number plus 100. */
enum com_port_command {
    COM_PORT_BAUD = 1,
    COM_PORT_DATA_BITS = 2,
    COM_PORT_PARITY = 3,
    COM_PORT_STOP_BITS = 4,
    COM_PORT_CONTROL = 5,
};

enum telnet_answer {
    TELNET_UNANSWERED,
    TELNET_AGREED,
    TELNET_REFUSED,
};

/* The options that one side performs, a bit for each. */
struct telnet_options {
    uint64_t enabled;
    uint64_t asked; /* by us, with no answer yet */
};

/* Starts zeroed. */
struct telnet {
    uint8_t parser_state;
    uint8_t verb;
    uint8_t subnegotiation[6]; /* its first bytes */
    size_t subnegotiation_size;
    bool uses_com_port;
    struct telnet_options ours;
    struct telnet_options theirs;
    uint32_t baud;         /* as the server last told it */
    unsigned baud_answers; /* how often it has */
};

/* Whether these bytes begin with the negotiation of an option. */
bool telnet_starts(struct bytes input);
/* Asks for binary mode both ways, and for the COM port option if that is to be used. */
void telnet_begin(struct telnet *telnet, bool uses_com_port, struct buffer *out);
/* Removes the commands from what was received, in place, and returns the size of the data that is
 * left. A command may be split over any number of calls. */
size_t telnet_decode(struct telnet *telnet, uint8_t *input, size_t size, struct buffer *out);
enum telnet_answer telnet_com_port_answer(const struct telnet *telnet);

void telnet_add_data(struct buffer *out, struct bytes data);
void telnet_add_com_port(struct buffer *out, enum com_port_command command, uint32_t value);
