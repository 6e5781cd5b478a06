/* Power, channels and receiver of the simulated M100. */
#include "base/memory.h"
#include "base/min_max.h"
#include "simulator/m100/state.h"

#include <math.h>

#define CHINA_900 1
#define DEFAULT_POWER 2600
#define DEFAULT_QUERY_WORD 0x1020
#define NOISE_DBM (-70)

/* By region number. */
static const struct sim_m100_region {
    const char *name;
    int first_khz;
    int step_khz;
    unsigned channels;
} regions[] = {
    [1] = {"china", 920125, 250, 20}, [2] = {"fcc", 902250, 500, M100_MAX_CHANNELS},
    [3] = {"etsi", 865100, 200, 15},  [4] = {"china_840", 840125, 250, 20},
    [6] = {"korea", 917100, 200, 32},
};

static const uint8_t mixer_gains_db[] = {0, 3, 6, 9, 12, 15, 16};
static const uint8_t if_gains_db[] = {12, 18, 21, 24, 27, 30, 36, 40};

static int clamp_power(const struct sim_reader *reader, int power) {
    int64_t least = lround(100 * value_real(reader->options, "min_power_dbm", 0));
    int64_t most = lround(100 * value_real(reader->options, "max_power_dbm", 0));
    return (int)min_i64(max_i64(power, least), most);
}

static void use_all_channels(struct sim_m100 *m100) {
    m100->channel_count = regions[m100->region].channels;
    for (unsigned i = 0; i < m100->channel_count; i++)
        m100->channels[i] = (uint8_t)i;
}

void sim_m100_default_settings(struct sim_reader *reader) {
    struct sim_m100 *m100 = reader->state;
    m100->power = clamp_power(reader, DEFAULT_POWER);
    m100->query_word = DEFAULT_QUERY_WORD;
    m100->region = CHINA_900;
    m100->hopping = true;
    use_all_channels(m100);
    m100->mixer_gain = 3;
    m100->if_gain = 6;
    m100->threshold = 0x01B0;
}

void sim_m100_hop(struct sim_reader *reader) {
    struct sim_m100 *m100 = reader->state;
    if (m100->hopping)
        m100->channel = m100->channels[sim_random(reader, m100->channel_count)];
}

static int get_power(struct sim_m100_call *call) {
    buffer_add_big(&call->out, (uint64_t)call->m100->power, 2);
    return M100_DATA;
}

static int set_power(struct sim_m100_call *call) {
    call->m100->power = clamp_power(call->reader, cursor_u16(&call->in));
    return M100_OK;
}

static int get_region(struct sim_m100_call *call) {
    buffer_add_u8(&call->out, call->m100->region);
    return M100_DATA;
}

static int set_region(struct sim_m100_call *call) {
    uint8_t region = cursor_u8(&call->in);
    if (region >= COUNT_OF(regions) || !regions[region].name)
        return M100_BAD_COMMAND;
    call->m100->region = region;
    call->m100->channel = 0;
    use_all_channels(call->m100);
    return M100_OK;
}

static int get_channel(struct sim_m100_call *call) {
    buffer_add_u8(&call->out, call->m100->channel);
    return M100_DATA;
}

static int set_channel(struct sim_m100_call *call) {
    uint8_t channel = cursor_u8(&call->in);
    if (channel >= regions[call->m100->region].channels)
        return M100_BAD_COMMAND;
    call->m100->channel = channel;
    return M100_OK;
}

static int set_channel_list(struct sim_m100_call *call) {
    struct sim_m100 *m100 = call->m100;
    struct bytes list = cursor_take(&call->in, cursor_u8(&call->in));
    if (!cursor_is_done(&call->in) || list.size > M100_MAX_CHANNELS)
        return M100_BAD_COMMAND;
    for (size_t i = 0; i < list.size; i++)
        if (list.data[i] >= regions[m100->region].channels)
            return M100_BAD_COMMAND;
    if (list.size)
        m100->channel_count = (unsigned)bytes_copy(m100->channels, sizeof m100->channels, list);
    else
        use_all_channels(m100);
    return M100_OK;
}

static int set_switch(struct sim_m100_call *call, bool *is_on) {
    uint8_t value = cursor_u8(&call->in);
    if (value != 0x00 && value != 0xFF)
        return M100_BAD_COMMAND;
    *is_on = value;
    return M100_OK;
}

static int set_hopping(struct sim_m100_call *call) {
    return set_switch(call, &call->m100->hopping);
}

static int set_carrier(struct sim_m100_call *call) {
    return set_switch(call, &call->m100->carrier);
}

static int get_demodulator(struct sim_m100_call *call) {
    buffer_add_bytes(&call->out, BYTES(call->m100->mixer_gain, call->m100->if_gain));
    buffer_add_big(&call->out, call->m100->threshold, 2);
    return M100_DATA;
}

static int set_demodulator(struct sim_m100_call *call) {
    uint8_t mixer_gain = cursor_u8(&call->in);
    uint8_t if_gain = cursor_u8(&call->in);
    if (mixer_gain >= COUNT_OF(mixer_gains_db) || if_gain >= COUNT_OF(if_gains_db))
        return M100_BAD_COMMAND;
    call->m100->mixer_gain = mixer_gain;
    call->m100->if_gain = if_gain;
    call->m100->threshold = cursor_u16(&call->in);
    return M100_OK;
}

static int scan_channels(struct sim_m100_call *call) {
    unsigned channels = regions[call->m100->region].channels;
    buffer_add_bytes(&call->out, BYTES(0, (uint8_t)(channels - 1)));
    for (unsigned i = 0; i < channels; i++)
        buffer_add_u8(&call->out, (uint8_t)NOISE_DBM);
    return M100_DATA;
}

const struct sim_m100_command sim_m100_settings_commands[] = {
    {0x07, 1, set_region, 0},
    {0x08, 0, get_region, 0},
    {0xA9, M100_ANY_SIZE, set_channel_list, 0x020302},
    {0xAA, 0, get_channel, 0},
    {0xAB, 1, set_channel, 0},
    {0xAD, 1, set_hopping, 0},
    {0xB0, 1, set_carrier, 0},
    {0xB6, 2, set_power, 0},
    {0xB7, 0, get_power, 0},
    {0xF0, 4, set_demodulator, 0},
    {0xF1, 0, get_demodulator, 0},
    {0xF2, 0, scan_channels, 0},
    {0xF3, 0, scan_channels, 0},
    {0},
};

void sim_m100_describe_settings(struct sim_reader *reader, struct value *settings) {
    const struct sim_m100 *m100 = reader->state;
    const struct sim_m100_region *region = &regions[m100->region];
    if (m100->power % 100)
        value_put_real(settings, "power_dbm", m100->power / 100.0);
    else
        value_put_int(settings, "power_dbm", m100->power / 100);
    value_put_text(settings, "region", region->name);
    value_put_bool(settings, "hopping", m100->hopping);
    value_put_int(settings, "channel", m100->channel);
    value_put_int(settings, "frequency_khz", region->first_khz + m100->channel * region->step_khz);
    struct value *channels = value_put(settings, "channels", value_new_list());
    for (unsigned i = 0; i < m100->channel_count; i++)
        value_append(channels, value_new_int(m100->channels[i]));
    value_put_bool(settings, "carrier", m100->carrier);
    value_put_int(settings, "mixer_gain_db", mixer_gains_db[m100->mixer_gain]);
    value_put_int(settings, "if_gain_db", if_gains_db[m100->if_gain]);
    value_put_int(settings, "threshold", m100->threshold);
}
