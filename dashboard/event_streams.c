#include "dashboard/event_streams.h"

#include "base/clock.h"
#include "base/json_writer.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "dashboard/fleet_records.h"

#include <stdlib.h>
#include <string.h>

#define MAX_STREAMS 64
#define MAX_QUEUE_BYTES ((size_t)512 * 1024)
#define BLOCK_BYTES 32768
#define STEP_MS 250
/* A suspended connection is not polled, so only writing shows that its browser has gone. */
#define HEARTBEAT_MS 1000

struct event_stream {
    struct event_streams *all;
    struct MHD_Connection *connection;
    struct fleet_scope scope;
    struct buffer queue;
    size_t state_bytes; /* the queue up to the end of its last gateway record */
    bool suspended;
    int64_t dropped;
    int64_t heartbeat_due_ms;
    bool synced;
    bool walking;
    size_t next_slot;
    uint64_t sent_change;             /* every change up to this has been sent */
    uint64_t walk_change;             /* and up to this, once the walk is over */
    struct followed_overlay *overlay; /* of the group or the gateway; or NULL */
    uint64_t sent_overlay_change;
    bool walk_repeats_all; /* since a new overlay changes the outcome of each gateway */
};

struct event_streams {
    struct dashboard_client *broker;
    struct overlays *overlays;
    struct event_stream *list[MAX_STREAMS];
    size_t count;
    int64_t step_due_ms;
    bool ending;
};

struct event_streams *event_streams_new(struct dashboard_client *broker,
                                        struct overlays *overlays) {
    struct event_streams *streams = memory_new(sizeof *streams);
    streams->broker = broker;
    streams->overlays = overlays;
    return streams;
}

void event_streams_free(struct event_streams *streams) {
    free(streams);
}

static void wake(struct event_stream *stream) {
    if (stream->suspended)
        resume_connection(stream->connection, &stream->all->broker->waker);
    stream->suspended = false;
}

void event_streams_end(struct event_streams *streams) {
    streams->ending = true;
    for (size_t i = 0; i < streams->count; i++)
        wake(streams->list[i]);
}

/* The JSON has no line break, so a payload cannot inject an event of its own. */
static void add_event(struct event_stream *stream, const char *name, const struct value *data) {
    buffer_printf(&stream->queue, "event: %s\ndata: ", name);
    json_write_value(&stream->queue, data);
    buffer_add_text(&stream->queue, "\n\n");
    wake(stream);
}

static void add_and_free(struct event_stream *stream, const char *name, struct value *data) {
    add_event(stream, name, data);
    value_free(data);
}

static void add_gateway_if_changed(struct event_stream *stream,
                                   const struct watched_gateway *gateway, int64_t now_ms) {
    const struct fleet_scope *scope = &stream->scope;
    bool has_changed = gateway->last_change > stream->sent_change;
    if ((!has_changed && !stream->walk_repeats_all) ||
        (*scope->gateway && !text_equal(scope->gateway, gateway->name)))
        return;
    if (gateway_is_in_scope(gateway, scope)) {
        struct value *record = gateway_record(stream->all->broker->fleet, gateway, now_ms);
        if (stream->overlay)
            overlay_add_outcome(stream->overlay, gateway, record);
        add_and_free(stream, "gateway", record);
        stream->state_bytes = stream->queue.size;
    } else if (has_changed && stream->synced) {
        struct value *removed = value_new_record();
        value_put_text(removed, "gateway", gateway->name);
        add_and_free(stream, "removed", removed);
    }
}

static void continue_walk(struct event_stream *stream, int64_t now_ms) {
    const struct fleet *fleet = stream->all->broker->fleet;
    /* A stream on one gateway gets more room for state than for tags. Otherwise a busy reader
     * could keep a slow browser's queue full, and the state would never be sent. It holds one
     * record at a time, which takes no room from tags: that of 1,024 readers could fill the queue.
     */
    size_t room = *stream->scope.gateway ? 2 * MAX_QUEUE_BYTES : BLOCK_BYTES;
    for (; stream->next_slot < fleet->count; stream->next_slot++) {
        if (stream->queue.size >= room || (*stream->scope.gateway && stream->state_bytes > 0))
            return;
        add_gateway_if_changed(stream, &fleet->gateways[stream->next_slot], now_ms);
    }
    stream->walking = false;
    stream->sent_change = stream->walk_change;
    if (!stream->synced)
        add_and_free(stream, "synced", value_new_record());
    stream->synced = true;
}

static void add_heartbeat(struct event_stream *stream, int64_t now_ms) {
    struct value *heartbeat = dashboard_client_describe(stream->all->broker);
    value_put_int(heartbeat, "dropped_events", stream->dropped);
    add_and_free(stream, "dashboard", heartbeat);
    stream->heartbeat_due_ms = now_ms + HEARTBEAT_MS;
}

