/* Staying connected: attempts, failing over, backing off, and noticing a loss. */
#include "mqtt/client_state.h"

#include "base/clock.h"
#include "base/memory.h"
#include "base/random.h"
#include "base/text.h"
#include "mqtt/reason.h"

#include <stdlib.h>

#define MAX_PACKET_BYTES 268435455
#define BRIEF_CONNECTION_MS 10000
#define BRIEF_CONNECTIONS_ALLOWED 5
#define HANG_UPS_BEFORE_3_1_1 3
#define RENEWAL_DRAIN_MS 5000
/* A connection times its own steps. This is for Paho hanging in its own name look-up. */
#define TIMEOUTS_PER_ATTEMPT 10

enum log_level client_log_level(const struct mqtt_client *client, enum log_level level) {
    return client->quiet ? LOG_LEVEL_DEBUG : level;
}

static char *make_client_id(const char *device, const char *role) {
    if (!role)
        return text_copy(device);
    char digits[7];
    random_hex(digits, sizeof digits);
    return text_format("%s-%s-%s", device, role, digits);
}

static void warn_of_weak_security(const struct mqtt_client *client) {
    const struct mqtt_config *config = client->config;
    enum log_level level = client_log_level(client, LOG_LEVEL_WARNING);
    for (size_t i = 0; i < config->url_count; i++) {
        const struct mqtt_url *url = &config->urls[i];
        if (url->tls && !config->tls.verify)
            log_line(level, "mqtt.tls.verify is off, so anyone on the way can pose as %s",
                     url->text);
        if (!url->tls && (config->tls.ca_file || config->tls.cert_file))
            log_line(level, "%s is not encrypted: mqtt.tls applies only to mqtts:// and wss://",
                     url->text);
    }
}

struct mqtt_client *mqtt_client_new(const struct mqtt_config *config,
                                    const struct mqtt_client_options *options) {
    struct mqtt_client *client = memory_new(sizeof *client);
    client->config = mqtt_config_copy(config);
    const char *device = config->client_id ? config->client_id : options->client_id;
    client->device = text_copy(device ? device : "rfid2mqtt");
    client->client_id = make_client_id(client->device, options->role);
    client->waker = options->waker;
    client->rewrite_growth = options->rewrite_growth;
    client->quiet = options->quiet;
    client->backoff = (struct backoff){.first_ms = config->reconnect_min_ms,
                                       .longest_ms = config->reconnect_max_ms};
    client->limits.max_packet_bytes = MAX_PACKET_BYTES;
    client->outbound.pace = pace_of(config->max_publishes_per_s);
    client->outbound.window = send_window_new();
    client->outbound.points =
        config->max_data_points_per_s
            ? point_limit_fixed(config->max_data_points_per_s)
            : point_limit_guessed(config->profile->usual_data_points_per_s, clock_mono_ms());
    client->certificate_warned_days = NEVER;
    for (size_t i = 0; i < config->url_count; i++)
        client->brokers[i].keepalive_s = config->keepalive_s;
    mqtt_client_set_will(client, options->will);
    warn_of_weak_security(client);
    mqtt_config_warn(config, client_log_level(client, LOG_LEVEL_WARNING));
    return client;
}

void mqtt_client_free(struct mqtt_client *client, int64_t deadline_ms) {
    if (!client)
        return;
    if (client->connection)
        mqtt_connection_end(client->connection, client->leaves_will, deadline_ms);
    outbound_lost(client, false, false);
    inbound_close(client);
    free((char *)client->will.topic);
    free((uint8_t *)client->will.payload.data);
    free(client->notice);
    free(client->device);
    free(client->client_id);
    mqtt_config_free(client->config);
    free(client);
}

void mqtt_client_set_will(struct mqtt_client *client, struct mqtt_message will) {
    free((char *)client->will.topic);
    free((uint8_t *)client->will.payload.data);
    client->will = (struct mqtt_message){
        .topic = text_copy(will.topic),
        .payload = {memory_copy(will.payload.data, will.payload.size), will.payload.size},
        .retain = will.retain && client->config->retain};
}

void mqtt_client_leave_will(struct mqtt_client *client) {
    client->leaves_will = true;
}

bool mqtt_client_is_connected(const struct mqtt_client *client) {
    return client->established != NULL;
}

static const char *url_of(const struct mqtt_client *client) {
    return client->config->urls[client->url_index].text;
}

static void start_attempt(struct mqtt_client *client) {
    const struct url_history *broker = &client->brokers[client->url_index];
    struct mqtt_connection_plan plan = {
        .config = client->config,
        .url_index = client->url_index,
        .client_id = client->client_id,
        .device = client->device,
        .will = client->will,
        .keepalive_s = broker->keepalive_s,
        .expects_5 = broker->hang_ups_before_3_1_1 > 0,
        .expects_3_1_1 = broker->spoke_3_1_1,
        .probe_first = broker->failed,
    };
    client->connection = mqtt_connection_start(&plan, client->waker);
    client->since_ms = clock_mono_ms();
}

