/* 0x69 saves every setting to flash, also those meant to be temporary, and nothing reads the flash.
 * So to change the profile alone, the settings in force are read, a reboot replaces them with the
 * saved ones, 0x69 saves those again, and the settings that were in force are given back. */
#include "readers/mu/profile.h"

#include "base/log.h"
#include "base/memory.h"
#include "readers/mu/settings.h"

#define FACTORY_PROFILE 0xD6
#define FIRST_GB_PROFILE 0xDA
#define BEFORE_REBOOT_MS 300
#define REBOOT_MS 8000

/* Each setter takes what its getter gives. The power has several setters. */
static const struct {
    uint8_t getter;
    uint8_t setter;
} held_in_ram[] = {
    {MU_GET_POWER, 0},
    {MU_GET_REGION, MU_SET_REGION},
    {MU_GET_ANTENNA, MU_SET_ANTENNA},
    {MU_GET_SESSION, MU_SET_SESSION},
    {MU_GET_TX_TIME, MU_SET_TX_TIME},
    {MU_GET_KEEPALIVE, MU_SET_KEEPALIVE},
};

enum status mu_get_profile(struct reader *reader, int *profile, struct error *error) {
    struct cursor in = {0};
    enum status status = mu_query(reader, MU_GET_PROFILE, 1, &in.rest, error);
    *profile = cursor_u8(&in);
    if (status == STATUS_OK) {
        struct mu_state *mu = reader_state(reader);
        mu->gb = *profile >= FIRST_GB_PROFILE && *profile <= MU_LAST_PROFILE;
    }
    return status;
}

static enum status await_reboot(struct reader *reader, struct error *error) {
    /* Let the reboot begin, or an early answer would be mistaken for its end. */
    enum status status = reader_listen(reader, BEFORE_REBOOT_MS, error);
    return status == STATUS_OK ? mu_await_reader(reader, REBOOT_MS, error) : status;
}

enum status mu_save_all_with_profile(struct reader *reader, int profile, struct error *error) {
    enum status status = mu_command(reader, MU_SET_PROFILE, BYTES((uint8_t)profile), error);
    if (status == STATUS_OK || status == STATUS_TIMEOUT)
        status = await_reboot(reader, error);
    int reported = 0;
    if (status == STATUS_OK)
        status = mu_get_profile(reader, &reported, error);
    if (status == STATUS_OK && reported != profile)
        return error_set(error, STATUS_READER_ERROR, "the reader did not keep link profile %d",
                         profile);
    return status;
}

/* A setting whose getter the firmware lacks is left empty. */
static enum status read_held(struct reader *reader, struct buffer *held, struct error *error) {
    enum status status = STATUS_OK;
    reader_begin_extras(reader);
    for (size_t i = 0; i < COUNT_OF(held_in_ram) && status != STATUS_OFFLINE; i++) {
        struct bytes answer;
        status = mu_query(reader, held_in_ram[i].getter, 1, &answer, error);
        if (status == STATUS_TIMEOUT)
            status = mu_query(reader, held_in_ram[i].getter, 1, &answer, error);
        if (status == STATUS_OK)
            buffer_add_bytes(&held[i], answer);
    }
    return reader_end_extras(reader, status);
}

static enum status give_back(struct reader *reader, const struct buffer *held,
                             struct error *error) {
    for (size_t i = 0; i < COUNT_OF(held_in_ram); i++) {
        struct bytes before = buffer_bytes(&held[i]), now;
        if (before.size == 0)
            continue;
        enum status status = mu_query(reader, held_in_ram[i].getter, 1, &now, error);
        if (status == STATUS_OK && !bytes_equal(now, before))
            status = held_in_ram[i].setter
                         ? mu_command(reader, held_in_ram[i].setter, before, error)
                         : mu_set_powers(reader, before, error);
        if (status != STATUS_OK)
            return error_prefix(error, "giving the settings back after the reboot");
    }
    return STATUS_OK;
}

enum status mu_change_profile(struct reader *reader, int profile, struct error *error) {
    struct buffer held[COUNT_OF(held_in_ram)] = {0};
    enum status status = read_held(reader, held, error);
    if (status == STATUS_OK && (mu_reboot(reader, error) || await_reboot(reader, error)))
        status = error_prefix(error, "restarting the reader, which also ends an unsaved baud rate "
                                     "or address");
    if (status == STATUS_OK) {
        status = mu_save_all_with_profile(reader, profile, error);
        /* Also if the profile was refused, and then that is the error to report. */
        struct error later;
        if (give_back(reader, held, status == STATUS_OK ? error : &later))
            status = error->code;
    }
    reader_forget_settings(reader); /* for those with no getter */
    for (size_t i = 0; i < COUNT_OF(held); i++)
        buffer_free(&held[i]);
    return status;
}

enum status mu_use_protocol(struct reader *reader, enum air_protocol protocol,
                            struct error *error) {
    struct mu_state *mu = reader_state(reader);
    const struct value *profile = value_get(reader_settings(reader), "link_profile");
    bool wants_gb = protocol == PROTOCOL_GB;
    /* The reply at take-over may have been lost. Ask again, to avoid a needless flash write. */
    if (wants_gb && !mu->gb && mu_get_profile(reader, &(int){0}, error))
        return error->code;
    if (mu->gb == wants_gb || (mu->gb && profile))
        return STATUS_OK;
    if (!profile && !reader_is_one_shot(reader))
        return mu_change_profile(reader, wants_gb ? FIRST_GB_PROFILE : FACTORY_PROFILE, error);
    if (wants_gb)
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "GB tags need a link_profile from %d to %d", FIRST_GB_PROFILE,
                         MU_LAST_PROFILE);
    if (!mu->has_told_of_gb)
        log_warning("reader %s is set for GB tags, and reads only those; for Gen2 tags, set "
                    "link_profile to %d",
                    reader_config(reader)->name, FACTORY_PROFILE);
    mu->has_told_of_gb = true;
    return STATUS_OK;
}

enum status mu_plan_as_stored(struct reader *reader, struct inventory_plan *plan,
                              struct value *options, struct error *error) {
    (void)options;
    (void)error;
    plan->protocol =
        ((const struct mu_state *)reader_state(reader))->gb ? PROTOCOL_GB : PROTOCOL_GEN2;
    return STATUS_OK;
}
