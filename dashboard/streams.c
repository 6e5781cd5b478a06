#include "dashboard/streams.h"

#include "base/clock.h"
#include "base/json_writer.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"

#include <stdlib.h>
#include <string.h>

#define MAX_STREAMS 64
#define MAX_QUEUE_BYTES ((size_t)512 * 1024)
#define BLOCK_BYTES 32768
#define STEP_MS 250
/* A suspended connection is not polled, so only writing shows that its browser has gone. */
#define PULSE_MS 1000

struct stream {
    struct streams *all;
    struct MHD_Connection *connection;
    struct place place;
    struct buffer queue;
    bool suspended;
    int64_t dropped;
    int64_t pulse_due_ms;
    bool synced;
    bool walking;
    size_t next_slot;
    uint64_t sent_serial; /* every change up to this has been sent */
    uint64_t walk_serial; /* and up to this, once the walk is over */
};

struct streams {
    struct link *link;
    struct stream *list[MAX_STREAMS];
    size_t count;
    int64_t step_due_ms;
    bool ending;
};

struct streams *streams_new(struct link *link) {
    struct streams *streams = memory_new(sizeof *streams);
    streams->link = link;
    return streams;
}

void streams_free(struct streams *streams) {
    free(streams);
}

static void wake(struct stream *stream) {
    if (stream->suspended)
        MHD_resume_connection(stream->connection);
    stream->suspended = false;
}

void streams_end(struct streams *streams) {
    streams->ending = true;
    for (size_t i = 0; i < streams->count; i++)
        wake(streams->list[i]);
}

/* Our JSON has no line break, so no message can pose as another event. */
static void add_event(struct stream *stream, const char *name, const struct value *data) {
    buffer_printf(&stream->queue, "event: %s\ndata: ", name);
    json_write_value(&stream->queue, data);
    buffer_add_text(&stream->queue, "\n\n");
    wake(stream);
}

static void add_and_free(struct stream *stream, const char *name, struct value *data) {
    add_event(stream, name, data);
    value_free(data);
}

static void add_gateway(struct stream *stream, size_t slot, int64_t now_ms) {
    const struct fleet *fleet = stream->all->link->fleet;
    const char *name = fleet_name_at(fleet, slot);
    if (*stream->place.gateway && !text_equal(stream->place.gateway, name))
        return;
    struct value *gateway = fleet_describe_at(fleet, slot, now_ms);
    if (gateway) {
        add_and_free(stream, "gateway", gateway);
    } else {
        struct value *removed = value_new_record();
        value_put_text(removed, "gateway", name);
        add_and_free(stream, "removed", removed);
    }
}

static void continue_walk(struct stream *stream, int64_t now_ms) {
    const struct fleet *fleet = stream->all->link->fleet;
    /* One gateway's state may pass its tags, or a busy reader would hide it from a slow browser. */
    size_t room = *stream->place.gateway ? 2 * MAX_QUEUE_BYTES : BLOCK_BYTES;
    for (; stream->next_slot < fleet_slots(fleet); stream->next_slot++) {
        if (stream->queue.size >= room)
            return;
        if (fleet_serial_at(fleet, stream->next_slot) > stream->sent_serial)
            add_gateway(stream, stream->next_slot, now_ms);
    }
    stream->walking = false;
    stream->sent_serial = stream->walk_serial;
    if (!stream->synced)
        add_and_free(stream, "synced", value_new_record());
    stream->synced = true;
}

static void add_pulse(struct stream *stream, int64_t now_ms) {
    struct value *pulse = link_describe(stream->all->link);
    value_put_int(pulse, "dropped_events", stream->dropped);
    add_and_free(stream, "dashboard", pulse);
    stream->pulse_due_ms = now_ms + PULSE_MS;
}

static void step(struct stream *stream, int64_t now_ms) {
    uint64_t serial = fleet_serial(stream->all->link->fleet);
    if (now_ms >= stream->pulse_due_ms && stream->queue.size < 2 * MAX_QUEUE_BYTES)
        add_pulse(stream, now_ms);
    if (!stream->walking && (serial > stream->sent_serial || !stream->synced)) {
        stream->walking = true;
        stream->next_slot = 0;
        stream->walk_serial = serial;
    }
    if (stream->walking)
        continue_walk(stream, now_ms);
}

int64_t streams_step(struct streams *streams, int64_t now_ms) {
    if (now_ms >= streams->step_due_ms) {
        for (size_t i = 0; i < streams->count; i++)
            step(streams->list[i], now_ms);
        streams->step_due_ms = now_ms + STEP_MS;
    }
    return streams->count ? streams->step_due_ms : NEVER;
}

static bool follows(const struct stream *stream, const struct place *place) {
    return *place->reader ? place_equal(&stream->place, place)
                          : text_equal(stream->place.gateway, place->gateway);
}

void streams_forward(struct streams *streams, const struct place *place, const char *leaf,
                     const struct value *message) {
    for (size_t i = 0; i < streams->count; i++) {
        struct stream *stream = streams->list[i];
        if (!follows(stream, place))
            continue;
        if (stream->queue.size < MAX_QUEUE_BYTES) {
            add_event(stream, leaf, message);
        } else {
            stream->dropped++;
            streams->link->dropped_events++;
        }
    }
}

static void update_subscription(struct streams *streams, const struct place *place,
                                const char *leaf) {
    bool followed = false;
    for (size_t i = 0; i < streams->count; i++)
        followed = followed || follows(streams->list[i], place);
    char *topic = link_topic(streams->link, place, leaf);
    struct error error;
    if (!followed)
        mqtt_client_unsubscribe(streams->link->client, topic);
    else if (mqtt_client_subscribe(streams->link->client, topic, &error))
        log_warning("cannot subscribe to %s: %s", topic, error.message);
    free(topic);
}

static void update_subscriptions(struct streams *streams, struct place place) {
    if (*place.reader) {
        update_subscription(streams, &place, "tags");
        update_subscription(streams, &place, "events");
        *place.reader = '\0';
    }
    if (*place.gateway) {
        update_subscription(streams, &place, "presence");
        update_subscription(streams, &place, "events");
    }
}

static ssize_t read_stream(void *context, uint64_t position, char *out, size_t room) {
    (void)position;
    struct stream *stream = context;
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
    return (ssize_t)size;
}

static void close_stream(void *context) {
    struct stream *stream = context;
    struct streams *streams = stream->all;
    for (size_t i = 0; i < streams->count; i++) {
        if (streams->list[i] == stream)
            streams->list[i] = streams->list[--streams->count];
    }
    update_subscriptions(streams, stream->place);
    buffer_free(&stream->queue);
    free(stream);
}

enum MHD_Result streams_open(struct streams *streams, struct MHD_Connection *connection,
                             const struct place *place) {
    if (streams->count == MAX_STREAMS)
        return respond_error(connection, MHD_HTTP_SERVICE_UNAVAILABLE, "busy",
                             "too many pages are open on this dashboard");
    struct stream *stream = memory_new(sizeof *stream);
    *stream = (struct stream){.all = streams, .connection = connection, .place = *place};
    streams->list[streams->count++] = stream;
    update_subscriptions(streams, *place);
    step(stream, clock_mono_ms());
    struct MHD_Response *response = MHD_create_response_from_callback(
        MHD_SIZE_UNKNOWN, BLOCK_BYTES, read_stream, stream, close_stream);
    if (!response)
        close_stream(stream);
    return respond(connection, MHD_HTTP_OK, "text/event-stream", response);
}
