/* The makes of reader, and the options that vary them. */
#include "simulator/llrp/state.h"

static const struct sim_llrp_make makes[] = {
    {LLRP_MAKE_IMPINJ, LLRP_VENDOR_IMPINJ, 2001002, "5.14.0.240", .first_power_index = 1,
     .power_steps = 81, .least_power = 1000, .power_step = 25, .max_rospecs = 1, .max_filters = 2,
     .modes = 5},
    {LLRP_MAKE_ZEBRA, LLRP_VENDOR_ZEBRA, 96008, "3.32.37.0", .first_power_index = 0,
     .power_steps = 201, .least_power = 1000, .power_step = 10, .max_rospecs = 32,
     .max_filters = LLRP_MAX_FILTERS, .modes = 5, .is_state_aware = true, .can_block_erase = true},
    {LLRP_MAKE_PLAIN, LLRP_VENDOR_EXAMPLE, 1, "1.0.1", .first_power_index = 1, .power_steps = 21,
     .least_power = 1000, .power_step = 100, .max_rospecs = 8, .max_filters = 2, .modes = 4,
     .can_block_erase = true},
    {LLRP_MAKE_BLUEBIRD, LLRP_VENDOR_IMPINJ, 2001002, "FR900-20250225", .first_power_index = 0,
     .power_steps = 121, .least_power = 0, .power_step = 25, .max_rospecs = 1, .max_filters = 2,
     .modes = 4},
};

static const struct choice make_names[] = {
    {"impinj", LLRP_MAKE_IMPINJ},
    {"zebra", LLRP_MAKE_ZEBRA},
    {"plain", LLRP_MAKE_PLAIN},
    {"bluebird", LLRP_MAKE_BLUEBIRD},
    {0},
};
static const struct choice regions[] = {{"fcc", false}, {"etsi", true}, {0}};
static const struct choice armed_operations[] = {{"write", LLRP_WRITE}, {"kill", LLRP_KILL}, {0}};

const struct param sim_llrp_option_keys[] = {
    {"make", PARAM_CHOICE, "Whose reader it is", .choices = make_names, .fallback = "impinj"},
    {"serial", PARAM_HEX, "The Identification of reader 0, or its last bytes", .min = 1, .max = 8,
     .optional = true},
    {"region", PARAM_CHOICE, "fcc hops, and etsi has fixed frequencies", .choices = regions,
     .fallback = "fcc"},
    {"hop_table", PARAM_INT, "The id of the hop table", .max = 255, .optional = true},
    {"power_from_0", PARAM_BOOL, "The power table starts at index 0", .fallback = "false"},
    {"refuse", PARAM_INT, "Greets every host with this status, and closes", .max = 65535,
     .fallback = "0"},
    {"uptime", PARAM_BOOL, "Has no UTC clock", .fallback = "false"},
    {"clock_offset_s", PARAM_INT, "How far its UTC clock is ahead", .min = -INT32_MAX,
     .max = INT32_MAX, .fallback = "0"},
    {"streaming", PARAM_BOOL, "An earlier host's ROSpec runs from the start", .fallback = "false"},
    {"strict_delete", PARAM_BOOL, "Refuses to delete an active ROSpec", .fallback = "false"},
    {"armed", PARAM_CHOICE, "An earlier host's AccessSpec waits for every tag",
     .choices = armed_operations, .optional = true},
    {"holds", PARAM_BOOL, "Starts with the holding of events and reports on", .fallback = "false"},
    {"empty_reports", PARAM_BOOL, "Also sends reports with no tag", .fallback = "false"},
    {"report_before_reply", PARAM_BOOL, "Reports come between each request and its reply",
     .fallback = "false"},
    {"report_after_stop", PARAM_BOOL, "Reports trail replies and events by up to 40 ms",
     .fallback = "false"},
    {"epc_data", PARAM_BOOL, "Sends an EPC of 96 bits as EPCData", .fallback = "false"},
    {"omit_unchanged", PARAM_BOOL, "Leaves out a report's fields that have not changed",
     .fallback = "false"},
    {"unknown_customs", PARAM_BOOL, "Adds custom parameters of an unknown vendor",
     .fallback = "false"},
    {"error_on", PARAM_INT, "Answers this type of message with ERROR_MESSAGE", .max = 1023,
     .fallback = "0"},
    {"slow_config_ms", PARAM_INT, "The time that it takes to get antenna properties", .max = 60000,
     .fallback = "0"},
    {"join", PARAM_BOOL, "Holds messages for 10 ms, and sends them joined", .fallback = "false"},
    {0},
};

struct sim_llrp_options sim_llrp_read_options(const struct value *values) {
    const struct sim_llrp_make *make = &makes[choice_code(make_names, values, "make", 0)];
    bool is_etsi = choice_code(regions, values, "region", false);
    bool is_bluebird = make->id == LLRP_MAKE_BLUEBIRD;
    return (struct sim_llrp_options){
        .make = make,
        .is_etsi = is_etsi,
        .first_power_index =
            value_bool(values, "power_from_0", false) ? 0 : make->first_power_index,
        .hop_table = (int)value_int(values, "hop_table", is_etsi || is_bluebird ? 0 : 1),
        /* An FR900 lists table 0, and was seen to accept table 1. */
        .takes_any_hop_table = is_bluebird && !value_get(values, "hop_table"),
        .refuse = (int)value_int(values, "refuse", 0),
        .error_on = (int)value_int(values, "error_on", 0),
        .slow_config_ms = (int)value_int(values, "slow_config_ms", 0),
        .clock_offset_us = 1000000 * value_int(values, "clock_offset_s", 0),
        .uptime = value_bool(values, "uptime", false),
        .strict_delete = value_bool(values, "strict_delete", false),
        .empty_reports = value_bool(values, "empty_reports", false),
        .report_before_reply = value_bool(values, "report_before_reply", false),
        .report_after_stop = value_bool(values, "report_after_stop", false),
        .epc_data = is_bluebird || value_bool(values, "epc_data", false),
        .omit_unchanged = value_bool(values, "omit_unchanged", false),
        .unknown_customs = value_bool(values, "unknown_customs", false),
        .join = value_bool(values, "join", false),
    };
}
