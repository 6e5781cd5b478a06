/* Setting and reading the region. */
#include "readers/r600/protocol.h"

static const struct a0_step_layout step_layout = {.size = 1, .unit_khz = 10};

enum status r600_check_region(const struct value *wanted, struct error *error) {
    return a0_check_region(step_layout, wanted, error);
}

/* Tag frames give a channel number, and in the custom region decoding it needs start and step. */
static struct a0_region remember_region(struct r600_state *state, struct bytes data) {
    struct a0_region region = a0_decode_region(step_layout, data);
    state->custom_step_khz = region.step_khz;
    state->custom_first_khz = region.code == A0_CUSTOM_REGION ? region.first_khz : 0;
    return region;
}

enum status r600_set_region(struct reader *reader, const struct value *wanted,
                            const struct value *current, struct error *error) {
    struct buffer data = {0};
    enum status status = a0_encode_region(step_layout, wanted, current, &data, error);
    if (!status)
        status = r600_command(reader, R600_SET_REGION, buffer_bytes(&data), R600_FLASH_MS, error);
    if (!status)
        remember_region(reader_state(reader), buffer_bytes(&data));
    buffer_free(&data);
    return status;
}

enum status r600_get_region(struct reader *reader, struct value *current, struct error *error) {
    struct bytes reply;
    if (r600_query(reader, R600_GET_REGION, 3, &reply, error))
        return error->code;
    a0_describe_region(remember_region(reader_state(reader), reply), current);
    return STATUS_OK;
}
