#include "readers/transport/rfc2217.h"

#include "base/clock.h"
#include "readers/transport/tcp.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>

#define ANSWER_MS 3000
#define NO_PARITY 1
#define ONE_STOP_BIT 1
#define NO_FLOW_CONTROL 1
#define RTS_ON 11
#define RTS_OFF 12
/* A server may tell the rate that its clock really gives. */
#define BAUD_TOLERANCE_PERCENT 2

/* Adds at most one byte of data to `data`, so that none is taken from behind an answer.
 * STATUS_TIMEOUT at the deadline. */
static enum status receive_byte(struct transport *transport, int cancel_fd, int64_t deadline_ms,
                                struct buffer *data, struct error *error) {
    bool is_ready = tcp_await(transport->fd, POLLIN, cancel_fd, clock_timeout_ms(deadline_ms));
    if (!is_ready && errno == ECANCELED)
        return error_set(error, STATUS_OFFLINE, "connecting was interrupted");
    if (!is_ready || clock_mono_ms() > deadline_ms + ANSWER_MS)
        return error->code = STATUS_TIMEOUT;
    size_t size = 0;
    enum status status = tcp_read(transport, buffer_reserve(data, 1), 1, &size, error);
    data->size += size;
    return status;
}

/* Sends the commands with one for the baud rate behind them, and frees them. */
static enum status send_with_baud(struct transport *transport, struct buffer *commands, int baud,
                                  int cancel_fd, struct buffer *data, struct error *error) {
    const struct telnet *telnet = &transport->telnet;
    unsigned answers_before = telnet->baud_answers;
    telnet_add_com_port(commands, COM_PORT_BAUD, (uint32_t)baud);
    enum status status = transport_write_raw(transport, buffer_bytes(commands), error);
    buffer_free(commands);
    int64_t deadline_ms = clock_mono_ms() + ANSWER_MS;
    while (!status && telnet->baud_answers == answers_before)
        status = receive_byte(transport, cancel_fd, deadline_ms, data, error);
    if (status == STATUS_TIMEOUT)
        return error_set(error, STATUS_OFFLINE, "the serial server does not confirm %d baud", baud);
    if (status)
        return status;
    if (llabs((int64_t)telnet->baud - baud) * 100 > (int64_t)baud * BAUD_TOLERANCE_PERCENT)
        return error_set(error, STATUS_OFFLINE,
                         "the serial server was asked for %d baud and runs at %u; give `baud` as "
                         "one that it and the reader have",
                         baud, (unsigned)telnet->baud);
    transport->baud = baud;
    return STATUS_OK;
}

enum status rfc2217_set_baud(struct transport *transport, int baud, struct error *error) {
    transport->unread.size = 0;
    struct buffer dropped = {0};
    enum status status = send_with_baud(transport, &(struct buffer){0}, baud, -1, &dropped, error);
    buffer_free(&dropped);
    return status;
}

enum status rfc2217_open(struct transport *transport, const struct transport_request *request,
                         struct error *error) {
    if (tcp_open(transport, request, error))
        return error->code;
    struct buffer commands = {0};
    transport->is_telnet = true;
    telnet_begin(&transport->telnet, true, &commands);
    enum status status = transport_write_raw(transport, buffer_bytes(&commands), error);
    buffer_free(&commands);

    /* The server may be at the right rate already, so what the reader sends meanwhile is kept. */
    int64_t deadline_ms = clock_mono_ms() + ANSWER_MS;
    while (!status && telnet_com_port_answer(&transport->telnet) == TELNET_UNANSWERED)
        status =
            receive_byte(transport, request->cancel_fd, deadline_ms, &transport->unread, error);
    if (status == STATUS_OFFLINE)
        return status;
    if (telnet_com_port_answer(&transport->telnet) != TELNET_AGREED)
        return error_set(error, STATUS_OFFLINE,
                         "%s %s RFC 2217; turn that on in the serial server, or set it to raw TCP "
                         "and write tcp%s",
                         request->port, status ? "does not answer" : "speaks telnet and refuses",
                         strstr(request->port, "://"));

    telnet_add_com_port(&commands, COM_PORT_DATA_BITS, 8);
    telnet_add_com_port(&commands, COM_PORT_PARITY, NO_PARITY);
    telnet_add_com_port(&commands, COM_PORT_STOP_BITS, ONE_STOP_BIT);
    telnet_add_com_port(&commands, COM_PORT_CONTROL, NO_FLOW_CONTROL);
    telnet_add_com_port(&commands, COM_PORT_CONTROL, request->rts ? RTS_ON : RTS_OFF);
    return send_with_baud(transport, &commands, request->baud, request->cancel_fd,
                          &transport->unread, error);
}
