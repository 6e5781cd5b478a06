#include "readers/core/gen2_args.h"

#include "readers/core/gs1.h"
#include "readers/core/gs1_encode.h"
#include "readers/core/operation.h"

#define LOCK_MASK_SHIFT 10

const struct param gen2_select_args[] = {
    {"select_mask", PARAM_HEX, "Only tags whose memory holds this take part", .min = 1,
     .max = (MAX_MASK_BITS + 7) / 8, .optional = true},
    {"select_bank", PARAM_CHOICE, "The bank that the mask lies in; epc if absent",
     .choices = open_bank_choices, .optional = true},
    {"select_bit", PARAM_INT, "Where the mask starts; if absent, 32 in the EPC bank and else 0",
     .max = UINT16_MAX, .optional = true},
    {"select_bits", PARAM_INT, "How many bits of the mask count; all if absent", .min = 1,
     .max = MAX_MASK_BITS, .optional = true},
    {0},
};

struct tag_mask gen2_select_mask(const struct value *args) {
    struct tag_mask mask = {
        .bank = (enum tag_bank)choice_code(open_bank_choices, args, "select_bank", BANK_EPC),
        .data = value_bytes(args, "select_mask"),
    };
    mask.bit = (unsigned)value_int(args, "select_bit", mask.bank == BANK_EPC ? EPC_FIRST_BIT : 0);
    mask.bits = (unsigned)value_int(args, "select_bits", (int64_t)mask.data.size * 8);
    return mask;
}

enum status gen2_select_check(const struct value *args, struct error *error) {
    struct tag_mask mask = gen2_select_mask(args);
    bool placed = value_get(args, "select_bank") || value_get(args, "select_bit");
    if (mask.data.size == 0 && (placed || mask.bits > 0))
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "select_bank, select_bit and select_bits need select_mask");
    if (mask.data.size > 0 && gen2_names_tag(args))
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "give either select_mask, or epc or tid, not both");
    if (mask.bits > MAX_MASK_BITS)
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "a mask holds at most %d bits: give select_bits", MAX_MASK_BITS);
    if ((mask.bits + 7) / 8 != mask.data.size)
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "select_bits is %u, so select_mask must have %u bytes, not %zu", mask.bits,
                         (mask.bits + 7) / 8, mask.data.size);
    return STATUS_OK;
}

void gen2_select_describe(const struct tag_mask *mask, struct value *args) {
    const char *bank = choice_name(bank_choices, (int)mask->bank);
    if (mask->bits == 0 || !bank)
        return;
    value_put_bytes(args, "select_mask", mask->data);
    value_put_text(args, "select_bank", bank);
    value_put_int(args, "select_bit", mask->bit);
    value_put_int(args, "select_bits", mask->bits);
}

/* Indexed by enum lock_area. */
const struct param gen2_lock_args[] = {
    {"lock_kill_password", PARAM_CHOICE, "What to do with the kill password",
     .choices = lock_action_choices, .optional = true},
    {"lock_access_password", PARAM_CHOICE, "What to do with the access password",
     .choices = lock_action_choices, .optional = true},
    {"lock_epc", PARAM_CHOICE, "What to do with the EPC bank", .choices = lock_action_choices,
     .optional = true},
    {"lock_tid", PARAM_CHOICE, "What to do with the TID bank", .choices = lock_action_choices,
     .optional = true},
    {"lock_user", PARAM_CHOICE, "What to do with the user bank", .choices = lock_action_choices,
     .optional = true},
    {0},
};

/* -1 where the area is left alone. */
static int action_for(const struct value *args, int area) {
    return choice_code(lock_action_choices, args, gen2_lock_args[area].name, -1);
}

static bool has_action(const struct value *args, enum lock_action action) {
    for (int area = 0; area <= AREA_USER; area++)
        if (action_for(args, area) == (int)action)
            return true;
    return false;
}

uint32_t gen2_lock_payload_of(const struct value *args) {
    uint32_t payload = 0;
    for (int area = 0; area <= AREA_USER; area++) {
        int action = action_for(args, area);
        if (action >= 0)
            payload |= gen2_lock_payload((enum lock_area)area, (enum lock_action)action);
    }
    return payload;
}

void gen2_lock_describe(uint32_t payload, struct value *args) {
    for (int area = 0; area <= AREA_USER; area++) {
        uint32_t bits = payload >> (2 * (AREA_USER - area));
        uint32_t mask = bits >> LOCK_MASK_SHIFT & 3;
        if (mask != 0)
            value_put_text(args, gen2_lock_args[area].name,
                           choice_name(lock_action_choices, (int)(bits & mask)));
    }
}

enum status gen2_lock_check(const struct value *args, struct error *error) {
    if (gen2_lock_payload_of(args) == 0)
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "give an action for at least one area, such as lock_user");
    if (has_action(args, ACTION_LOCK) && gen2_password(args, "password") == 0)
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "a lock with a zero password protects nothing: set an access password "
                         "first, and give it as password");
    return STATUS_OK;
}

unsigned gen2_lock_guards(const struct value *args) {
    bool permanent = has_action(args, ACTION_PERMALOCK) || has_action(args, ACTION_PERMAUNLOCK);
    return permanent ? GUARD_PERMALOCK : 0;
}

const struct param gen2_filter_args[] = {
    {"filter", PARAM_INT, "The filter value for a new_epc that begins urn:epc:id:; 0 if absent",
     .max = GS1_MAX_FILTER, .optional = true},
    {0},
};

static enum status encode_new_epc(const struct value *args, struct buffer *epc,
                                  struct error *error) {
    const char *uri = value_text(args, "new_epc", NULL);
    if (uri)
        return gs1_encode(uri, (int)value_int(args, "filter", GS1_NO_FILTER), epc, error);
    buffer_add_bytes(epc, value_bytes(args, "new_epc"));
    return STATUS_OK;
}

enum status gen2_new_epc_check(const struct value *args, struct error *error) {
    struct buffer epc = {0};
    if (encode_new_epc(args, &epc, error))
        return error_prefix(error, "new_epc");
    struct gs1 gs1;
    int filter = gs1_decode(buffer_bytes(&epc), &gs1) ? gs1.filter : GS1_NO_FILTER;
    buffer_free(&epc);
    if (value_int(args, "filter", filter) != filter)
        return error_set(
            error, STATUS_INVALID_ARGUMENT,
            "filter: hex and tag URIs hold their own filter value, and a GID has none; "
            "leave it out, or give new_epc as urn:epc:id:...");
    return STATUS_OK;
}

void gen2_new_epc(const struct value *args, struct buffer *epc) {
    struct error checked;
    encode_new_epc(args, epc, &checked);
}

bool gen2_names_tag(const struct value *args) {
    return value_get(args, "epc") || value_get(args, "tid");
}
