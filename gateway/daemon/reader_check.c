#include "gateway/daemon/reader_check.h"

#include "base/memory.h"
#include "base/text.h"
#include "gateway/passes/config.h"
#include "gateway/pipeline/zones.h"

#include <stdlib.h>

struct reader_check {
    void *check; /* of the trial */
    struct reader_pool *pool;
    char *reader;
    struct value *named_antennas;
    antenna_set doubted; /* those that are worth a warning if they are not in use */
    bool has_warned;
};

static void put_named(struct value *named, const char *block, const char *name,
                      antenna_set antennas) {
    if (!antennas)
        return;
    char *key = text_format("%s.%s", block, name);
    value_put(named, key, value_new_bit_list(antennas, 1));
    free(key);
}

struct value *reader_check_named_antennas(const struct value *document, const char *reader) {
    struct value *named = value_new_record();
    const struct value *zones = value_get(value_get(document, "presence"), "zones");
    for (size_t i = 0; i < value_count(zones); i++)
        put_named(named, "presence.zones", value_at(zones, i)->key,
                  zones_antennas_of(value_at(zones, i), reader));
    struct pass_config pass = pass_config_of(document, reader);
    put_named(named, "pass.sides", "outside", pass.sides[OUTSIDE]);
    put_named(named, "pass.sides", "inside", pass.sides[INSIDE]);
    return named;
}

static void on_warning(void *context, const char *text) {
    struct reader_check *self = context;
    self->has_warned = true;
    trial_warn(self->check, text);
}

static void add_antennas(struct buffer *text, antenna_set antennas) {
    buffer_add_text(text, antennas & (antennas - 1) ? "antennas" : "antenna");
    for (const char *gap = " "; antennas; antennas &= antennas - 1, gap = ", ")
        buffer_printf(text, "%s%d", gap, __builtin_ctz(antennas) + 1);
}

static void warn_of_unused_antennas(const struct reader_check *self) {
    struct reader_status status;
    if (!value_count(self->named_antennas) || !pool_status(self->pool, self->reader, &status))
        return;
    antenna_set in_use = status.antennas_in_use;
    /* The pool has said so already if the reader is away. */
    if (!in_use && self->has_warned)
        return;
    for (size_t i = 0; i < self->named_antennas->count; i++) {
        const struct value *named = self->named_antennas->items[i];
        antenna_set unused = (antenna_set)value_as_bits(named, 1) & self->doubted & ~in_use;
        if (!unused)
            continue;
        struct buffer text = {0};
        buffer_printf(&text, "%s names ", named->key);
        add_antennas(&text, unused);
        if (in_use) {
            buffer_add_text(&text, ", but the reader reads only on ");
            add_antennas(&text, in_use);
        } else {
            buffer_printf(&text, ", which could not be checked, since the reader %s",
                          status.state == READER_ONLINE ? "does not tell its antennas"
                                                        : "is not online");
        }
        trial_warn(self->check, buffer_text(&text));
        buffer_free(&text);
    }
}

static void on_done(void *context, const struct error *refusal) {
    struct reader_check *self = context;
    if (!refusal)
        warn_of_unused_antennas(self);
    trial_report(self->check, refusal);
    value_free(self->named_antennas);
    free(self->reader);
    free(self);
}

struct reader_trial reader_check_begin(struct trial *trial, struct reader_pool *pool,
                                       const char *reader, const struct value *named_antennas,
                                       bool are_new) {
    if (!trial)
        return (struct reader_trial){0};
    char *subject = text_format("readers.%s", reader);
    struct reader_status before = {0};
    pool_status(pool, reader, &before);
    struct reader_check *self = memory_new(sizeof *self);
    *self = (struct reader_check){
        .check = trial_expect(trial, subject, 0),
        .pool = pool,
        .reader = text_copy(reader),
        .named_antennas = value_copy(named_antennas),
        .doubted = are_new ? ALL_ANTENNAS : before.antennas_in_use,
    };
    free(subject);
    return (struct reader_trial){.done = on_done, .warn = on_warning, .context = self};
}
