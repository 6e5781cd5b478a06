/* What the client says of itself in the gateway's health. */
#include "mqtt/client_state.h"

#include "base/clock.h"
#include "mqtt/certificate.h"

#define DAY_MS 86400000
#define WARN_DAYS 30
#define CERTIFICATE_READ_MS 60000

/* Whole days, and negative once it has expired. */
static int64_t days_left(const struct mqtt_client *client) {
    int64_t left_ms = client->certificate_expires_wall_ms - clock_wall_ms();
    return left_ms / DAY_MS - (left_ms < 0);
}

void health_watch_certificate(struct mqtt_client *client, bool at_once) {
    const char *path = client->config->tls.cert_file;
    if (!path || (!at_once && clock_mono_ms() < client->certificate_read_at_ms))
        return;
    client->certificate_read_at_ms = clock_mono_ms() + CERTIFICATE_READ_MS;
    struct mqtt_certificate certificate;
    struct error error;
    if (mqtt_certificate_read(path, &certificate, &error) != STATUS_OK)
        return; /* the next connect says why */
    client->certificate_expires_wall_ms = certificate.expires_wall_ms;
    int64_t days = days_left(client);
    if (days < WARN_DAYS && days != client->certificate_warned_days) {
        char when[TIME_TEXT_SIZE];
        clock_format(certificate.expires_wall_ms, when);
        log_line(client_log_level(client, LOG_LEVEL_WARNING),
                 "the client certificate %s %s at %s; send SIGHUP once it is renewed, or use "
                 "credentials.request",
                 path, days < 0 ? "expired" : "expires", when);
    }
    client->certificate_warned_days = days;
}

static void describe_subscriptions(const struct client_inbound *inbound, struct value *health) {
    struct value *refused = NULL;
    for (size_t i = 0; i < inbound->count; i++) {
        if (!inbound->subscriptions[i].refused)
            continue;
        if (!refused)
            refused = value_put(health, "refused_subscriptions", value_new_list());
        value_append(refused, value_new_text(inbound->subscriptions[i].filter));
    }
    if (inbound->dropped > 0)
        value_put_int(health, "inbound_dropped", (int64_t)inbound->dropped);
}

struct value *mqtt_client_health(const struct mqtt_client *client) {
    struct value *health = value_new_record();
    value_put_bool(health, "connected", client->established != NULL);
    value_put_text(health, "url", client->config->urls[client->url_index].text);
    if (client->established)
        value_put_text(health, "version",
                       choice_name(mqtt_version_choices, (int)client->limits.version));
    value_put_int(health, "connects", (int64_t)client->connects);
    if (!client->established && client->fault.kind != MQTT_FAULT_NONE) {
        value_put_text(health, "fault", mqtt_fault_name(client->fault.kind));
        value_put_text(health, "error", client->fault.message);
    }
    describe_subscriptions(&client->inbound, health);
    if (client->certificate_expires_wall_ms != 0) {
        value_put_time(health, "certificate_expires", client->certificate_expires_wall_ms);
        if (days_left(client) < WARN_DAYS)
            value_put_int(health, "certificate_expires_in_days", days_left(client));
    }
    return health;
}
