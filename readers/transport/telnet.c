/* FF begins a command, so a data byte of FF is sent twice.
 *
 *     FF FF                      one FF of data
 *     FF FB|FC|FD|FE option      WILL, WON'T, DO, DON'T
 *     FF FA option ... FF F0     a subnegotiation, in which FF is doubled too
 *     FF other                   a command of two bytes, which means nothing here
 *
 * A NUL after a carriage return is kept as data even if the server has not agreed to binary mode:
 * servers that do not answer that request do not add one either. */
#include "readers/transport/telnet.h"

#define IAC 0xFF
#define DONT 0xFE
#define DO 0xFD
#define WONT 0xFC
#define WILL 0xFB
#define SUBNEGOTIATION 0xFA
#define SUBNEGOTIATION_END 0xF0

#define OPTION_BINARY 0
#define OPTION_SUPPRESS_GO_AHEAD 3
#define OPTION_COM_PORT 44
#define LAST_OPTION 49
#define SERVER_ANSWER 100

enum parser_state {
    IN_DATA,
    AFTER_IAC,
    AFTER_VERB,
    IN_SUBNEGOTIATION,
    AFTER_IAC_IN_SUBNEGOTIATION,
};

static uint64_t bit_of(uint8_t option) {
    return option < 64 ? (uint64_t)1 << option : 0;
}

bool telnet_starts(struct bytes input) {
    return input.size >= 3 && input.data[0] == IAC && input.data[1] >= WILL &&
           input.data[1] <= DONT && input.data[2] <= LAST_OPTION;
}

void telnet_begin(struct telnet *telnet, bool uses_com_port, struct buffer *out) {
    telnet->uses_com_port = uses_com_port;
    telnet->ours.asked = telnet->theirs.asked = bit_of(OPTION_BINARY);
    buffer_add_bytes(out, BYTES(IAC, WILL, OPTION_BINARY, IAC, DO, OPTION_BINARY));
    if (uses_com_port) {
        telnet->ours.asked |= bit_of(OPTION_COM_PORT);
        buffer_add_bytes(out, BYTES(IAC, WILL, OPTION_COM_PORT));
    }
}

/* Only a request that changes something is answered, or two sides would answer each other for
 * ever. */
static void negotiate(struct telnet *telnet, uint8_t option, struct buffer *out) {
    bool is_ours = telnet->verb == DO || telnet->verb == DONT;
    bool enables = telnet->verb == DO || telnet->verb == WILL;
    struct telnet_options *side = is_ours ? &telnet->ours : &telnet->theirs;
    uint64_t bit = bit_of(option);
    bool was_enabled = side->enabled & bit;
    bool was_asked = side->asked & bit;
    bool agrees = enables && (option == OPTION_BINARY || option == OPTION_SUPPRESS_GO_AHEAD ||
                              (option == OPTION_COM_PORT && telnet->uses_com_port));
    side->asked &= ~bit;
    side->enabled = agrees ? side->enabled | bit : side->enabled & ~bit;
    if (was_asked || enables == was_enabled)
        return;
    uint8_t yes = is_ours ? WILL : DO;
    uint8_t no = is_ours ? WONT : DONT;
    buffer_add_bytes(out, BYTES(IAC, agrees ? yes : no, option));
}

static void add_to_subnegotiation(struct telnet *telnet, uint8_t byte) {
    if (telnet->subnegotiation_size < sizeof telnet->subnegotiation)
        telnet->subnegotiation[telnet->subnegotiation_size++] = byte;
    telnet->parser_state = IN_SUBNEGOTIATION;
}

static void end_subnegotiation(struct telnet *telnet) {
    struct cursor in =
        cursor_over((struct bytes){telnet->subnegotiation, telnet->subnegotiation_size});
    uint8_t option = cursor_u8(&in);
    uint8_t command = cursor_u8(&in);
    uint32_t baud = cursor_u32(&in);
    if (!in.overrun && option == OPTION_COM_PORT && command == SERVER_ANSWER + COM_PORT_BAUD) {
        telnet->baud = baud;
        telnet->baud_answers++;
    }
    telnet->parser_state = IN_DATA;
}

size_t telnet_decode(struct telnet *telnet, uint8_t *input, size_t size, struct buffer *out) {
    size_t kept = 0;
    for (size_t at = 0; at < size; at++) {
        uint8_t byte = input[at];
        switch ((enum parser_state)telnet->parser_state) {
        case IN_DATA:
            if (byte == IAC)
                telnet->parser_state = AFTER_IAC;
            else
                input[kept++] = byte;
            break;
        case AFTER_IAC:
            telnet->verb = byte;
            telnet->subnegotiation_size = 0;
            telnet->parser_state = byte == SUBNEGOTIATION         ? IN_SUBNEGOTIATION
                                   : byte >= WILL && byte <= DONT ? AFTER_VERB
                                                                  : IN_DATA;
            if (byte == IAC)
                input[kept++] = byte;
            break;
        case AFTER_VERB:
            negotiate(telnet, byte, out);
            telnet->parser_state = IN_DATA;
            break;
        case IN_SUBNEGOTIATION:
            if (byte == IAC)
                telnet->parser_state = AFTER_IAC_IN_SUBNEGOTIATION;
            else
                add_to_subnegotiation(telnet, byte);
            break;
        case AFTER_IAC_IN_SUBNEGOTIATION:
            if (byte == IAC)
                add_to_subnegotiation(telnet, byte);
            else
                end_subnegotiation(telnet);
            break;
        }
    }
    return kept;
}

enum telnet_answer telnet_com_port_answer(const struct telnet *telnet) {
    uint64_t bit = bit_of(OPTION_COM_PORT);
    if (telnet->ours.asked & bit)
        return TELNET_UNANSWERED;
    return telnet->ours.enabled & bit ? TELNET_AGREED : TELNET_REFUSED;
}

void telnet_add_data(struct buffer *out, struct bytes data) {
    for (size_t i = 0; i < data.size; i++) {
        buffer_add_u8(out, data.data[i]);
        if (data.data[i] == IAC)
            buffer_add_u8(out, IAC);
    }
}

void telnet_add_com_port(struct buffer *out, enum com_port_command command, uint32_t value) {
    struct bytes whole = BYTES((uint8_t)(value >> 24), (uint8_t)(value >> 16),
                               (uint8_t)(value >> 8), (uint8_t)value);
    buffer_add_bytes(out, BYTES(IAC, SUBNEGOTIATION, OPTION_COM_PORT, (uint8_t)command));
    telnet_add_data(out, bytes_slice(whole, command == COM_PORT_BAUD ? 0 : 3, whole.size));
    buffer_add_bytes(out, BYTES(IAC, SUBNEGOTIATION_END));
}
