/* Inventory, requested or pushed, with its Select and Query. */
#include "base/clock.h"
#include "base/min_max.h"
#include "simulator/chafon_cf/state.h"

#include <limits.h>
#include <string.h>

#define INVENTORY 0x0001
#define RECORD_HEAD_SIZE 5
#define IDLE_STATUS_MS 100

enum {
    BY_SECONDS,
    BY_ROUNDS
};

static void send_idle_status(struct sim_reader *reader) {
    sim_chafon_cf_reply(reader, INVENTORY, CHAFON_CF_OVER, NO_BYTES);
    sim_after(reader, IDLE_STATUS_MS, send_idle_status);
}

static void postpone_idle_status(struct sim_reader *reader) {
    const struct sim_chafon_cf *self = reader->state;
    if (self->inventory == CHAFON_CF_BY_SECONDS && sim_chafon_cf_has_option(reader, "idle_status"))
        sim_after(reader, IDLE_STATUS_MS, send_idle_status);
}

/* The EPC, or the bytes of another area that stand in its place. False if the tag lacks them. */
static bool read_area(const struct sim_chafon_cf_settings *settings, const struct sim_tag *tag,
                      struct bytes *id) {
    *id = sim_tag_epc(tag);
    if (settings->area == SIM_EPC)
        return true;
    struct bytes bank;
    if (sim_tag_read(tag, 0, (enum sim_bank)settings->area, 0, 0, &bank) != SIM_ACCESS_OK)
        return false;
    *id = bytes_slice(bank, settings->start_byte,
                      settings->byte_count ? settings->byte_count : bank.size);
    return id->size > 0 && id->size >= settings->byte_count;
}

/* A tag that the filter lets through is held back for the filter's time from now. */
static bool passes_filter(struct sim_chafon_cf *self, const struct sim_tag *tag) {
    if (self->settings.filter_s == 0)
        return true;
    int64_t now_ms = clock_mono_ms();
    int64_t last_ms = 0;
    size_t offset = tag->index * sizeof last_ms;
    while (self->reported_ms.size <= offset)
        buffer_add(&self->reported_ms, &last_ms, sizeof last_ms);
    memcpy(&last_ms, self->reported_ms.data + offset, sizeof last_ms);
    if (last_ms != 0 && now_ms - last_ms < self->settings.filter_s * 1000)
        return false;
    memcpy(self->reported_ms.data + offset, &now_ms, sizeof now_ms);
    return true;
}

static void send_read(struct sim_reader *reader, const struct sim_read *read) {
    struct sim_chafon_cf *self = reader->state;
    bool goes_elsewhere = self->inventory == CHAFON_CF_PUSHING &&
                          self->settings.interface == CHAFON_CF_OTHER_INTERFACE &&
                          sim_chafon_cf_has_option(reader, "other_interface");
    struct bytes id;
    if (goes_elsewhere || !read_area(&self->settings, read->tag, &id) ||
        !passes_filter(self, read->tag))
        return;
    postpone_idle_status(reader);
    if (RECORD_HEAD_SIZE + id.size > CHAFON_CF_MAX_REPLY_DATA) {
        sim_chafon_cf_reply(reader, INVENTORY, CHAFON_CF_TOO_LONG, NO_BYTES);
        return;
    }
    struct buffer record = {0};
    buffer_add_big(&record, (uint16_t)(read->rssi_dbm * 10), 2);
    buffer_add_u8(&record, (unsigned)read->antenna);
    buffer_add_u8(&record, sim_random(reader, self->settings.channels));
    buffer_add_u8(&record, (unsigned)id.size);
    buffer_add_bytes(&record, id);
    sim_chafon_cf_greet_new_host(reader); /* first, or the read is logged with the greeting */
    sim_log_read(reader, read, 1);
    sim_chafon_cf_reply(reader, INVENTORY, CHAFON_CF_OK, buffer_bytes(&record));
    buffer_free(&record);
}

static void end_round(struct sim_reader *reader, unsigned reads) {
    (void)reads;
    const struct sim_chafon_cf *self = reader->state;
    if (self->inventory != CHAFON_CF_PUSHING)
        sim_chafon_cf_reply(reader, INVENTORY, CHAFON_CF_OVER, NO_BYTES);
    sim_chafon_cf_apply_mode(reader);
}

static void stop_round(struct sim_reader *reader) {
    struct sim_chafon_cf *self = reader->state;
    self->inventory = CHAFON_CF_IDLE;
    sim_round_stop(reader);
    sim_cancel(reader, send_idle_status);
}

/* With `amount` 0 it runs until stopped. Pushing counts in seconds. */
static void start_round(struct sim_reader *reader, enum sim_chafon_cf_inventory inventory,
                        uint32_t amount) {
    static const enum sim_sel sels[] = {SIM_SEL_ANY, SIM_SEL_ANY, SIM_SEL_CLEAR, SIM_SEL_SET};
    struct sim_chafon_cf *self = reader->state;
    struct sim_round round = {
        .query = {.antennas = self->settings.antennas,
                  .selects = {self->select},
                  .select_count = self->select.mask.bits > 0,
                  .session = self->session,
                  .target = (enum sim_target)self->target,
                  .sel = sels[self->sel],
                  .q = self->settings.q},
        .read = send_read,
        .end = end_round,
    };
    if (inventory == CHAFON_CF_BY_ROUNDS)
        round.passes = amount;
    else
        round.duration_ms = (int)min_i64(1000 * (int64_t)amount, INT_MAX);
    if (sim_chafon_cf_has_option(reader, "choice_filters_inventory"))
        round.query.mask = self->chosen;
    stop_round(reader);
    self->inventory = inventory;
    sim_round_start(reader, &round);
    postpone_idle_status(reader);
}

