/* What the reader says that it can do: its tables of power, frequencies and modes. */
#include "base/memory.h"
#include "base/text.h"
#include "simulator/llrp/state.h"

#include <stdlib.h>

#define FIRST_IDENTIFICATION 0x001625FFFF000001
#define FIRST_AUTOSET_MODE 1000
#define AUTOSET_MODES 5
#define IMPINJ_ALL_CAPABILITIES 1000
#define IMPINJ_DETAILED_VERSION 1001

enum requested_data {
    ALL,
    GENERAL,
    LIMITS,
    REGULATORY,
    AIR_PROTOCOL
};

/* DR flag, M, modulation, spectral mask, bits a second, PIE and Tari. */
static const int64_t modes[][7] = {
    {0x80, 0, 2, 2, 640000, 1500, 6250},  {0x80, 1, 2, 2, 640000, 1500, 6250},
    {0x80, 2, 0, 3, 274000, 2000, 20000}, {0x80, 3, 0, 3, 170600, 2000, 20000},
    {0x80, 2, 0, 2, 640000, 1500, 7140},
};
static const int64_t autoset_mode[7] = {0, 0, 0, 0, 40000, 1500, 6250};

double sim_llrp_power_dbm(const struct sim_llrp *llrp, uint32_t index) {
    const struct sim_llrp_make *make = llrp->options.make;
    return (make->least_power + ((int)index - llrp->options.first_power_index) * make->power_step) /
           100.0;
}

uint32_t sim_llrp_channel_count(const struct sim_llrp *llrp) {
    return llrp->options.is_etsi ? 4 : llrp->options.make->id == LLRP_MAKE_BLUEBIRD ? 6 : 50;
}

bool sim_llrp_has_mode(const struct sim_llrp *llrp, uint32_t mode) {
    const struct sim_llrp_make *make = llrp->options.make;
    return mode < make->modes || (make->id == LLRP_MAKE_IMPINJ && mode >= FIRST_AUTOSET_MODE &&
                                  mode < FIRST_AUTOSET_MODE + AUTOSET_MODES);
}

uint64_t sim_llrp_identification(const struct sim_reader *reader) {
    uint64_t first = FIRST_IDENTIFICATION;
    struct bytes serial = value_bytes(reader->options, "serial");
    for (size_t i = 0; i < serial.size; i++) {
        size_t shift = 8 * (serial.size - 1 - i);
        first = (first & ~((uint64_t)0xFF << shift)) | (uint64_t)serial.data[i] << shift;
    }
    return first + reader->index;
}

static const char *firmware_of(const struct sim_reader *reader) {
    const struct sim_llrp *llrp = reader->state;
    return reader->firmware[0] ? reader->firmware : llrp->options.make->firmware;
}

static void add_general(const struct sim_reader *reader, struct buffer *out) {
    const struct sim_llrp *llrp = reader->state;
    const struct sim_llrp_make *make = llrp->options.make;
    size_t start =
        sim_llrp_begin(out, LLRP_GENERAL_CAPABILITIES,
                       LLRP_NUMBERS("2244", reader->antennas, llrp->options.uptime ? 0 : 0x4000,
                                    make->vendor, make->model));
    sim_llrp_add_text(out, firmware_of(reader));
    for (int index = 1; index <= LLRP_SENSITIVITIES; index++)
        sim_llrp_add(out, LLRP_SENSITIVITY_ENTRY,
                     LLRP_NUMBERS("22", index, index > 1 ? index + 8 : 0));
    sim_llrp_add(out, LLRP_GPIO_CAPABILITIES, LLRP_NUMBERS("22", LLRP_PINS, LLRP_PINS));
    for (int i = 0; i < reader->antennas; i++) {
        int antenna = make->id == LLRP_MAKE_BLUEBIRD ? reader->antennas - i : i + 1;
        sim_llrp_add(out, LLRP_ANTENNA_AIR_PROTOCOL, LLRP_NUMBERS("221", antenna, 1, LLRP_GEN2));
    }
    sim_llrp_end(out, start);
}

static void add_frequencies(const struct sim_llrp *llrp, struct buffer *out) {
    uint32_t count = sim_llrp_channel_count(llrp);
    buffer_add_big(out, count, 2);
    for (uint32_t i = 0; i < count; i++) {
        uint32_t khz = 902750 + 500 * ((19 * i + 13) % 50); /* each channel once, not sorted */
        if (llrp->options.is_etsi)
            khz = 865700 + 600 * i;
        else if (llrp->options.make->id == LLRP_MAKE_BLUEBIRD)
            khz = 2293250 + 500 * i;
        buffer_add_big(out, khz, 4);
    }
}

static void add_mode(struct buffer *out, int64_t id, const int64_t mode[7]) {
    sim_llrp_add(out, LLRP_MODE_ENTRY,
                 LLRP_NUMBERS("4111144444", id, mode[0], mode[1], mode[2], mode[3], mode[4],
                              mode[5], mode[6], mode[6], 0));
}

