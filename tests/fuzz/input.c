/* Ways to read a fuzzer's bytes. */
#include "tests/fuzz/fuzz.h"

#include "base/memory.h"
#include "base/text.h"
#include "readers/core/checksum.h"
#include "readers/core/framer.h"
#include "readers/mercury/protocol.h"

#include <stdlib.h>

struct bytes take_piece(struct cursor *input) {
    size_t size = cursor_u8(input);
    return cursor_take(input, size < input->rest.size ? size : input->rest.size);
}

struct bytes take_section(struct cursor *input) {
    size_t size = 0;
    while (size < input->rest.size && input->rest.data[size])
        size++;
    return bytes_slice(cursor_take(input, size + (size < input->rest.size)), 0, size);
}

static void add_rf1y_reply(uint8_t code, struct bytes data, struct buffer *out) {
    uint8_t length = (uint8_t)(data.size - 1);
    buffer_add_bytes(out, BYTES(0xBB, 0xDD, length, code));
    buffer_add_bytes(out, data);
    buffer_add_bytes(out, BYTES((uint8_t)(length ^ code ^ checksum_xor(data)), 0x0D));
}

/* Code 22 is a notice. It gets the tag's CRC, which a fuzzer would seldom find. */
static void add_m100_reply(uint8_t code, struct bytes data, struct buffer *out) {
    bool is_notice = code == 0x22;
    size_t start = out->size;
    buffer_add_bytes(out, BYTES(0xBB, is_notice ? 2 : 1, code));
    buffer_add_big(out, data.size + (is_notice ? 2 : 0), 2);
    buffer_add_bytes(out, data);
    if (is_notice)
        buffer_add_big(out, checksum_gen2(bytes_slice(data, 1, SIZE_MAX)), 2);
    buffer_add_u8(out, checksum_sum(bytes_slice(buffer_bytes(out), start + 1, SIZE_MAX)));
    buffer_add_u8(out, 0x7E);
}

static void add_mercury_reply(uint8_t code, struct bytes data, struct buffer *out) {
    size_t start = out->size;
    buffer_add_bytes(out, BYTES(0xFF, (uint8_t)(data.size - 2), code));
    buffer_add_bytes(out, data);
    buffer_add_big(out, mercury_crc(bytes_slice(buffer_bytes(out), start + 1, SIZE_MAX)), 2);
}

static void add_swct_reply(uint8_t code, struct bytes data, struct buffer *out) {
    size_t start = out->size;
    buffer_add_bytes(out, BYTES('C', 'T'));
    buffer_add_big(out, data.size + 3, 2);
    buffer_add_bytes(out, BYTES(1, code));
    buffer_add_bytes(out, data);
    buffer_add_u8(out, 0x100U - checksum_sum(bytes_slice(buffer_bytes(out), start, SIZE_MAX)));
}

/* The protocols whose replies are not framed like their requests. */
static const struct {
    const char *driver;
    void (*add)(uint8_t code, struct bytes data, struct buffer *out);
} reply_framings[] = {
    {"rf1y", add_rf1y_reply},
    {"m100", add_m100_reply},
    {"mercury", add_mercury_reply},
    {"swct", add_swct_reply},
};

void add_reply(const struct driver *driver, struct bytes body, struct buffer *out) {
    struct cursor cursor = cursor_over(body);
    uint8_t code = cursor_u8(&cursor);
    struct bytes data = bytes_slice(cursor.rest, 0, driver->max_data_bytes);
    for (size_t i = 0; i < COUNT_OF(reply_framings); i++) {
        if (text_equal(driver->name, reply_framings[i].driver)) {
            reply_framings[i].add(code, data, out);
            return;
        }
    }
    void *state = driver_state_new(driver, NULL);
    driver->encode(state, 1, code, data, out);
    free(state);
}
