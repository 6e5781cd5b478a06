#include "gateway/homeassistant/scans.h"

#include "base/memory.h"
#include "base/text.h"
#include "gateway/homeassistant/discovery.h"

#include <stdlib.h>

#define OLDEST_READ_MS 5000
/* An event's `last_seen` is worked out from two clocks, each in whole milliseconds. */
#define ROUNDING_MS 2

struct scans {
    struct delivery *delivery;
    pthread_mutex_t lock;
    struct value *old_until_ms; /* by reader: when its last old read came, on the wall clock */
    uint64_t too_old;
};

struct scans *scans_new(struct delivery *delivery) {
    struct scans *scans = memory_new(sizeof *scans);
    scans->delivery = delivery;
    scans->old_until_ms = value_new_record();
    pthread_mutex_init(&scans->lock, NULL);
    return scans;
}

void scans_free(struct scans *scans) {
    value_free(scans->old_until_ms);
    pthread_mutex_destroy(&scans->lock);
    free(scans);
}

/* Reads of no known age, such as those pushed while a reader is identified, are nearly all new. */
void scans_take_read(struct scans *scans, const char *reader, const struct tag_report *report,
                     int64_t age_ms) {
    if (!report->is_backlog && (age_ms == NEVER || age_ms <= OLDEST_READ_MS))
        return;
    pthread_mutex_lock(&scans->lock);
    value_put_int(scans->old_until_ms, reader, report->time.wall_ms);
    pthread_mutex_unlock(&scans->lock);
}

void scans_take_presence(struct scans *scans, const struct value *event) {
    struct bytes id = value_bytes(event, value_get(event, "uid") ? "uid" : "epc");
    if (id.size == 0 || !text_equal(value_text(event, "type", NULL), "arrived"))
        return;
    const char *reader = value_text(event, "reader", "");
    int64_t last_seen_ms = 0;
    clock_parse(value_text(event, "last_seen", ""), &last_seen_ms);
    pthread_mutex_lock(&scans->lock);
    int64_t old_until_ms = value_int(scans->old_until_ms, reader, INT64_MIN);
    /* The second test keeps a clock that was set back from silencing the reader. */
    bool is_old = last_seen_ms - ROUNDING_MS <= old_until_ms && old_until_ms <= clock_wall_ms();
    scans->too_old += is_old;
    pthread_mutex_unlock(&scans->lock);
    if (is_old)
        return;
    struct buffer hex = {0};
    buffer_add_hex(&hex, id);
    delivery_send_live(scans->delivery, reader, SCAN_LEAF, buffer_text(&hex));
    buffer_free(&hex);
}

uint64_t scans_dropped(struct scans *scans) {
    pthread_mutex_lock(&scans->lock);
    uint64_t too_old = scans->too_old;
    pthread_mutex_unlock(&scans->lock);
    return too_old + delivery_live_dropped(scans->delivery);
}
