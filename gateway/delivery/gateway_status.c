/* The gateway's own status, and the will that replaces it. */
#include "gateway/delivery/sender.h"

#include "gateway/delivery/oversize.h"

/* With a `reason` it is offline. */
static struct value *status_new(const struct delivery *delivery, const char *reason) {
    struct value *status = value_new_record();
    value_put_text(status, "state", reason ? "offline" : "online");
    if (reason)
        value_put_text(status, "reason", reason);
    value_put_text(status, "stream", outbox_stream(delivery->outbox));
    value_put_text(status, "version", RFID2MQTT_VERSION);
    const struct value *groups = value_get(delivery->gateway_block, "groups");
    value_put(status, "groups", groups ? value_copy(groups) : value_new_list());
    value_put_int(status, "health_s", value_int(delivery->gateway_block, "health_s", 0));
    return status;
}

static void set_status(struct delivery *delivery, const char *reason) {
    struct value *status = status_new(delivery, reason);
    value_put_time(status, "time", clock_wall_ms());
    retained_set(delivery, NULL, "status", status);
    value_free(status);
}

void gateway_status_set_online(struct delivery *delivery) {
    if (delivery->phase != PHASE_GOING_OFFLINE)
        set_status(delivery, NULL);
}

void gateway_status_set_stopped(struct delivery *delivery) {
    set_status(delivery, "stopped");
}

/* It has no time: the broker sends it long after it is written. */
struct mqtt_message gateway_status_will(struct delivery *delivery) {
    struct value *status = status_new(delivery, "lost");
    size_t growth = delivery->service ? delivery->service->output->growth : 1;
    delivery->payload.size = 0;
    oversize_truncate(status, delivery->broker->max_payload_bytes / growth, &delivery->payload);
    struct output_message message = sender_message(delivery, NULL, "status");
    message.usual.payload = buffer_bytes(&delivery->payload);
    message.usual.retain = true;
    message.body = status;
    struct mqtt_message will = {0};
    service_outbound(delivery->service, &message, &will);
    value_free(status);
    return will;
}

void delivery_set_gateway_block(struct delivery *delivery, const struct value *block) {
    pthread_mutex_lock(&delivery->lock);
    value_replace(delivery->gateway_block, value_copy(block));
    gateway_status_set_online(delivery);
    if (delivery->client)
        mqtt_client_set_will(delivery->client, gateway_status_will(delivery));
    pthread_mutex_unlock(&delivery->lock);
    waker_wake(&delivery->waker);
}
