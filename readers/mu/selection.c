#include "readers/mu/selection.h"

#define MATCHING_TO_A 0 /* Select actions; the other tags get the other flag */
#define MATCHING_TO_B 4
#define MATCH_ON 0
#define MATCH_OFF 1

/* Sets, and checks that the getter's answer starts with the same bytes. */
static enum status set_and_confirm(struct reader *reader, uint8_t setter, uint8_t getter,
                                   struct bytes data, struct error *error) {
    struct bytes reported;
    enum status status = mu_command(reader, setter, data, error);
    if (status == STATUS_OK)
        status = mu_query(reader, getter, 1, &reported, error);
    if (status == STATUS_OK && !bytes_start_with(reported, data))
        return error_set(error, STATUS_READER_ERROR, "the reader did not keep the selection");
    return status;
}

/* The manual gives no way to query on SL. So the Select gives matching tags the inventoried flag
 * that the reader asks for in its session, and the other tags the opposite one. */
enum status mu_set_mask(struct reader *reader, const struct tag_mask *mask, struct error *error) {
    struct bytes query;
    enum status status = mu_query(reader, MU_GET_SESSION, 2, &query, error);
    if (status != STATUS_OK)
        return status;
    unsigned action = query.data[1] ? MATCHING_TO_B : MATCHING_TO_A;
    struct buffer data = {0};
    buffer_add_u8(&data, true);
    buffer_add_u8(&data, (query.data[0] & 3u) << 5 | action << 2 | mask->bank);
    buffer_add_big(&data, mask->bit, 4);
    buffer_add_u8(&data, mask->bits);
    buffer_add_u8(&data, false); /* no truncation */
    buffer_add_bytes(&data, mask->data);
    status = set_and_confirm(reader, MU_SET_SELECT, MU_GET_SELECT, buffer_bytes(&data), error);
    buffer_free(&data);
    return status;
}

/* Sends back what the reader holds, disabled, since no empty form of the command is documented. */
enum status mu_clear_mask(struct reader *reader, struct error *error) {
    struct bytes reported;
    enum status status = mu_query(reader, MU_GET_SELECT, 1, &reported, error);
    if (status != STATUS_OK || reported.data[0] == 0)
        return status;
    struct buffer data = {0};
    buffer_add_bytes(&data, reported);
    data.data[0] = false;
    status = mu_command(reader, MU_SET_SELECT, buffer_bytes(&data), error);
    buffer_free(&data);
    return status;
}

enum status mu_force_clear_mask(struct reader *reader, struct error *error) {
    enum status status = mu_clear_mask(reader, error);
    if (status != STATUS_TIMEOUT)
        return status;
    return mu_command(reader, MU_SET_SELECT,
                      BYTES(false, BANK_EPC, 0, 0, 0, EPC_FIRST_BIT, 0, false), error);
}

enum status mu_match_epc(struct reader *reader, struct bytes epc, struct error *error) {
    if (epc.size == 0)
        return mu_command(reader, MU_SET_MATCH, BYTES(MATCH_OFF, 0), error);
    struct buffer data = {0};
    buffer_add_bytes(&data, BYTES(MATCH_ON, (uint8_t)epc.size));
    buffer_add_bytes(&data, epc);
    enum status status =
        set_and_confirm(reader, MU_SET_MATCH, MU_GET_MATCH, buffer_bytes(&data), error);
    buffer_free(&data);
    return status;
}
