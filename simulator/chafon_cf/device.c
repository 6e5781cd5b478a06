/* The reader's identity and its relays. */
#include "base/text.h"
#include "simulator/chafon_cf/state.h"

#include <stdlib.h>

#define VERSION_SIZE 32
#define SERIAL_SIZE 12
#define LONG_IDENTITY_SIZE (0xAC - 1)
#define RELAY_1 0x0077
#define RELAY_2 0x0078

enum {
    RELEASE = 1,
    CLOSE = 2
};

static void add_padded(struct buffer *out, const char *text, size_t size) {
    struct bytes bytes = bytes_of_text(text);
    for (size_t i = 0; i < size; i++)
        buffer_add_u8(out, i < bytes.size ? bytes.data[i] : 0);
}

static void add_serial(struct buffer *out, const char *prefix, unsigned index) {
    char *serial = text_format("%s%010u", prefix, 2601000001U + index);
    add_padded(out, serial, SERIAL_SIZE);
    free(serial);
}

static int get_identity(struct sim_chafon_cf_call *call) {
    struct buffer *out = &call->out;
    add_padded(out, "CF591 V1.0", VERSION_SIZE);
    add_padded(out, call->reader->firmware, VERSION_SIZE);
    add_serial(out, "CF", call->reader->index);
    add_padded(out, "UHF module V1.1", VERSION_SIZE);
    add_padded(out, "2.4", VERSION_SIZE);
    add_serial(out, "RM", call->reader->index);
    if (sim_chafon_cf_has_option(call->reader, "long_identity"))
        add_padded(out, "", LONG_IDENTITY_SIZE - out->size);
    return CHAFON_CF_OK;
}

static void release_relay_1(struct sim_reader *reader) {
    sim_set_output(reader, 1, false);
}

static void release_relay_2(struct sim_reader *reader) {
    sim_set_output(reader, 2, false);
}

static int set_relay(struct sim_chafon_cf_call *call) {
    uint8_t action = cursor_u8(&call->in);
    uint8_t seconds = cursor_u8(&call->in);
    if (action != RELEASE && action != CLOSE)
        return CHAFON_CF_BAD_PARAMETER;
    sim_action *release = call->code == RELAY_1 ? release_relay_1 : release_relay_2;
    sim_cancel(call->reader, release);
    sim_set_output(call->reader, call->code == RELAY_1 ? 1 : 2, action == CLOSE);
    if (action == CLOSE && seconds > 0)
        sim_after(call->reader, seconds * 1000, release);
    return CHAFON_CF_OK;
}

const struct sim_chafon_cf_command sim_chafon_cf_device_commands[] = {
    {0x0070, 0, get_identity},
    {RELAY_1, 2, set_relay},
    {RELAY_2, 2, set_relay},
    {0},
};
