/* What a network driver needs of the core: long frames, 16-bit codes, replies matched by id,
 * keepalives, no serial port, and a connection that the reader opened. The protocol here is made
 * up:
 *
 *     code(2) | size of the whole frame(4) | id(1) | data
 *
 * A reply has the request's id, and its code plus 10. */
#include "unit.h"

#include "base/file.h"
#include "config/json.h"
#include "readers/core/bus.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

#define HEAD_BYTES 7
#define REQUEST 0x3F0
#define REPLY (REQUEST + 10)
#define KEEPALIVE 62
#define KEEPALIVE_ANSWER 72
#define PATIENCE_MS 30000

static void add_frame(struct buffer *out, unsigned code, uint8_t id, struct bytes data) {
    buffer_add_big(out, code, 2);
    buffer_add_big(out, HEAD_BYTES + data.size, 4);
    buffer_add_u8(out, id);
    buffer_add_bytes(out, data);
}

static enum scan scan(void *state, struct bytes input, struct frame *frame) {
    (void)state;
    struct cursor cursor = cursor_over(input);
    uint16_t code = cursor_u16(&cursor);
    uint32_t size = cursor_u32(&cursor);
    if (cursor.overrun || input.size < size)
        return SCAN_NEED_MORE;
    *frame = (struct frame){bytes_slice(input, 0, size), NO_ADDRESS, code,
                            bytes_slice(input, HEAD_BYTES, size - HEAD_BYTES)};
    return size >= HEAD_BYTES ? SCAN_FRAME : SCAN_NOT_FRAME;
}

static void encode(void *last_id, int address, uint16_t code, struct bytes data,
                   struct buffer *out) {
    (void)address;
    add_frame(out, code, ++*(uint8_t *)last_id, data);
}

static enum frame_use decode(void *state, const struct frame *frame, const struct sink *sink) {
    (void)state;
    (void)sink;
    return frame->code == KEEPALIVE ? FRAME_CONSUMED : FRAME_REPLY;
}

static bool answers(const void *last_id, uint16_t code, const struct frame *frame) {
    return frame->code == code + 10 && frame->bytes.data[6] == *(const uint8_t *)last_id;
}

static void acknowledge(const void *state, const struct frame *frame, struct buffer *out) {
    (void)state;
    if (frame->code == KEEPALIVE)
        add_frame(out, KEEPALIVE_ANSWER, frame->bytes.data[6], NO_BYTES);
}

static enum status accept_plan(const struct inventory_plan *plan, struct error *error) {
    (void)plan;
    (void)error;
    return STATUS_OK;
}

static const struct driver network_driver = {
    .name = "network",
    .transports = TRANSPORT_TCP,
    .abilities = DRIVER_ANSWERS_WHILE_STREAMING,
    .state_size = 1,
    .scan = scan,
    .encode = encode,
    .decode = decode,
    .answers = answers,
    .acknowledge = acknowledge,
    .max_frame_bytes = 1 << 20,
    .modes = 1 << MODE_POLL | 1 << MODE_STREAM,
    .automatic = MODE_STREAM,
    .check_plan = accept_plan,
    .input_pins = 1 << 1,
};

static struct value *block_of(const char *text) {
    struct error error;
    struct value *block = json_parse_message(bytes_of_text(text), SIZE_MAX, &error);
    assert_int_equal(param_check(reader_keys, block, "", &error), STATUS_OK);
    return block;
}

static struct reader_config *config_of(const char *text, struct error *error) {
    struct value *block = block_of(text);
    struct reader_config *config = reader_config_new("door", block, &network_driver, error);
    value_free(block);
    return config;
}

static void expect_bytes(int fd, struct bytes expected) {
    uint8_t got[32];
    assert_int_equal(poll(&(struct pollfd){fd, POLLIN, 0}, 1, PATIENCE_MS), 1);
    assert_int_equal(recv(fd, got, expected.size, MSG_WAITALL), expected.size);
    assert_memory_equal(got, expected.data, expected.size);
}

static void a_long_reply_is_matched_by_its_id_while_a_keepalive_is_answered(void **unused) {
    (void)unused;
    static const uint8_t long_data[20000];
    struct error error;
    struct reader_config *config = config_of("{\"port\": \"tcp://127.0.0.1:1\"}", &error);
    struct reader_bus bus;
    struct reader reader;
    int ends[2];
    assert_int_equal(socketpair(AF_UNIX, SOCK_STREAM, 0, ends), 0);
    assert_true(bus_init(&bus, config->port, NULL));
    fcntl(ends[0], F_SETFL, O_NONBLOCK);
    bus_accept(&bus, (struct transport){.fd = ends[0], .scheme = PORT_LISTEN});
    reader_init(&reader, &bus, config, &(struct reader_owner){0});
    bus.readers = &reader;
    reader_use_driver(&reader, &network_driver);

    assert_int_equal(reader_send(&reader, REQUEST, NO_BYTES, &error), STATUS_OK);
    expect_bytes(ends[1], BYTES(0x03, 0xF0, 0, 0, 0, 7, 1));
    struct buffer sent = {0};
    add_frame(&sent, REPLY, 0, BYTES(0xEE));
    add_frame(&sent, KEEPALIVE, 9, NO_BYTES);
    add_frame(&sent, REPLY, 1, (struct bytes){long_data, sizeof long_data});
    assert_true(file_write_all(ends[1], buffer_bytes(&sent)));
    struct frame reply;
    assert_int_equal(reader_await(&reader, REQUEST, PATIENCE_MS, &reply, &error), STATUS_OK);
    assert_int_equal(reply.code, REPLY);
    assert_int_equal(reply.data.size, sizeof long_data);
    assert_int_equal(reader.frame_counts.junk_bytes, 0);
    expect_bytes(ends[1], BYTES(0, KEEPALIVE_ANSWER, 0, 0, 0, 7, 9));

    buffer_free(&sent);
    close(ends[1]);
    reader_free(&reader);
    bus_free(&bus);
    reader_config_free(config);
}

static void a_network_driver_refuses_a_serial_port(void **unused) {
    (void)unused;
    struct error error;
    assert_null(config_of("{\"port\": \"/dev/null\"}", &error));
    assert_string_equal(
        error.message,
        "readers.door.port: a network reader needs tcp://host:port or listen://address:port");
}

static void a_driver_that_reads_pins_in_a_stream_may_stream_with_a_trigger(void **unused) {
    (void)unused;
    struct error error;
    struct reader_config *config = config_of(
        "{\"port\": \"tcp://127.0.0.1:1\", \"inventory\": {\"trigger\": {\"pin\": 1}}}", &error);
    struct driver driver = network_driver;
    struct inventory_plan plan;
    assert_int_equal(reader_config_plan(config, &driver, NULL, false, &plan, &error), STATUS_OK);
    assert_int_equal(plan.mode, MODE_STREAM);
    driver.abilities = 0;
    assert_int_equal(reader_config_plan(config, &driver, NULL, false, &plan, &error), STATUS_OK);
    assert_int_equal(plan.mode, MODE_POLL);
    reader_config_free(config);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_long_reply_is_matched_by_its_id_while_a_keepalive_is_answered),
        cmocka_unit_test(a_network_driver_refuses_a_serial_port),
        cmocka_unit_test(a_driver_that_reads_pins_in_a_stream_may_stream_with_a_trigger),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
