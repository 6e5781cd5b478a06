#include "readers/mu/region.h"

static const struct a0_step_layout step_layout = {.size = 2, .unit_khz = 1};

enum status mu_get_region(struct reader *reader, struct value *current, struct error *error) {
    struct bytes reported;
    enum status status = mu_query(reader, MU_GET_REGION, 3, &reported, error);
    if (status == STATUS_OK)
        a0_describe_region(a0_decode_region(step_layout, reported), current);
    return status;
}

enum status mu_check_region(const struct value *wanted, struct error *error) {
    return a0_check_region(step_layout, wanted, error);
}

enum status mu_set_region(struct reader *reader, const struct value *wanted,
                          const struct value *current, struct error *error) {
    struct buffer data = {0};
    enum status status = a0_encode_region(step_layout, wanted, current, &data, error);
    if (status == STATUS_OK)
        status = mu_command(reader, MU_SET_REGION, buffer_bytes(&data), error);
    buffer_free(&data);
    return status;
}
