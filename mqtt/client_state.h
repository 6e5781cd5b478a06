/* What the parts of the client share: client.c keeps it connected, outbound.c publishes, inbound.c
 * subscribes and receives, and health.c describes it. */
#pragma once

#include "base/log.h"
#include "mqtt/client.h"
#include "mqtt/connection.h"
#include "mqtt/pace.h"
#include "mqtt/point_limit.h"
#include "mqtt/send_window.h"
#include "mqtt/topic_limits.h"

/* A message that awaits its event. */
struct in_flight_message {
    bool is_suspended; /* so it was not sent, and is about to be refused */
    int token;
    void *context;
    char *topic; /* this and payload_bytes are those of mqtt_original_of */
    size_t payload_bytes;
    size_t wire_bytes;
    size_t data_points;
    struct send_window_sample sample;
};

struct client_outbound {
    struct in_flight_message in_flight[MQTT_MAX_IN_FLIGHT]; /* oldest first */
    size_t count;
    size_t bytes;
    struct send_window window;
    struct pace pace;
    struct point_limit points;
    bool awaits_pace;
    bool was_answered; /* on this connection */
    struct topic_limits topic_limits;
    unsigned interruptions; /* brief connections in a row that ended with messages in flight */
    int64_t one_at_a_time_until_ms;
};

struct mqtt_subscription {
    char *filter;
    int qos;
    int token; /* of a request that is not yet answered, or 0 */
    bool refused;
};

struct client_inbound {
    struct mqtt_subscription *subscriptions;
    size_t count;
    struct backoff backoff;
    int64_t retry_at_ms; /* for those that were refused; NEVER with none */
    uint64_t dropped;
    char *filter; /* of the last event */
};

/* What earlier attempts taught about one URL. */
struct url_history {
    int keepalive_s;
    unsigned hang_ups_before_3_1_1; /* left; nonzero once it has spoken MQTT 5 */
    bool spoke_3_1_1;
    bool failed;
    struct log_latch latch;
};

struct mqtt_client {
    struct mqtt_config *config;
    char *device;    /* the configured client id, which logins name */
    char *client_id; /* the same, with a role's suffix */
    const struct waker *waker;
    size_t rewrite_growth;
    bool quiet;
    struct mqtt_message will; /* owns its topic and payload */
    bool leaves_will;

    struct url_history brokers[MQTT_MAX_URLS];
    size_t url_index;
    size_t failures; /* since the last full round of the URLs */
    struct backoff backoff;
    int64_t retry_at_ms;

    struct mqtt_connection *connection; /* NULL between attempts */
    int64_t since_ms;                   /* when the attempt, or then the connection, began */
    const struct mqtt_connection_result *established; /* NULL unless connected */
    bool is_renewing;
    struct mqtt_limits limits;
    uint64_t connects;
    unsigned brief_connections;

    struct client_outbound outbound;
    struct client_inbound inbound;

    struct notice *notice; /* what the last event points into */
    struct mqtt_fault fault;
    struct mqtt_fault refusal;
    struct log_latch latch;
    int64_t certificate_expires_wall_ms; /* 0: there is none */
    int64_t certificate_read_at_ms;
    int64_t certificate_warned_days;
};

/* The level, or debug for a quiet client. */
enum log_level client_log_level(const struct mqtt_client *client, enum log_level level);

/* The functions that take an event return whether they filled it in. */

void outbound_connected(struct mqtt_client *client);
/* The connection has closed, with the code of the broker's DISCONNECT or NO_REASON. */
void outbound_disconnected(struct mqtt_client *client, int reason_code);
/* Forgets the messages in flight. `may_be_cause`: the broker may have hung up on one of them. */
void outbound_lost(struct mqtt_client *client, bool may_be_cause, bool was_brief);
bool outbound_answer(struct mqtt_client *client, const struct notice *notice,
                     struct mqtt_event *event);
/* Refuses the messages whose topic is suspended. */
bool outbound_next(struct mqtt_client *client, struct mqtt_event *event);
/* When the oldest message in flight is overdue, or NEVER. */
int64_t outbound_overdue_ms(const struct mqtt_client *client);
int64_t outbound_deadline_ms(const struct mqtt_client *client);

void inbound_close(struct mqtt_client *client);
void inbound_connected(struct mqtt_client *client);
/* Asks again for refused subscriptions when that is due: a busy cluster refuses for a while. */
void inbound_retry(struct mqtt_client *client);
bool inbound_answer(struct mqtt_client *client, const struct notice *notice,
                    struct mqtt_event *event);
bool inbound_message(struct mqtt_client *client, const struct notice *notice,
                     struct mqtt_event *event);

/* Reads the client certificate now and then, and warns daily when its end is near. */
void health_watch_certificate(struct mqtt_client *client, bool at_once);
