#include "readers/mu/frequency.h"

static const struct a0_step_layout step_layout = {.size = 2, .unit_khz = 1};

enum status mu_get_frequencies(struct reader *reader, struct value *current, struct error *error) {
    struct bytes held;
    enum status status = mu_query(reader, MU_GET_REGION, 3, &held, error);
    if (status == STATUS_OK)
        a0_describe_region(a0_decode_region(step_layout, held), current);
    return status;
}

enum status mu_check_frequencies(const struct value *wanted, struct error *error) {
    return a0_check_region(step_layout, wanted, error);
}

enum status mu_set_frequencies(struct reader *reader, const struct value *wanted,
                               const struct value *current, struct error *error) {
    struct buffer data = {0};
    enum status status = a0_encode_region(step_layout, wanted, current, &data, error);
    if (status == STATUS_OK)
        status = mu_command(reader, MU_SET_REGION, buffer_bytes(&data), error);
    buffer_free(&data);
    return status;
}
