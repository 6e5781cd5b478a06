/* The commands of particular chips. Every simulated tag is an NXP, a Monza 4QT and an EM4325. */
#include "simulator/d840/state.h"

#include <string.h>

enum {
    ZERO_PASSWORD = 0x0C,
    NOT_PROTECTED = 0x0E
};

#define EM4325_TIME_BYTES 4 /* at the start of a tag's `custom` */

/* NXP's commands work only on a tag that has an access password. */
static int secure_nxp(struct sim_d840_call *call, const struct sim_tag *tag, uint32_t password) {
    if (password == 0)
        return ZERO_PASSWORD;
    return sim_d840_access_status(call, sim_tag_secure(tag, password));
}

/* Read protection, with a named tag or with any, and EAS. */
static int change_nxp(struct sim_d840_call *call) {
    struct sim_d840_target target = {.is_valid = true};
    if (call->code != 0x09)
        target = sim_d840_take_target(call);
    uint32_t password = cursor_u32(&call->in);
    bool sets_eas = call->code == 0x0C;
    bool eas = sets_eas && (cursor_u8(&call->in) & 1);
    int status = sim_d840_find_target(call, &target);
    if (status == SIM_D840_OK)
        status = secure_nxp(call, target.tag, password);
    if (status != SIM_D840_OK)
        return status;
    if (sets_eas)
        target.tag->eas = eas;
    else
        target.tag->read_protected = true;
    return SIM_D840_OK;
}

static int reset_read_protect(struct sim_d840_call *call) {
    struct sim_tag *tag = NULL;
    int status = sim_d840_find_tag(call, (struct sim_query){0}, &tag);
    if (status != SIM_D840_OK)
        return status;
    if (!tag->read_protected)
        return NOT_PROTECTED;
    status = secure_nxp(call, tag, cursor_u32(&call->in));
    tag->read_protected = status != SIM_D840_OK;
    return status;
}

static int check_read_protect(struct sim_d840_call *call) {
    struct sim_tag *tag = NULL;
    int status = sim_d840_find_tag(call, (struct sim_query){0}, &tag);
    if (status == SIM_D840_OK)
        buffer_add_u8(&call->out, tag->read_protected);
    return status;
}

static bool is_armed(struct sim_reader *reader, const struct sim_tag *tag) {
    (void)reader;
    return tag->eas;
}

static int detect_eas(struct sim_d840_call *call) {
    struct sim_tag *tag = NULL;
    return sim_d840_find_tag(call, (struct sim_query){.accepts = is_armed}, &tag);
}

/* Takes the password and the mask that end a command. */
static int find_secured_target(struct sim_d840_call *call, struct sim_d840_target *target) {
    uint32_t password = cursor_u32(&call->in);
    int status = sim_d840_find_target(call, target);
    if (status != SIM_D840_OK)
        return status;
    return sim_d840_access_status(call, sim_tag_secure(target->tag, password));
}

static int control_qt(struct sim_d840_call *call) {
    bool sets = call->code == 0x12;
    struct sim_d840_target target = sim_d840_take_target(call);
    uint16_t control = sets ? cursor_u16(&call->in) : 0;
    int status = control > 3 ? SIM_D840_BAD_PARAMETER : find_secured_target(call, &target);
    if (status != SIM_D840_OK)
        return status;
    if (sets)
        target.tag->qt_control = control;
    else
        buffer_add_big(&call->out, target.tag->qt_control, 2);
    return SIM_D840_OK;
}

static int sync_time(struct sim_d840_call *call) {
    struct sim_query query = {.antennas = call->self->antennas};
    struct sim_read read = {0};
    while (call->in.rest.data[0] != 0 && sim_next_tag(call->reader, &query, &read))
        memcpy(read.tag->custom, call->in.rest.data, EM4325_TIME_BYTES);
    return SIM_D840_OK;
}

/* Reports the reader's temperature as the tag's. */
static int get_sensor_data(struct sim_d840_call *call) {
    struct sim_d840_target target = sim_d840_take_target(call);
    uint8_t sends_uid = cursor_u8(&call->in);
    uint8_t samples = cursor_u8(&call->in);
    int status =
        (sends_uid | samples) > 1 ? SIM_D840_BAD_PARAMETER : find_secured_target(call, &target);
    if (status != SIM_D840_OK)
        return status;
    if (sends_uid)
        buffer_add_bytes(&call->out, bytes_slice(sim_tag_bank(target.tag, SIM_TID), 0, 12));
    buffer_add_big(&call->out, (unsigned)(call->reader->temperature_c * 4) & 0x1FF, 2);
    buffer_add_big(&call->out, 0, 2);
    buffer_add(&call->out, target.tag->custom, EM4325_TIME_BYTES);
    return SIM_D840_OK;
}

/* The device on the SPI port repeats what it is sent. */
static int transfer_spi(struct sim_d840_call *call) {
    unsigned size = cursor_u8(&call->in);
    struct sim_d840_target target = sim_d840_take_target(call);
    unsigned reply_size = cursor_u8(&call->in);
    uint64_t timing = cursor_big(&call->in, 3);
    struct bytes command = cursor_take(&call->in, size);
    if (size == 0 || size > 8 || reply_size > 7 || (timing & 0xFCFCFC) != 0)
        return SIM_D840_BAD_PARAMETER;
    int status = find_secured_target(call, &target);
    for (unsigned i = 0; status == SIM_D840_OK && i < reply_size; i++)
        buffer_add_u8(&call->out, command.data[i % size]);
    return status;
}

static int reset_alarms(struct sim_d840_call *call) {
    struct sim_d840_target target = sim_d840_take_target(call);
    int status = find_secured_target(call, &target);
    if (status == SIM_D840_OK)
        memset(target.tag->custom, 0, EM4325_TIME_BYTES);
    return status;
}

const struct sim_d840_command sim_d840_chip_commands[] = {
    {0x08, SIM_D840_ANY_SIZE, change_nxp, SIM_D840_BOTH},
    {0x09, 4, change_nxp, SIM_D840_BOTH},
    {0x0A, 4, reset_read_protect, SIM_D840_BOTH},
    {0x0B, 0, check_read_protect, SIM_D840_BOTH},
    {0x0C, SIM_D840_ANY_SIZE, change_nxp, SIM_D840_BOTH},
    {0x0D, 0, detect_eas, SIM_D840_BOTH},
    {0x11, SIM_D840_ANY_SIZE, control_qt, SIM_D840_NEW},
    {0x12, SIM_D840_ANY_SIZE, control_qt, SIM_D840_NEW},
    {0x85, 4, sync_time, SIM_D840_NEW},
    {0x86, SIM_D840_ANY_SIZE, get_sensor_data, SIM_D840_NEW},
    {0x87, SIM_D840_ANY_SIZE, transfer_spi, SIM_D840_NEW},
    {0x88, SIM_D840_ANY_SIZE, reset_alarms, SIM_D840_NEW},
    {0},
};