static void end_connection(struct mqtt_client *client, bool send_will) {
    mqtt_connection_end(client->connection, send_will, 0);
    client->connection = NULL;
    client->established = NULL;
    client->is_renewing = false;
}

/* The next URL is tried at once; the wait comes after each full round. */
static void fail_over(struct mqtt_client *client) {
    size_t count = client->config->url_count;
    client->url_index = (client->url_index + 1) % count;
    client->failures = (client->failures + 1) % count;
    client->retry_at_ms = clock_mono_ms();
    if (client->failures == 0)
        client->retry_at_ms += backoff_next_ms(&client->backoff);
}

static void attempt_failed(struct mqtt_client *client, struct mqtt_event *event) {
    struct url_history *broker = &client->brokers[client->url_index];
    *event = (struct mqtt_event){
        .type = MQTT_EVENT_CONNECT_FAILED, .url = url_of(client), .fault = &client->fault};
    log_latched(&broker->latch, client_log_level(client, LOG_LEVEL_WARNING),
                "cannot connect to the broker %s, and will keep trying: %s", event->url,
                client->fault.message);
    enum mqtt_fault_kind kind = client->fault.kind;
    broker->failed = kind != MQTT_FAULT_BAD_LOGIN && kind != MQTT_FAULT_BROKER_REFUSED;
    if (kind == MQTT_FAULT_PROTOCOL && broker->hang_ups_before_3_1_1 > 0)
        broker->hang_ups_before_3_1_1--;
    end_connection(client, false);
    fail_over(client);
}

static struct mqtt_limits limits_of(const struct mqtt_config *config,
                                    const struct mqtt_connection_result *established) {
    const struct connack_limits *connack = &established->connack;
    bool is_narrow = connack->receive_maximum > 0 && connack->receive_maximum < MQTT_MAX_IN_FLIGHT;
    return (struct mqtt_limits){
        .version = established->version,
        .max_in_flight = is_narrow ? connack->receive_maximum : MQTT_MAX_IN_FLIGHT,
        .max_packet_bytes =
            connack->max_packet_bytes ? connack->max_packet_bytes : MAX_PACKET_BYTES,
        .keepalive_s = established->keepalive_s,
        .retain = config->retain && !connack->no_retain,
    };
}

/* A connection that keeps ending at once is logged as one fault, not as each of its rounds. */
static bool is_flapping(const struct mqtt_client *client) {
    return client->brief_connections >= BRIEF_CONNECTIONS_ALLOWED;
}

static void attempt_succeeded(struct mqtt_client *client, struct mqtt_event *event) {
    struct url_history *broker = &client->brokers[client->url_index];
    bool is_renewal = client->connects > 0 && client->fault.kind == MQTT_FAULT_NONE;
    client->established = mqtt_connection_result(client->connection);
    client->limits = limits_of(client->config, client->established);
    client->since_ms = clock_mono_ms();
    client->connects++;
    broker->failed = false;
    broker->keepalive_s = client->limits.keepalive_s;
    broker->spoke_3_1_1 = client->limits.version == MQTT_VERSION_3_1_1;
    broker->hang_ups_before_3_1_1 = broker->spoke_3_1_1 ? 0 : HANG_UPS_BEFORE_3_1_1;
    bool is_worth_logging = !is_renewal && !is_flapping(client);
    if (is_worth_logging)
        log_latch_clear(&broker->latch);
    log_line(client_log_level(client, is_worth_logging ? LOG_LEVEL_INFO : LOG_LEVEL_DEBUG),
             "connected to the broker %s as \"%s\" with MQTT %s", url_of(client), client->client_id,
             choice_name(mqtt_version_choices, (int)client->limits.version));
    health_watch_certificate(client, true);
    outbound_connected(client);
    inbound_connected(client);
    *event = (struct mqtt_event){
        .type = MQTT_EVENT_CONNECTED, .url = url_of(client), .limits = client->limits};
}

static int64_t attempt_deadline_ms(const struct mqtt_client *client,
                                   enum mqtt_connection_state state) {
    int64_t timeouts = state == MQTT_CONNECTION_LOOKING_UP ? 1 : TIMEOUTS_PER_ATTEMPT;
    return client->since_ms + timeouts * client->config->connect_timeout_ms;
}

static bool follow_attempt(struct mqtt_client *client, struct mqtt_event *event) {
    enum mqtt_connection_state state = mqtt_connection_state(client->connection);
    if (state == MQTT_CONNECTION_UP) {
        attempt_succeeded(client, event);
        return true;
    }
    if (state == MQTT_CONNECTION_FAILED)
        client->fault = mqtt_connection_result(client->connection)->fault;
    else if (clock_mono_ms() >= attempt_deadline_ms(client, state))
        mqtt_fault_set(&client->fault, MQTT_FAULT_NAME_LOOKUP,
                       "%s: no answer in time; check this machine's DNS",
                       client->config->urls[client->url_index].host);
    else
        return false;
    attempt_failed(client, event);
    return true;
}

