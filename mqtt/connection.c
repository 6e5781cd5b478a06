#include "mqtt/connection.h"

#include "base/clock.h"
#include "base/memory.h"
#include "base/text.h"
#include "mqtt/probe.h"
#include "mqtt/reason.h"
#include "mqtt/tls.h"

#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>

#define DISCONNECT_MS 300
#define PROBE_AFTER_TIMEOUT_MS 2000
#define TIMED_OUT (-2) /* beside NO_REASON and CONNACK's codes */

struct mqtt_connection {
    /* The thread's own, but for `result` once `state` says so. */
    struct mqtt_connection_plan plan;
    struct mqtt_login login;
    struct paho_request request;
    struct probe probe;
    bool probed;
    unsigned hang_ups_on_5;
    struct mqtt_connection_result result;

    struct mqtt_inbox inbox;
    struct waker notice_waker; /* for notices, while the thread waits for one */
    struct waker ended;        /* set for good by session_end */

    pthread_mutex_t lock;
    pthread_cond_t changed;
    enum mqtt_connection_state state;
    const struct waker *owner; /* NULL once ended */
    bool send_will;
    bool has_disconnected; /* the broker has been told */
    int references;
};

static void release(struct mqtt_connection *connection) {
    pthread_mutex_lock(&connection->lock);
    bool is_last = --connection->references == 0;
    pthread_mutex_unlock(&connection->lock);
    if (!is_last)
        return;
    mqtt_inbox_close(&connection->inbox);
    waker_close(&connection->notice_waker);
    waker_close(&connection->ended);
    pthread_cond_destroy(&connection->changed);
    pthread_mutex_destroy(&connection->lock);
    mqtt_login_free(&connection->login);
    mqtt_config_free((struct mqtt_config *)connection->plan.config);
    free((char *)connection->plan.client_id);
    free((char *)connection->plan.device);
    free((char *)connection->plan.will.topic);
    free((uint8_t *)connection->plan.will.payload.data);
    free(connection);
}

static bool is_wanted(struct mqtt_connection *connection) {
    pthread_mutex_lock(&connection->lock);
    bool wanted = connection->owner != NULL;
    pthread_mutex_unlock(&connection->lock);
    return wanted;
}

static void set_state(struct mqtt_connection *connection, enum mqtt_connection_state state) {
    pthread_mutex_lock(&connection->lock);
    connection->state = state;
    if (state == MQTT_CONNECTION_FAILED && connection->result.paho)
        paho_retire(connection->result.paho);
    if (connection->owner && state == MQTT_CONNECTION_UP)
        mqtt_inbox_redirect(&connection->inbox, connection->owner);
    else if (connection->owner && state == MQTT_CONNECTION_FAILED)
        waker_wake(connection->owner);
    pthread_mutex_unlock(&connection->lock);
}

/* 0 once connected, else CONNACK's code, NO_REASON or TIMED_OUT. */
static int await_connack(struct mqtt_connection *connection) {
    int64_t deadline_ms = clock_mono_ms() + connection->plan.config->connect_timeout_ms;
    struct notice *notice;
    while (!(notice = mqtt_inbox_take(&connection->inbox)))
        if (!is_wanted(connection) || !waker_wait(&connection->notice_waker, deadline_ms))
            return TIMED_OUT;
    int code = notice->reason_code > 0 ? notice->reason_code : NO_REASON;
    if (notice->type == NOTICE_CONNECTED) {
        connection->result.connack = notice->connack;
        code = notice->connack.only_qos_0 ? REASON_UNSUPPORTED_QOS : 0;
    }
    free(notice);
    return code;
}

static void send_disconnect(struct mqtt_connection *connection, bool send_will) {
    mqtt_inbox_clear(&connection->inbox);
    paho_disconnect(connection->result.paho, send_will);
    int64_t deadline_ms = clock_mono_ms() + DISCONNECT_MS;
    for (bool closed = false; !closed;) {
        struct notice *notice = mqtt_inbox_take(&connection->inbox);
        closed = notice ? notice->type == NOTICE_CLOSED
                        : !waker_wait(&connection->notice_waker, deadline_ms);
        free(notice);
    }
}

static void discard_client(struct mqtt_connection *connection) {
    if (connection->result.paho)
        paho_close(connection->result.paho);
    connection->result.paho = NULL;
    mqtt_inbox_clear(&connection->inbox);
}

