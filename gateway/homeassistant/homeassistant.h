/* Shows the gateway, its readers and the named tags of a list as devices in Home Assistant.
 *
 * None of it passes through the outbox: Home Assistant wants the present, and a backlog of scans
 * would run its automations late. Calls belong to the main thread unless they say otherwise. */
#pragma once

#include "gateway/delivery/delivery.h"
#include "gateway/lists/lists.h"
#include "gateway/pipeline/pipeline.h"
#include "readers/worker/pool.h"

struct homeassistant;

/* All must outlive it. */
struct homeassistant_options {
    const char *gateway;
    const char *state_dir;
    const struct waker *waker; /* woken when homeassistant_work is due */
    struct delivery *delivery;
    struct lists *lists;
    struct pipeline *pipeline;
    struct reader_pool *pool;
};

/* It is needed without a `homeassistant` block too, to remove an earlier run's devices. */
struct homeassistant *homeassistant_new(const struct homeassistant_options *options,
                                        const struct value *document);
void homeassistant_free(struct homeassistant *self);
/* For a configuration that has passed its trial: an entity that is removed loses what its user had
 * set for it, even if it comes back. */
void homeassistant_configure(struct homeassistant *self, const struct value *document);
/* Returns when to call again. No device or zone changes while a configuration `is_on_trial`. */
int64_t homeassistant_work(struct homeassistant *self, bool is_on_trial);
/* Takes the rates from the gateway's health, and adds "homeassistant" to it. */
void homeassistant_take_health(struct homeassistant *self, struct value *health);

/* These come from any thread, with any lock held but delivery's. */
void homeassistant_note_reader_status(struct homeassistant *self);
void homeassistant_take_read(struct homeassistant *self, const char *reader,
                             const struct tag_report *report, int64_t age_ms);
void homeassistant_take_presence(struct homeassistant *self, const struct value *event);
