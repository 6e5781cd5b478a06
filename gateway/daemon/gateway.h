/* The parts of a running gateway, joined. Every call belongs to the main thread. */
#pragma once

#include "gateway/daemon/rate.h"
#include "gateway/daemon/reader_binding.h"
#include "gateway/remote/config_topics.h"
#include "gateway/state/small_file.h"

#include <stdatomic.h>

struct gateway {
    /* These never change once started, so any thread may read them. */
    char *id;
    struct state_dir *state_dir;
    int64_t started_ms;
    struct waker waker; /* of the main thread */
    struct parts parts;
    struct commands *commands;
    struct list_operations *list_operations;
    struct mqtt_origin *mqtt_origin;
    struct channel *events;
    struct channel *presence;

    atomic_bool health_wanted;
    struct remote *remote;
    struct config_topics *config_topics;
    struct value *document; /* the one applied, which may be on trial */
    struct reader_binding *bindings[MAX_READERS];
    size_t binding_count;
    int64_t health_sent_ms;
    struct rate cpu_ms;
    struct about *about;
    struct port_operations *port_operations;
    struct restart *restart;
    struct rotation *rotation;
    bool has_searched; /* each reader has been found, or missed, since the start */
    bool is_reloading; /* from SIGHUP until a configuration is put in force */
    struct small_file identity;
    uint64_t state_lost_seq; /* of the last such event while it is only in memory, or 0 */
};

/* Takes over `local`, as document_load() gave it. NULL if the state folder is another gateway's, or
 * the trace cannot be opened. */
struct gateway *gateway_start(struct value *local, const struct source *source,
                              const char *trace_path, struct error *error);
/* Stops the radios, sends or saves what waits, and frees everything. */
void gateway_stop(struct gateway *gateway);
/* Asks for the local file, and the credentials that it names, to be read again. */
void gateway_reload(struct gateway *gateway);
/* Does what is due. Call it again when the waker is woken, or at the monotonic time it returns. */
int64_t gateway_work(struct gateway *gateway);
/* Whether the other threads make progress. */
bool gateway_is_alive(struct gateway *gateway);