static void add_regulatory(const struct sim_llrp *llrp, struct buffer *out) {
    const struct sim_llrp_options *options = &llrp->options;
    const struct sim_llrp_make *make = options->make;
    bool hops = !options->is_etsi;
    int country = hops ? 840 : 276, standard = hops ? 1 : 2;
    size_t regulatory =
        sim_llrp_begin(out, LLRP_REGULATORY_CAPABILITIES, LLRP_NUMBERS("22", country, standard));
    size_t band = sim_llrp_begin(out, LLRP_UHF_BAND_CAPABILITIES, LLRP_NO_NUMBERS);
    for (int i = 0; i < make->power_steps; i++)
        sim_llrp_add(out, LLRP_POWER_ENTRY,
                     LLRP_NUMBERS("22", options->first_power_index + i,
                                  make->least_power + i * make->power_step));

    size_t information =
        sim_llrp_begin(out, LLRP_FREQUENCY_INFORMATION, LLRP_NUMBERS("1", hops << 7));
    size_t table =
        hops ? sim_llrp_begin(out, LLRP_HOP_TABLE, LLRP_NUMBERS("11", options->hop_table, 0))
             : sim_llrp_begin(out, LLRP_FIXED_FREQUENCY_TABLE, LLRP_NO_NUMBERS);
    add_frequencies(llrp, out);
    sim_llrp_end(out, table);
    sim_llrp_end(out, information);

    table = sim_llrp_begin(out, LLRP_MODE_TABLE, LLRP_NO_NUMBERS);
    for (unsigned id = 0; id < make->modes; id++)
        add_mode(out, id, modes[id]);
    for (uint32_t id = FIRST_AUTOSET_MODE; sim_llrp_has_mode(llrp, id); id++)
        add_mode(out, id, autoset_mode);
    sim_llrp_end(out, table);
    sim_llrp_end(out, band);
    sim_llrp_end(out, regulatory);
}

static void add_version(const struct sim_reader *reader, struct buffer *out, int type,
                        const char *model) {
    unsigned number = (unsigned)(sim_llrp_identification(reader) & 0xFFFFFF);
    char *serial =
        text_format("370-%02u-%02u-%04u", number / 1000000, number / 10000 % 100, number % 10000);
    const char *texts[] = {model,        serial,       firmware_of(reader),
                           "5.14.0.240", "5.14.0.240", "250-005-013"};
    size_t start = sim_llrp_begin(out, type, LLRP_NO_NUMBERS);
    for (size_t i = 0; i < COUNT_OF(texts); i++)
        sim_llrp_add_text(out, texts[i]);
    sim_llrp_end(out, start);
    free(serial);
}

bool sim_llrp_get_capabilities(struct sim_llrp_call *call) {
    const struct sim_llrp *llrp = call->llrp;
    const struct sim_llrp_make *make = llrp->options.make;
    struct buffer *out = &call->reply;
    uint32_t what = sim_llrp_field(call->message, "RequestedData");
    bool wants_version = what == ALL && llrp->has_extensions;
    for (const struct sim_llrp_node *asked =
             sim_llrp_child(call->message, LLRP_IMPINJ_REQUESTED_DATA);
         asked; asked = sim_llrp_next(asked)) {
        uint32_t data = sim_llrp_field(asked, "RequestedData");
        if (data != IMPINJ_ALL_CAPABILITIES && data != IMPINJ_DETAILED_VERSION)
            return sim_llrp_refuse_field(call->refusal, asked, "RequestedData", LLRP_OUT_OF_RANGE,
                                         "out-of-range");
        wants_version = true;
    }

    if (what == ALL || what == GENERAL)
        add_general(call->reader, out);
    /* The flags are the buffer warning and holding, and state-aware singulation. */
    if (what == ALL || what == LIMITS)
        sim_llrp_add(out, LLRP_LLRP_CAPABILITIES,
                     LLRP_NUMBERS("11244444", 0x48 | make->is_state_aware << 4, 1, 0,
                                  make->max_rospecs, LLRP_MAX_AISPECS, 1, LLRP_MAX_ACCESS_SPECS,
                                  LLRP_MAX_OPSPECS));
    if (what == ALL || what == REGULATORY)
        add_regulatory(llrp, out);
    if (what == ALL || what == AIR_PROTOCOL)
        sim_llrp_add(out, LLRP_GEN2_CAPABILITIES,
                     LLRP_NUMBERS("12", make->can_block_erase << 7 | 0x40, make->max_filters));

    if (wants_version)
        add_version(call->reader, out, LLRP_IMPINJ_VERSION, "Speedway R420");
    if (make->id == LLRP_MAKE_ZEBRA)
        sim_llrp_add(out, LLRP_ZEBRA_GENERAL_CAPABILITIES, LLRP_NUMBERS("41", 1, 0xFC));
    if (make->id == LLRP_MAKE_BLUEBIRD && what == ALL) {
        add_version(call->reader, out, LLRP_BLUEBIRD_VERSION, "Bluebird FR900");
        size_t start = sim_llrp_begin(out, LLRP_BLUEBIRD_FREQUENCIES, LLRP_NO_NUMBERS);
        add_frequencies(llrp, out);
        sim_llrp_end(out, start);
    }
    sim_llrp_add_unknown_custom(llrp, out);
    return true;
}
