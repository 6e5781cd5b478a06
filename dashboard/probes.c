#include "dashboard/probes.h"

#include "base/log.h"

/* A gateway that has just connected sends health within this time, and needs no probe. */
#define DELAY_MS 200
/* The rest of the window is for users' commands. */
#define MAX_IN_FLIGHT (MQTT_MAX_IN_FLIGHT / 2)

void probes_init(struct probes *probes, struct dashboard_client *broker) {
    *probes = (struct probes){.broker = broker, .due_ms = NEVER};
}

void probes_look_soon(struct probes *probes, int64_t now_ms) {
    probes->looks_again = probes->due_ms != NEVER;
    probes->due_ms = min_i64(probes->due_ms, now_ms + DELAY_MS);
}

/* Some brokers answer a forbidden message by hanging up, so a loss counts as a refusal. */
void probes_take_event(struct probes *probes, const struct mqtt_event *event) {
    bool is_answer = event->type == MQTT_EVENT_ACKNOWLEDGED || event->type == MQTT_EVENT_REFUSED;
    bool is_about_first = event->type == MQTT_EVENT_LOST ||
                          (is_answer && (uintptr_t)event->context == probes->first_context);
    if (!probes->first_context || !is_about_first)
        return;
    probes->first_context = 0;
    probes->right = event->type == MQTT_EVENT_ACKNOWLEDGED ? PROBES_ALLOWED : PROBES_FORBIDDEN;
    if (probes->right == PROBES_FORBIDDEN)
        log_info("the broker took no command, so each gateway is unknown until its next health");
}

int64_t probes_step(struct probes *probes, int64_t now_ms) {
    if (probes->right == PROBES_FORBIDDEN)
        return NEVER;
    if (now_ms < probes->due_ms)
        return probes->due_ms;
    struct dashboard_client *broker = probes->broker;
    for (; probes->next_slot < broker->fleet->count; probes->next_slot++) {
        struct watched_gateway *gateway = &broker->fleet->gateways[probes->next_slot];
        if (!gateway->wants_probe || gateway->state != GATEWAY_UNKNOWN)
            continue;
        /* An acknowledgement or a connect will wake the loop. */
        if (probes->first_context || mqtt_client_in_flight(broker->client) >= MAX_IN_FLIGHT ||
            !mqtt_client_can_publish(broker->client))
            return NEVER;
        struct fleet_scope scope;
        fleet_scope_set(&scope, gateway->name, NULL, NULL);
        struct value *request = value_new_record();
        value_put_text(request, "op", "gateway.info");
        uintptr_t context;
        struct error unsent;
        if (!dashboard_client_publish(broker, &scope, "cmd", request, false, &context, &unsent) &&
            probes->right == PROBES_UNTRIED)
            probes->first_context = context;
        value_free(request);
        gateway->wants_probe = false;
    }
    probes->next_slot = 0;
    probes->due_ms = probes->looks_again ? now_ms + DELAY_MS : NEVER;
    probes->looks_again = false;
    return probes->due_ms;
}