void sim_chafon_cf_apply_mode(struct sim_reader *reader) {
    const struct sim_chafon_cf *self = reader->state;
    stop_round(reader);
    if (self->settings.mode == CHAFON_CF_ACTIVE)
        start_round(reader, CHAFON_CF_PUSHING, 0);
}

void sim_chafon_cf_update_pushing(struct sim_reader *reader) {
    const struct sim_chafon_cf *self = reader->state;
    if (self->inventory == CHAFON_CF_PUSHING && self->settings.mode == CHAFON_CF_ACTIVE)
        start_round(reader, CHAFON_CF_PUSHING, 0);
}

void sim_chafon_cf_trigger(struct sim_reader *reader) {
    const struct sim_chafon_cf *self = reader->state;
    if (self->settings.mode == CHAFON_CF_TRIGGER && self->inventory == CHAFON_CF_IDLE &&
        self->settings.trigger_s > 0)
        start_round(reader, CHAFON_CF_PUSHING, self->settings.trigger_s);
}

static int start_inventory(struct sim_chafon_cf_call *call) {
    uint8_t type = cursor_u8(&call->in);
    uint32_t amount = cursor_u32(&call->in);
    if (type > BY_ROUNDS || (type == BY_ROUNDS && amount == 0))
        return CHAFON_CF_BAD_PARAMETER;
    if (call->reader->overheated)
        return CHAFON_CF_INTERNAL_ERROR;
    start_round(call->reader, type == BY_ROUNDS ? CHAFON_CF_BY_ROUNDS : CHAFON_CF_BY_SECONDS,
                amount);
    return CHAFON_CF_ANSWERED;
}

static int stop_inventory(struct sim_chafon_cf_call *call) {
    stop_round(call->reader);
    return CHAFON_CF_OK;
}

static int set_select(struct sim_chafon_cf_call *call) {
    struct cursor *in = &call->in;
    bool has_truncate = sim_chafon_cf_has_option(call->reader, "select_truncate");
    uint8_t protocol = cursor_u8(in);
    uint8_t flag = cursor_u8(in);
    uint8_t truncate = has_truncate ? cursor_u8(in) : 0;
    uint8_t action = cursor_u8(in);
    unsigned bank = cursor_u8(in) >> (has_truncate ? 4 : 0);
    unsigned bit = cursor_u16(in);
    unsigned bits = cursor_u8(in);
    struct bytes mask = cursor_take(in, (bits + 7) / 8);
    if (!cursor_is_done(in) || protocol != CHAFON_CF_GEN2 || flag > SIM_FLAG_SL || truncate != 0 ||
        action > 7 || bank < SIM_EPC || bank > SIM_USER)
        return CHAFON_CF_BAD_PARAMETER;
    call->self->select =
        (struct sim_select){flag, action, sim_mask_of((enum sim_bank)bank, bit, bits, mask)};
    sim_chafon_cf_update_pushing(call->reader);
    return CHAFON_CF_OK;
}

static int get_select(struct sim_chafon_cf_call *call) {
    const struct sim_select *select = &call->self->select;
    bool has_truncate = sim_chafon_cf_has_option(call->reader, "select_truncate");
    if (cursor_u8(&call->in) != CHAFON_CF_GEN2)
        return CHAFON_CF_BAD_PARAMETER;
    buffer_add_bytes(&call->out, BYTES(CHAFON_CF_GEN2, select->flag));
    if (has_truncate)
        buffer_add_u8(&call->out, 0);
    buffer_add_u8(&call->out, select->action);
    buffer_add_u8(&call->out, (unsigned)select->mask.bank << (has_truncate ? 4 : 0));
    buffer_add_big(&call->out, select->mask.bit, 2);
    buffer_add_u8(&call->out, select->mask.bits);
    buffer_add(&call->out, select->mask.data, (select->mask.bits + 7) / 8);
    return CHAFON_CF_OK;
}

static int set_query(struct sim_chafon_cf_call *call) {
    uint8_t protocol = cursor_u8(&call->in);
    uint8_t sel = cursor_u8(&call->in);
    uint8_t session = cursor_u8(&call->in);
    uint8_t target = cursor_u8(&call->in);
    if (protocol != CHAFON_CF_GEN2 || sel > 3 || session > 3 || target > SIM_TARGET_B)
        return CHAFON_CF_BAD_PARAMETER;
    call->self->sel = sel;
    call->self->session = session;
    call->self->target = target;
    sim_chafon_cf_update_pushing(call->reader);
    return CHAFON_CF_OK;
}

static int get_query(struct sim_chafon_cf_call *call) {
    const struct sim_chafon_cf *self = call->self;
    if (cursor_u8(&call->in) != CHAFON_CF_GEN2)
        return CHAFON_CF_BAD_PARAMETER;
    buffer_add_bytes(&call->out, BYTES(CHAFON_CF_GEN2, self->sel, self->session, self->target));
    return CHAFON_CF_OK;
}

const struct sim_chafon_cf_command sim_chafon_cf_inventory_commands[] = {
    {INVENTORY, 5, start_inventory},
    {0x0002, 0, stop_inventory},
    {0x0010, CHAFON_CF_ANY_SIZE, set_select},
    {0x0011, 1, get_select},
    {0x0012, 4, set_query},
    {0x0013, 1, get_query},
    {0x0050, 0, stop_inventory}, /* "initialise" is known only to stop the radio */
    {0},
};
