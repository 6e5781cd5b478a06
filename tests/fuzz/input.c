/* Ways to read a fuzzer's bytes. */
#include "tests/fuzz/fuzz.h"

#include "base/text.h"
#include "readers/core/checksum.h"
#include "readers/core/framer.h"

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

/* The one protocol whose replies are not framed like its requests. */
static void add_rf1y_reply(uint8_t code, struct bytes data, struct buffer *out) {
    uint8_t length = (uint8_t)(data.size - 1);
    buffer_add_bytes(out, BYTES(0xBB, 0xDD, length, code));
    buffer_add_bytes(out, data);
    buffer_add_bytes(out, BYTES((uint8_t)(length ^ code ^ checksum_xor(data)), 0x0D));
}

void add_reply(const struct driver *driver, struct bytes body, struct buffer *out) {
    struct cursor cursor = cursor_over(body);
    uint8_t code = cursor_u8(&cursor);
    struct bytes data = bytes_slice(cursor.rest, 0, driver->max_data_bytes);
    if (text_equal(driver->name, "rf1y")) {
        add_rf1y_reply(code, data, out);
        return;
    }
    void *state = driver_state_new(driver, NULL);
    driver->encode(state, 1, code, data, out);
    free(state);
}
