/* The option byte and the select fields, which searches and access commands share.
 *
 * The module sends Gen2 Selects, and then queries in the configured Gen2 session and target.
 * Without the 88 prefix there is one Select, on SL. With it each mask is followed by a target, an
 * action, and the option byte of the next mask or 00. */
#include "base/memory.h"
#include "simulator/mercury/state.h"

#define EPC_BIT 0x20

enum sim_mercury_select_form {
    NO_SELECT,
    ON_EPC,
    ON_TID,
    ON_USER,
    ON_EPC_BANK,
    PASSWORD_ONLY,
};

/* For each action, the one that swaps what happens to matching tags and to the others. */
static const uint8_t inverse_actions[8] = {4, 6, 5, 7, 0, 2, 1, 3};

int sim_mercury_take_option(struct cursor *data, struct sim_mercury_selection *selection) {
    selection->option = cursor_u8(data);
    selection->has_prefix = selection->option == MERCURY_MULTI_SELECT;
    if (selection->has_prefix)
        selection->option = cursor_u8(data);
    if (data->overrun)
        return MERCURY_WRONG_LENGTH;
    return selection->option & 0xC0 ? MERCURY_BAD_VALUE : MERCURY_OK;
}

void sim_mercury_add_option(struct buffer *reply, const struct sim_mercury_selection *selection) {
    if (selection->has_prefix)
        buffer_add_u8(reply, MERCURY_MULTI_SELECT);
    buffer_add_u8(reply, selection->option);
}

int sim_mercury_take_selects(struct cursor *data, struct sim_mercury_selection *selection,
                             bool has_password) {
    uint8_t option = selection->option;
    if (has_password && option & MERCURY_SELECT_FORM)
        selection->password = cursor_u32(data);
    while (option & MERCURY_SELECT_FORM) {
        unsigned form = option & MERCURY_SELECT_FORM;
        if (form > PASSWORD_ONLY || (form == ON_EPC && selection->has_prefix) ||
            selection->count == COUNT_OF(selection->selects))
            return MERCURY_BAD_VALUE;
        struct sim_select select = {.flag = SIM_FLAG_SL};
        if (form != PASSWORD_ONLY) {
            enum sim_bank bank = form == ON_TID ? SIM_TID : form == ON_USER ? SIM_USER : SIM_EPC;
            uint32_t bit = form == ON_EPC ? EPC_BIT : cursor_u32(data);
            unsigned bits = option & MERCURY_LONG_MASK ? cursor_u16(data) : cursor_u8(data);
            struct bytes mask = cursor_take(data, (bits + 7) / 8);
            if (data->overrun)
                return MERCURY_WRONG_LENGTH;
            if (mask.size > sizeof select.mask.data)
                return MERCURY_BAD_VALUE;
            select.mask = sim_mask_of(bank, bit, bits, mask);
        }
        bool is_inverted = option & MERCURY_SELECT_INVERTED;
        option = NO_SELECT;
        if (selection->has_prefix) {
            select.flag = cursor_u8(data);
            select.action = cursor_u8(data);
            option = cursor_u8(data);
        }
        if (data->overrun)
            return MERCURY_WRONG_LENGTH;
        if (select.flag > SIM_FLAG_SL || select.action >= COUNT_OF(inverse_actions))
            return MERCURY_BAD_VALUE;
        if (is_inverted)
            select.action = inverse_actions[select.action];
        if (form != PASSWORD_ONLY)
            selection->selects[selection->count++] = select;
    }
    return data->overrun ? MERCURY_WRONG_LENGTH : MERCURY_OK;
}

struct sim_query sim_mercury_query(struct sim_reader *reader,
                                   const struct sim_mercury_selection *selection,
                                   unsigned antennas) {
    const struct sim_mercury *mercury = reader->state;
    const struct sim_mercury_settings *settings = &mercury->settings;
    struct sim_query query = {
        .antennas = antennas,
        .select_count = selection->count,
        .session = settings->session,
        .target = settings->target_is_b ? SIM_TARGET_B : SIM_TARGET_A,
        .q = settings->q,
        .q_is_fixed = settings->q_is_fixed,
    };
    if (!settings->target_is_fixed)
        query.target = SIM_TARGET_BOTH;
    for (size_t i = 0; i < selection->count; i++) {
        query.selects[i] = selection->selects[i];
        if (selection->selects[i].flag == SIM_FLAG_SL)
            query.sel = SIM_SEL_SET;
    }
    /* Without physics a tag answers either target, but a Select makes its flag start from A. */
    if (query.sel == SIM_SEL_SET && !sim_has_physics(reader))
        query.target = SIM_TARGET_A;
    return query;
}
