/* The telnet decoder. The input is a byte that seeds the chunking, and what a server sends. */
#include "tests/fuzz/fuzz.h"

#include "base/memory.h"
#include "readers/transport/telnet.h"

#include <stdlib.h>

struct session {
    struct telnet telnet;
    struct buffer data;
    struct buffer answers;
};

/* Each chunk is a block of its exact size, so that an access past it is caught. */
static struct session receive(struct bytes stream, size_t chunk_size, bool uses_com_port) {
    struct session session = {0};
    telnet_begin(&session.telnet, uses_com_port, &session.answers);
    session.answers.size = 0;
    for (size_t at = 0; at < stream.size; at += chunk_size) {
        struct bytes chunk = bytes_slice(stream, at, chunk_size);
        uint8_t *copy = memory_resize(memory_copy(chunk.data, chunk.size), chunk.size, 1);
        size_t size = telnet_decode(&session.telnet, copy, chunk.size, &session.answers);
        REQUIRE(size <= chunk.size);
        buffer_add(&session.data, copy, size);
        free(copy);
    }
    return session;
}

static void session_free(struct session *session) {
    buffer_free(&session->data);
    buffer_free(&session->answers);
}

void fuzz_telnet(struct bytes input) {
    struct cursor cursor = cursor_over(input);
    uint8_t seed = cursor_u8(&cursor);
    size_t chunk_size = 1u + seed / 2 % 16;
    struct bytes stream = cursor.rest;
    struct session whole = receive(stream, SIZE_MAX / 2, seed % 2);
    struct session chunked = receive(stream, chunk_size, seed % 2);
    REQUIRE(bytes_equal(buffer_bytes(&whole.data), buffer_bytes(&chunked.data)));
    REQUIRE(bytes_equal(buffer_bytes(&whole.answers), buffer_bytes(&chunked.answers)));
    REQUIRE(whole.telnet.baud == chunked.telnet.baud);
    REQUIRE(whole.data.size + whole.answers.size <= stream.size);
    REQUIRE(seed % 2 || telnet_com_port_answer(&whole.telnet) != TELNET_AGREED);

    /* Any bytes come through as data, also behind a command whose value holds FF. */
    struct buffer sent = {0};
    telnet_add_com_port(&sent, COM_PORT_BAUD, cursor_u32(&cursor));
    telnet_add_data(&sent, stream);
    struct session far_end = receive(buffer_bytes(&sent), chunk_size, true);
    REQUIRE(bytes_equal(buffer_bytes(&far_end.data), stream) && !far_end.answers.size);

    session_free(&far_end);
    buffer_free(&sent);
    session_free(&chunked);
    session_free(&whole);
}
