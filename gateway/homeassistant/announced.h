/* The devices that Home Assistant has been told of. They are kept in state_dir/homeassistant.json,
 * so that one is also taken back if it left the configuration while the gateway was stopped:
 *
 *   format     1
 *   devices    a list, each with
 *     topic        of its discovery message
 *     state_topic
 *     kind         gateway, reader or tag
 *     platforms    by component, of those that Home Assistant may have
 *     dropped      true while its removal may not have reached the broker
 *     traits       of a reader, from when it was last online
 *
 * Everything here belongs to the main thread. */
#pragma once

#include "gateway/delivery/delivery.h"
#include "gateway/homeassistant/discovery.h"

struct announced;

/* A file that cannot be used is logged, and set aside. */
struct announced *announced_open(const char *state_dir, struct delivery *delivery);
void announced_close(struct announced *announced);

bool announced_has(const struct announced *announced, const char *topic);
/* NULL where none are kept for that discovery topic. */
const struct value *announced_traits(const struct announced *announced, const char *topic);

/* Every device of that kind is to be removed, unless announced_set follows for it. */
void announced_drop_all(struct announced *announced, enum device_kind kind);

/* Publishes that state for every device of that kind. */
void announced_set_states(struct announced *announced, enum device_kind kind,
                          const struct value *state);

struct announcement {
    enum device_kind kind;
    const char *topic;
    const char *state_topic;
    struct value *message;      /* is taken over */
    const struct value *traits; /* may be NULL */
};

void announced_set(struct announced *announced, const struct announcement *given);
/* Saves and publishes what has changed. True while a removal waits for the broker: call again. */
bool announced_publish(struct announced *announced);