static void step(struct event_stream *stream, int64_t now_ms) {
    uint64_t last_change = stream->all->broker->fleet->last_change;
    if (now_ms >= stream->heartbeat_due_ms && stream->queue.size < 2 * MAX_QUEUE_BYTES)
        add_heartbeat(stream, now_ms);
    bool has_new_overlay = !stream->walking && stream->overlay &&
                           stream->queue.size < 2 * MAX_QUEUE_BYTES &&
                           overlay_last_change(stream->overlay) > stream->sent_overlay_change;
    if (has_new_overlay) {
        add_and_free(stream, "overlay", overlay_describe(stream->overlay));
        stream->sent_overlay_change = overlay_last_change(stream->overlay);
    }
    if (!stream->walking &&
        (last_change > stream->sent_change || !stream->synced || has_new_overlay)) {
        stream->walking = true;
        stream->walk_repeats_all = has_new_overlay;
        stream->next_slot = 0;
        stream->walk_change = last_change;
    }
    if (stream->walking)
        continue_walk(stream, now_ms);
}

int64_t event_streams_step(struct event_streams *streams, int64_t now_ms) {
    if (now_ms >= streams->step_due_ms) {
        for (size_t i = 0; i < streams->count; i++)
            step(streams->list[i], now_ms);
        streams->step_due_ms = now_ms + STEP_MS;
    }
    return streams->count ? streams->step_due_ms : NEVER;
}

static bool follows(const struct event_stream *stream, const struct fleet_scope *scope) {
    return *scope->reader ? fleet_scope_equal(&stream->scope, scope)
                          : text_equal(stream->scope.gateway, scope->gateway);
}

void event_streams_forward(struct event_streams *streams, const struct fleet_scope *scope,
                           const char *leaf, const struct value *message) {
    for (size_t i = 0; i < streams->count; i++) {
        struct event_stream *stream = streams->list[i];
        if (!follows(stream, scope))
            continue;
        if (stream->queue.size - stream->state_bytes < MAX_QUEUE_BYTES) {
            add_event(stream, leaf, message);
        } else {
            stream->dropped++;
            streams->broker->dropped_events++;
        }
    }
}

static void update_subscription(struct event_streams *streams, const struct fleet_scope *scope,
                                const char *leaf) {
    bool followed = false;
    for (size_t i = 0; i < streams->count; i++)
        followed = followed || follows(streams->list[i], scope);
    char *topic = dashboard_client_topic(streams->broker, scope, leaf);
    struct error error;
    if (!followed)
        mqtt_client_unsubscribe(streams->broker->client, topic);
    else if (mqtt_client_subscribe(streams->broker->client, topic, &error))
        log_warning("cannot subscribe to %s: %s", topic, error.message);
    free(topic);
}

static void update_subscriptions(struct event_streams *streams, struct fleet_scope scope) {
    if (*scope.reader) {
        update_subscription(streams, &scope, "tags");
        update_subscription(streams, &scope, "events");
        *scope.reader = '\0';
    }
    if (*scope.gateway) {
        update_subscription(streams, &scope, "presence");
        update_subscription(streams, &scope, "events");
    }
}

static ssize_t read_stream(void *context, uint64_t position, char *out, size_t room) {
    (void)position;
    struct event_stream *stream = context;
    if (stream->all->ending)
        return MHD_CONTENT_READER_END_OF_STREAM;
    if (stream->walking)
        continue_walk(stream, clock_mono_ms());
    if (!stream->queue.size) {
        MHD_suspend_connection(stream->connection);
        stream->suspended = true;
        return 0;
    }
    size_t size = stream->queue.size < room ? stream->queue.size : room;
    memcpy(out, stream->queue.data, size);
    buffer_drop_front(&stream->queue, size);
    stream->state_bytes -= min_size(size, stream->state_bytes);
    return (ssize_t)size;
}

static void close_stream(void *context) {
    struct event_stream *stream = context;
    struct event_streams *streams = stream->all;
    for (size_t i = 0; i < streams->count; i++) {
        if (streams->list[i] == stream)
            streams->list[i] = streams->list[--streams->count];
    }
    update_subscriptions(streams, stream->scope);
    if (stream->overlay)
        overlay_unfollow(stream->overlay);
    buffer_free(&stream->queue);
    free(stream);
}

enum MHD_Result event_streams_open(struct event_streams *streams, struct MHD_Connection *connection,
                                   const struct fleet_scope *scope) {
    if (streams->count == MAX_STREAMS)
        return respond_error(connection, MHD_HTTP_SERVICE_UNAVAILABLE, "busy",
                             "too many pages are open on this dashboard");
    struct event_stream *stream = memory_new(sizeof *stream);
    *stream = (struct event_stream){.all = streams, .connection = connection, .scope = *scope};
    streams->list[streams->count++] = stream;
    update_subscriptions(streams, *scope);
    if (*scope->group || (*scope->gateway && !*scope->reader))
        stream->overlay = overlay_follow(streams->overlays, scope);
    step(stream, clock_mono_ms());
    struct MHD_Response *response = MHD_create_response_from_callback(
        MHD_SIZE_UNKNOWN, BLOCK_BYTES, read_stream, stream, close_stream);
    if (!response)
        close_stream(stream);
    return respond(connection, MHD_HTTP_OK, "text/event-stream", response);
}
