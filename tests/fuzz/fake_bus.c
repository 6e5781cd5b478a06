#include "tests/fuzz/fake_bus.h"

#include "base/memory.h"
#include "base/text.h"
#include "tests/fuzz/fuzz.h"

#include <stdlib.h>

#define MAX_FRAMES_AN_ANSWER 5
#define START_MS 1000000
/* An LLRP reply has another type than its request, and the same id. */
#define LLRP_REPLY_AFTER 10u
#define LLRP_ID_AT 6
#define LLRP_KEEPALIVE_ACK 72

static int64_t now_ms;

int64_t __wrap_clock_mono_ms(void);
int __wrap_clock_timeout_ms(int64_t deadline_ms);
enum status __wrap_bus_receive(struct reader_bus *bus, int64_t deadline_ms, struct error *error);
enum status __wrap_bus_send(struct reader_bus *bus, struct bytes frame, uint32_t standing_password,
                            struct error *error);

void fake_bus_init(struct fake_bus *fake, struct bytes answers) {
    *fake = (struct fake_bus){.bus = {.port = "fake", .transport = CLOSED_TRANSPORT},
                              .answers = cursor_over(answers)};
    fake->bus.transport.scheme = PORT_TCP;
    /* An LLRP greeting, which the other drivers do not look for. */
    struct bus_opening *opening = &fake->bus.opening;
    opening->first_size = bytes_copy(opening->first_bytes, sizeof opening->first_bytes,
                                     BYTES(0x04, 0x3F, 0, 0, 0, 10, 0, 0, 0, 0));
    now_ms = START_MS;
}

int64_t __wrap_clock_mono_ms(void) {
    return now_ms;
}

int __wrap_clock_timeout_ms(int64_t deadline_ms) {
    return deadline_ms > now_ms ? (int)min_i64(deadline_ms - now_ms, INT32_MAX) : 0;
}

/* Moves the waiting bytes to a block of their exact size, so that a frame which is used after its
 * time, or read past its end, is caught. */
static void move_input(struct framer *framer) {
    framer_reserve(framer, 0);
    struct buffer *input = &framer->input;
    uint8_t *moved = memory_copy(input->data, input->size);
    free(input->data);
    *input = (struct buffer){moved, input->size, input->size};
}

enum status __wrap_bus_receive(struct reader_bus *bus, int64_t deadline_ms, struct error *error) {
    (void)error;
    REQUIRE(deadline_ms != NEVER);
    move_input(&bus->framer);
    if (bus->is_idle && deadline_ms > now_ms)
        now_ms = deadline_ms;
    bus->is_idle = true;
    return STATUS_OK;
}

/* It is the first byte in which requests of two codes differ. */
static uint8_t code_of_request(const struct driver *driver, struct bytes request) {
    void *state = driver_state_new(driver, NULL);
    struct buffer two = {0};
    driver->encode(state, 1, 1, NO_BYTES, &two);
    driver->encode(state, 1, 2, NO_BYTES, &two);
    size_t at = 0;
    while (two.data[at] == two.data[two.size / 2 + at])
        at++;
    buffer_free(&two);
    free(state);
    return request.data[at];
}

enum status __wrap_bus_send(struct reader_bus *bus, struct bytes frame, uint32_t standing_password,
                            struct error *error) {
    (void)standing_password;
    struct cursor *answers = &((struct fake_bus *)bus)->answers;
    const struct driver *driver = bus->readers->driver;
    bool is_llrp = text_equal(driver->name, "llrp");
    /* It is sent while a frame is in use, which an answer here would move. */
    if (is_llrp && code_of_request(driver, frame) == LLRP_KEEPALIVE_ACK)
        return STATUS_OK;
    if (!answers->rest.size)
        return error_set(error, STATUS_OFFLINE, "the link is lost");
    for (unsigned left = cursor_u8(answers) % (MAX_FRAMES_AN_ANSWER + 1); left > 0; left--) {
        struct buffer body = {0};
        if (cursor_u8(answers) % 2 == 0)
            buffer_add_u8(&body,
                          code_of_request(driver, frame) + (is_llrp ? LLRP_REPLY_AFTER : 0u));
        buffer_add_bytes(&body, take_piece(answers));
        size_t at = bus->framer.input.size;
        add_reply(driver, buffer_bytes(&body), &bus->framer.input);
        if (is_llrp)
            bytes_copy(bus->framer.input.data + at + LLRP_ID_AT, 4,
                       bytes_slice(frame, LLRP_ID_AT, 4));
        buffer_free(&body);
    }
    move_input(&bus->framer);
    now_ms++;
    bus->arrived = (struct stamp){now_ms, now_ms};
    bus->is_idle = false;
    return STATUS_OK;
}