static void log_loss(struct mqtt_client *client) {
    struct log_latch *latch = &client->brokers[client->url_index].latch;
    enum log_level level = client_log_level(client, LOG_LEVEL_WARNING);
    if (is_flapping(client))
        log_latched(latch, level,
                    "the connection to the broker %s keeps ending within seconds (%s); is the link "
                    "sound, and is \"%s\" the client id of this gateway alone?",
                    url_of(client), client->fault.message, client->client_id);
    else
        log_line(level, "lost the broker %s, and will connect again: %s", url_of(client),
                 client->fault.message);
}

/* The cause is in client->fault. */
static void connection_lost(struct mqtt_client *client, struct mqtt_event *event) {
    enum mqtt_fault_kind kind = client->fault.kind;
    bool is_silent = kind == MQTT_FAULT_NO_ACKNOWLEDGEMENT;
    bool was_brief = clock_mono_ms() - client->since_ms < BRIEF_CONNECTION_MS;
    bool has_worked = client->outbound.was_answered || (!was_brief && !is_silent);
    *event = (struct mqtt_event){
        .type = MQTT_EVENT_LOST, .url = url_of(client), .fault = &client->fault};
    client->brief_connections = was_brief ? client->brief_connections + 1 : 0;
    log_loss(client);
    outbound_lost(client, kind != MQTT_FAULT_TAKEN_OVER, was_brief || is_silent);
    end_connection(client, true);
    if (!has_worked) {
        fail_over(client);
        return;
    }
    /* Two clients with one id push each other out; let them at least slow down. */
    if (kind != MQTT_FAULT_TAKEN_OVER || !was_brief)
        backoff_reset(&client->backoff);
    if (is_silent)
        client->url_index = (client->url_index + 1) % client->config->url_count;
    client->failures = 0;
    client->retry_at_ms = clock_mono_ms() + backoff_next_ms(&client->backoff);
}

/* Lets what is in flight be acknowledged first, so that renewing a token repeats nothing. */
static bool renew_login(struct mqtt_client *client, struct mqtt_event *event) {
    int64_t now_ms = clock_mono_ms();
    client->is_renewing = now_ms >= client->established->renew_at_ms;
    if (!client->is_renewing || (client->outbound.count > 0 &&
                                 now_ms < client->established->renew_at_ms + RENEWAL_DRAIN_MS))
        return false;
    mqtt_fault_set(&client->fault, MQTT_FAULT_NONE, "connecting again with a new token");
    *event = (struct mqtt_event){
        .type = MQTT_EVENT_LOST, .url = url_of(client), .fault = &client->fault};
    outbound_lost(client, false, false);
    end_connection(client, false);
    client->retry_at_ms = now_ms + client->config->reconnect_min_ms;
    return true;
}

static bool handle_notice(struct mqtt_client *client, const struct notice *notice,
                          struct mqtt_event *event) {
    if (notice->type == NOTICE_MESSAGE)
        return inbound_message(client, notice, event);
    if (notice->type == NOTICE_PUBACK)
        return outbound_answer(client, notice, event);
    if (notice->type == NOTICE_SUBACK)
        return inbound_answer(client, notice, event);
    outbound_disconnected(client, notice->reason_code);
    reason_for_loss(notice->reason_code, client->client_id, &client->fault);
    connection_lost(client, event);
    return true;
}

static bool follow_connection(struct mqtt_client *client, struct mqtt_event *event) {
    if (outbound_next(client, event))
        return true;
    while ((client->notice = mqtt_inbox_take(client->established->inbox))) {
        if (handle_notice(client, client->notice, event))
            return true;
        free(client->notice);
    }
    inbound_retry(client);
    if (clock_mono_ms() < outbound_overdue_ms(client))
        return renew_login(client, event);
    const char *advice = client->config->profile->silence_advice;
    mqtt_fault_set(&client->fault, MQTT_FAULT_NO_ACKNOWLEDGEMENT,
                   "none within %d ms, so the link counts as dead; on a very slow one raise "
                   "mqtt.ack_timeout_ms%s",
                   client->config->ack_timeout_ms, advice ? advice : "");
    connection_lost(client, event);
    return true;
}

bool mqtt_client_next(struct mqtt_client *client, struct mqtt_event *event) {
    free(client->notice);
    client->notice = NULL;
    health_watch_certificate(client, false);
    if (client->established)
        return follow_connection(client, event);
    if (!client->connection && clock_mono_ms() >= client->retry_at_ms)
        start_attempt(client);
    return client->connection && follow_attempt(client, event);
}

int64_t mqtt_client_deadline_ms(const struct mqtt_client *client) {
    if (!client->connection)
        return client->retry_at_ms;
    if (!client->established)
        return attempt_deadline_ms(client, mqtt_connection_state(client->connection));
    int64_t renew_ms =
        client->established->renew_at_ms + (client->is_renewing ? RENEWAL_DRAIN_MS : 0);
    return min_i64(min_i64(renew_ms, client->inbound.retry_at_ms), outbound_deadline_ms(client));
}
