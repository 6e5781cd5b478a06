#include "readers/d840/operations.h"

enum status d840_check_mask(const struct value *args, struct error *error) {
    if (value_int(args, "select_bit", 0) > D840_MAX_MASK_BIT)
        return error_set(error, STATUS_INVALID_ARGUMENT, "select_bit must be at most %d",
                         D840_MAX_MASK_BIT);
    return gen2_select_check(args, error);
}

const struct param d840_plain_query_args[] = {
    {"q", PARAM_INT, "The first Q; 2 to this power should be near the number of tags", .max = 15,
     .fallback = "4"},
    {"session", PARAM_INT, "The Gen2 session", .max = 3, .fallback = "0"},
    {0},
};

const struct param d840_listing_args[] = {
    {.type = PARAM_INCLUDE, .fields = d840_plain_query_args},
    {"auto_session", PARAM_BOOL, "Let the reader choose the session", .fallback = "false"},
    {"special_strategy", PARAM_BOOL, "Use the vendor's other anti-collision strategy",
     .fallback = "false"},
    {.type = PARAM_INCLUDE, .fields = gen2_select_args},
    {"tid_word", PARAM_INT, "The first word of the TID to list", .max = 255, .fallback = "0"},
    {"tid_words", PARAM_INT, "List this many words of each TID in place of the EPC", .min = 1,
     .max = 15, .optional = true},
    {0},
};

const struct param d840_address_args[] = {
    {"bank", PARAM_CHOICE, "The memory bank", .choices = bank_choices},
    {"word", PARAM_INT, "The first word", .max = UINT16_MAX, .fallback = "0"},
    {0},
};

const struct param d840_password_args[] = {
    {"password", PARAM_HEX, "The access password", .min = 4, .max = 4, .fallback = "00000000",
     .secret = true, .wire = {.size = 4}},
    {0},
};

struct d840_query d840_query_from(const struct value *args, uint8_t code) {
    bool auto_session = value_bool(args, "auto_session", false);
    return (struct d840_query){
        .code = code,
        .flags = (value_bool(args, "fast_id", false) ? D840_FAST_ID : 0U) |
                 (value_bool(args, "special_strategy", false) ? D840_SPECIAL_STRATEGY : 0U) |
                 (value_bool(args, "statistics", false) ? D840_WITH_STATISTICS : 0U),
        .q = (unsigned)value_int(args, "q", D840_DEFAULT_Q),
        .session = auto_session ? D840_AUTO_SESSION : (unsigned)value_int(args, "session", 0),
        .mask = gen2_select_mask(args),
        .tid_word = (unsigned)value_int(args, "tid_word", 0),
        .tid_words = (unsigned)value_int(args, "tid_words", 0),
        .read = {.bank = (enum tag_bank)choice_code(bank_choices, args, "bank", BANK_TID),
                 .word = (unsigned)value_int(args, "word", 0),
                 .words = (unsigned)value_int(args, "words", 0),
                 .password = gen2_password(args, "password")},
        .antenna = (int)value_int(args, "antenna", 0),
        .target_b = choice_code(target_choices, args, "target", 0) != 0,
        .scan_time_ms = (int)value_int(args, "scan_time_ms", 1000),
    };
}

const struct param d840_tags_result[] = {
    {"tags", PARAM_ANY, .help = "The tags that answered, as in tag reports"},
    {0},
};

const struct param d840_get_flag_args[] = {
    {.type = PARAM_FILLER, .wire = {.size = 1}},
    {0},
};

const struct param d840_set_flag_args[] = {
    {.type = PARAM_FILLER,
     .wire = {.size = 1, .bits = 1, .shift = 7, .shares = true, .constant = 1}},
    {0},
};