static bool transport_works(struct mqtt_connection *connection, int timeout_ms) {
    if (connection->probed)
        return true;
    connection->probed = true;
    return probe_transport(&connection->probe, timeout_ms, &connection->result.fault);
}

/* After a failed connect: changes the request and returns true, or else says what went wrong. */
static bool retry_after_failure(struct mqtt_connection *connection, int code) {
    const struct mqtt_config *config = connection->plan.config;
    struct paho_request *request = &connection->request;
    int probe_ms = config->connect_timeout_ms;
    if (code == TIMED_OUT && probe_ms > PROBE_AFTER_TIMEOUT_MS)
        probe_ms = PROBE_AFTER_TIMEOUT_MS;
    size_t tried = connection->probe.chosen;
    if (code < 0 && !transport_works(connection, probe_ms))
        return false;
    if (connection->probe.chosen != tried)
        return true;

    bool is_older = code == REASON_UNSUPPORTED_VERSION || (code > 0 && code < REASON_FAILED) ||
                    (code == NO_REASON && !connection->plan.expects_5);
    if (is_older && config->version == MQTT_VERSION_AUTO && request->version == MQTT_VERSION_5) {
        connection->hang_ups_on_5 = code == NO_REASON ? connection->hang_ups_on_5 + 1 : 0;
        request->version = MQTT_VERSION_3_1_1;
        return true;
    }
    if (code == REASON_NO_RETAIN && request->will.retain) {
        request->will.retain = false;
        return true;
    }
    if (code < 0)
        reason_for_silence(code == TIMED_OUT, config, request->url, &connection->result.fault);
    else
        reason_for_connect(code, config, &connection->result.fault);
    return false;
}

/* After a connect: changes the request and returns true if another connection would be better. */
static bool retry_after_success(struct mqtt_connection *connection) {
    struct paho_request *request = &connection->request;
    int allowed_s = connection->result.connack.keepalive_s;
    if (allowed_s > 0 && allowed_s < request->keepalive_s) {
        request->keepalive_s = allowed_s; /* Paho cannot change it on a connection */
        return true;
    }
    /* The hang-up may have been that of a proxy whose broker was still starting. */
    if (request->version == MQTT_VERSION_3_1_1 && connection->hang_ups_on_5 == 1 &&
        !connection->plan.expects_3_1_1) {
        request->version = MQTT_VERSION_5;
        return true;
    }
    return false;
}

/* Connects as often as it takes to agree on an address, a version, the will and the keep-alive. */
static bool negotiate(struct mqtt_connection *connection) {
    struct mqtt_connection_result *result = &connection->result;
    while (is_wanted(connection)) {
        struct error error;
        struct paho_request request = connection->request;
        char *target = probe_target(&connection->probe);
        request.target = target;
        result->paho = paho_open(&request, &connection->inbox, &error);
        free(target);
        if (!result->paho)
            return mqtt_fault_set(&result->fault, MQTT_FAULT_LOCAL_FILE,
                                  "the client id or login cannot be sent: %s", error.message);
        int code = await_connack(connection);
        if (code == 0 && !retry_after_success(connection))
            return true;
        if (code == 0)
            send_disconnect(connection, false);
        else if (!is_wanted(connection) || !retry_after_failure(connection, code))
            return false;
        discard_client(connection);
    }
    return false;
}

static bool establish(struct mqtt_connection *connection) {
    const struct mqtt_connection_plan *plan = &connection->plan;
    const struct mqtt_config *config = plan->config;
    const struct mqtt_url *url = &config->urls[plan->url_index];
    struct mqtt_fault *fault = &connection->result.fault;
    struct error error;
    if (mqtt_login_make(config, url, plan->device, &connection->login, &error) != STATUS_OK ||
        (url->tls &&
         mqtt_tls_check_files(config, connection->login.key_password, &error) != STATUS_OK))
        return mqtt_fault_set(fault, MQTT_FAULT_LOCAL_FILE, "%s", error.message);

    /* Paho looks the name up too, but under a lock that would hold up the next broker's turn. */
    connection->probe = (struct probe){.config = config,
                                       .url = url,
                                       .key_password = connection->login.key_password,
                                       .cancel = &connection->ended};
    if (!probe_look_up(&connection->probe, fault) || !is_wanted(connection))
        return false;
    set_state(connection, MQTT_CONNECTION_CONNECTING);
    /* Each Paho client leaves a few bytes in OpenSSL, which would add up over a long outage. */
    if (plan->probe_first && !transport_works(connection, config->connect_timeout_ms))
        return false;

    connection->request = (struct paho_request){
        .config = config,
        .url = url,
        .login = &connection->login,
        .client_id = plan->client_id,
        .version = config->version == MQTT_VERSION_AUTO ? MQTT_VERSION_5 : config->version,
        .keepalive_s = plan->keepalive_s,
        .will = plan->will,
    };
    return negotiate(connection);
}

