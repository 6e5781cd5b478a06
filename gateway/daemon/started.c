#include "gateway/daemon/started.h"

#include "base/json_writer.h"
#include "gateway/schema/payload_limit.h"
#include "gateway/schema/schema.h"

#include <stdlib.h>

/* Adds "previous_last_seq" to `started`, the only event in the list. What does not fit in one
 * message goes into `started_continued` events, which are appended. */
static void add_last_seq(const struct gateway *gateway, const struct value *last_seq,
                         struct value *events) {
    const char *prefix = document_get(gateway->document, "mqtt", "prefix")->text;
    const struct value *started = events->items[0];
    struct value *seqs = value_put(events->items[0], "previous_last_seq", value_new_record());
    size_t size = json_size(started);
    for (size_t i = 0; i < last_seq->count; i++) {
        char *topic =
            topic_text(&(struct topic){prefix, gateway->id, .leaf = last_seq->items[i]->key});
        size_t added = json_member_size(topic, last_seq->items[i]);
        if (size + added > payload_limit_of_event(gateway->document)) {
            struct value *event = value_append(events, value_new_record());
            value_put_text(event, "type", "started_continued");
            value_put(event, "previous_stream", value_copy(value_get(started, "previous_stream")));
            seqs = value_put(event, "previous_last_seq", value_new_record());
            size = json_size(event);
        }
        value_put(seqs, topic, value_copy(last_seq->items[i]));
        size += added;
        free(topic);
    }
}

void started_announce(const struct gateway *gateway) {
    struct value *events = value_new_list();
    struct value *started = value_append(events, value_new_record());
    value_put_text(started, "type", "started");
    value_put_text(started, "version", RFID2MQTT_VERSION);
    outbox_describe_start(gateway->parts.outbox, started);
    if (state_dir_has_loss(gateway->state_dir, STATE_OUTBOX))
        value_put_bool(started, "state_lost", true);
    struct value *last_seq = value_take(started, "previous_last_seq");
    if (last_seq)
        add_last_seq(gateway, last_seq, events);
    if (events->count > 1)
        value_put_int(started, "parts", (int64_t)events->count);
    for (size_t i = 0; i < events->count; i++)
        channel_add_event(gateway->events, clock_now(), events->items[i]);
    value_free(last_seq);
    value_free(events);
}