static void stay_connected(struct mqtt_connection *connection) {
    connection->result.inbox = &connection->inbox;
    connection->result.version = connection->request.version;
    connection->result.keepalive_s = connection->request.keepalive_s;
    connection->result.renew_at_ms = connection->login.renew_at_ms;
    set_state(connection, MQTT_CONNECTION_UP);
    while (is_wanted(connection))
        waker_wait(&connection->ended, NEVER);
    send_disconnect(connection, connection->send_will);
}

static void *run(void *context) {
    struct mqtt_connection *connection = context;
    if (establish(connection))
        stay_connected(connection);
    else
        set_state(connection, MQTT_CONNECTION_FAILED);
    pthread_mutex_lock(&connection->lock);
    connection->has_disconnected = true;
    pthread_cond_broadcast(&connection->changed);
    pthread_mutex_unlock(&connection->lock);
    discard_client(connection);
    release(connection);
    return NULL;
}

/* With every signal blocked, as Paho's threads will then be too: no SIGPIPE, and no stolen SIGTERM.
 */
static int start_thread(struct mqtt_connection *connection) {
    sigset_t all;
    sigset_t before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    pthread_t thread;
    int cause = pthread_create(&thread, NULL, run, connection);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    if (cause == 0)
        pthread_detach(thread);
    return cause;
}

struct mqtt_connection *mqtt_connection_start(const struct mqtt_connection_plan *plan,
                                              const struct waker *waker) {
    struct mqtt_connection *connection = memory_new(sizeof *connection);
    connection->plan = *plan;
    connection->plan.config = mqtt_config_copy(plan->config);
    connection->plan.client_id = text_copy(plan->client_id);
    connection->plan.device = text_copy(plan->device);
    connection->plan.will.topic = text_copy(plan->will.topic);
    connection->plan.will.payload.data =
        memory_copy(plan->will.payload.data, plan->will.payload.size);
    int cause = waker_try_open(&connection->notice_waker) ? 0 : errno;
    if (!waker_try_open(&connection->ended))
        cause = errno;
    mqtt_inbox_open(&connection->inbox, &connection->notice_waker);
    pthread_mutex_init(&connection->lock, NULL);
    clock_cond_init(&connection->changed);
    connection->owner = waker;
    connection->references = 2;

    if (cause == 0)
        cause = start_thread(connection);
    if (cause != 0) {
        mqtt_fault_set(&connection->result.fault, MQTT_FAULT_UNREACHABLE,
                       "cannot begin to connect: %s", strerror(cause));
        connection->references = 1;
        set_state(connection, MQTT_CONNECTION_FAILED);
    }
    return connection;
}

enum mqtt_connection_state mqtt_connection_state(struct mqtt_connection *connection) {
    pthread_mutex_lock(&connection->lock);
    enum mqtt_connection_state state = connection->state;
    pthread_mutex_unlock(&connection->lock);
    return state;
}

const struct mqtt_connection_result *
mqtt_connection_result(const struct mqtt_connection *connection) {
    return &connection->result;
}

void mqtt_connection_end(struct mqtt_connection *connection, bool send_will, int64_t deadline_ms) {
    pthread_mutex_lock(&connection->lock);
    if (connection->state == MQTT_CONNECTION_UP)
        paho_retire(connection->result.paho);
    connection->owner = NULL;
    connection->send_will = send_will;
    mqtt_inbox_redirect(&connection->inbox, &connection->notice_waker);
    waker_wake(&connection->ended);
    while (connection->state == MQTT_CONNECTION_UP && !connection->has_disconnected &&
           clock_cond_wait(&connection->changed, &connection->lock, deadline_ms))
        continue;
    pthread_mutex_unlock(&connection->lock);
    release(connection);
}
