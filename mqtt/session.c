#include "mqtt/session.h"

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

#define FAREWELL_MS 300
#define PROBE_AFTER_TIMEOUT_MS 2000
#define TIMED_OUT (-2) /* beside NO_REASON and CONNACK's codes */

struct session {
    /* The thread's own, but for `result` once `state` says so. */
    struct session_plan plan;
    struct mqtt_login login;
    struct paho_request request;
    struct probe probe;
    bool probed;
    unsigned hang_ups_on_5;
    struct session_result result;

    struct mqtt_inbox inbox;
    struct waker bell;  /* for notices, while the thread waits for one */
    struct waker ended; /* set for good by session_end */

    pthread_mutex_t lock;
    pthread_cond_t changed;
    enum session_state state;
    const struct waker *owner; /* NULL once ended */
    bool send_will;
    bool has_left; /* the broker has been told */
    int holders;
};

static void release(struct session *session) {
    pthread_mutex_lock(&session->lock);
    bool is_last = --session->holders == 0;
    pthread_mutex_unlock(&session->lock);
    if (!is_last)
        return;
    mqtt_inbox_close(&session->inbox);
    waker_close(&session->bell);
    waker_close(&session->ended);
    pthread_cond_destroy(&session->changed);
    pthread_mutex_destroy(&session->lock);
    mqtt_login_free(&session->login);
    mqtt_config_free((struct mqtt_config *)session->plan.config);
    free((char *)session->plan.client_id);
    free((char *)session->plan.device);
    free((char *)session->plan.will.topic);
    free((uint8_t *)session->plan.will.payload.data);
    free(session);
}

static bool is_wanted(struct session *session) {
    pthread_mutex_lock(&session->lock);
    bool wanted = session->owner != NULL;
    pthread_mutex_unlock(&session->lock);
    return wanted;
}

static void announce(struct session *session, enum session_state state) {
    pthread_mutex_lock(&session->lock);
    session->state = state;
    if (state == SESSION_FAILED && session->result.paho)
        paho_retire(session->result.paho);
    if (session->owner && state == SESSION_UP)
        mqtt_inbox_redirect(&session->inbox, session->owner);
    else if (session->owner && state == SESSION_FAILED)
        waker_wake(session->owner);
    pthread_mutex_unlock(&session->lock);
}

/* 0 once connected, else CONNACK's code, NO_REASON or TIMED_OUT. */
static int await_connack(struct session *session) {
    int64_t deadline_ms = clock_mono_ms() + session->plan.config->connect_timeout_ms;
    struct notice *notice;
    while (!(notice = mqtt_inbox_take(&session->inbox)))
        if (!is_wanted(session) || !waker_wait(&session->bell, deadline_ms))
            return TIMED_OUT;
    int code = notice->reason_code > 0 ? notice->reason_code : NO_REASON;
    if (notice->type == NOTICE_CONNECTED) {
        session->result.terms = notice->terms;
        code = notice->terms.only_qos_0 ? REASON_UNSUPPORTED_QOS : 0;
    }
    free(notice);
    return code;
}

static void say_farewell(struct session *session, bool send_will) {
    mqtt_inbox_clear(&session->inbox);
    paho_disconnect(session->result.paho, send_will);
    int64_t deadline_ms = clock_mono_ms() + FAREWELL_MS;
    for (bool closed = false; !closed;) {
        struct notice *notice = mqtt_inbox_take(&session->inbox);
        closed = notice ? notice->type == NOTICE_CLOSED : !waker_wait(&session->bell, deadline_ms);
        free(notice);
    }
}

static void discard_client(struct session *session) {
    if (session->result.paho)
        paho_close(session->result.paho);
    session->result.paho = NULL;
    mqtt_inbox_clear(&session->inbox);
}

static bool transport_works(struct session *session, int timeout_ms) {
    if (session->probed)
        return true;
    session->probed = true;
    return probe_transport(&session->probe, timeout_ms, &session->result.fault);
}

/* After a failed connect: changes the request and returns true, or else says what went wrong. */
static bool adapt_request(struct session *session, int code) {
    const struct mqtt_config *config = session->plan.config;
    struct paho_request *request = &session->request;
    int probe_ms = config->connect_timeout_ms;
    if (code == TIMED_OUT && probe_ms > PROBE_AFTER_TIMEOUT_MS)
        probe_ms = PROBE_AFTER_TIMEOUT_MS;
    size_t tried = session->probe.chosen;
    if (code < 0 && !transport_works(session, probe_ms))
        return false;
    if (session->probe.chosen != tried)
        return true;

    bool is_older = code == REASON_UNSUPPORTED_VERSION || (code > 0 && code < REASON_FAILED) ||
                    (code == NO_REASON && !session->plan.expects_5);
    if (is_older && config->version == MQTT_VERSION_AUTO && request->version == MQTT_VERSION_5) {
        session->hang_ups_on_5 = code == NO_REASON ? session->hang_ups_on_5 + 1 : 0;
        request->version = MQTT_VERSION_3_1_1;
        return true;
    }
    if (code == REASON_NO_RETAIN && request->will.retain) {
        request->will.retain = false;
        return true;
    }
    if (code < 0)
        reason_for_silence(code == TIMED_OUT, config, request->url, &session->result.fault);
    else
        reason_for_connect(code, config, &session->result.fault);
    return false;
}

/* After a connect: changes the request and returns true if another connection would be better. */
static bool improve_request(struct session *session) {
    struct paho_request *request = &session->request;
    int allowed_s = session->result.terms.keepalive_s;
    if (allowed_s > 0 && allowed_s < request->keepalive_s) {
        request->keepalive_s = allowed_s; /* Paho cannot change it on a connection */
        return true;
    }
    /* The hang-up may have been that of a proxy whose broker was still starting. */
    if (request->version == MQTT_VERSION_3_1_1 && session->hang_ups_on_5 == 1 &&
        !session->plan.expects_3_1_1) {
        request->version = MQTT_VERSION_5;
        return true;
    }
    return false;
}

static bool open_client(struct session *session, struct error *error) {
    struct paho_request request = session->request;
    char *target = probe_target(&session->probe);
    request.target = target;
    session->result.paho = paho_open(&request, &session->inbox, error);
    free(target);
    return session->result.paho != NULL;
}

static bool negotiate(struct session *session) {
    struct session_result *result = &session->result;
    while (is_wanted(session)) {
        struct error error;
        if (!open_client(session, &error))
            return mqtt_fault_set(&result->fault, MQTT_FAULT_LOCAL_FILE,
                                  "the client id or login cannot be sent: %s", error.message);
        int code = await_connack(session);
        if (code == 0 && !improve_request(session))
            return true;
        if (code == 0)
            say_farewell(session, false);
        else if (!is_wanted(session) || !adapt_request(session, code))
            return false;
        discard_client(session);
    }
    return false;
}

static bool establish(struct session *session) {
    const struct session_plan *plan = &session->plan;
    const struct mqtt_config *config = plan->config;
    const struct mqtt_url *url = &config->urls[plan->url_index];
    struct mqtt_fault *fault = &session->result.fault;
    struct error error;
    if (mqtt_login_make(config, url, plan->device, &session->login, &error) != STATUS_OK ||
        (url->tls &&
         mqtt_tls_check_files(config, session->login.key_password, &error) != STATUS_OK))
        return mqtt_fault_set(fault, MQTT_FAULT_LOCAL_FILE, "%s", error.message);

    /* Paho looks the name up too, but under a lock that would hold up the next broker's turn. */
    session->probe = (struct probe){.config = config,
                                    .url = url,
                                    .key_password = session->login.key_password,
                                    .cancel = &session->ended};
    if (!probe_look_up(&session->probe, fault) || !is_wanted(session))
        return false;
    announce(session, SESSION_CONNECTING);
    /* Each Paho client leaves a few bytes in OpenSSL, which would add up over a long outage. */
    if (plan->probe_first && !transport_works(session, config->connect_timeout_ms))
        return false;

    session->request = (struct paho_request){
        .config = config,
        .url = url,
        .login = &session->login,
        .client_id = plan->client_id,
        .version = config->version == MQTT_VERSION_AUTO ? MQTT_VERSION_5 : config->version,
        .keepalive_s = plan->keepalive_s,
        .will = plan->will,
    };
    return negotiate(session);
}

static void serve(struct session *session) {
    session->result.inbox = &session->inbox;
    session->result.version = session->request.version;
    session->result.keepalive_s = session->request.keepalive_s;
    session->result.renew_at_ms = session->login.renew_at_ms;
    announce(session, SESSION_UP);
    while (is_wanted(session))
        waker_wait(&session->ended, NEVER);
    say_farewell(session, session->send_will);
}

static void *run(void *context) {
    struct session *session = context;
    if (establish(session))
        serve(session);
    else
        announce(session, SESSION_FAILED);
    pthread_mutex_lock(&session->lock);
    session->has_left = true;
    pthread_cond_broadcast(&session->changed);
    pthread_mutex_unlock(&session->lock);
    discard_client(session);
    release(session);
    return NULL;
}

/* With every signal blocked, as Paho's threads will then be too: no SIGPIPE, and no stolen SIGTERM.
 */
static int start_thread(struct session *session) {
    sigset_t all;
    sigset_t before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    pthread_t thread;
    int cause = pthread_create(&thread, NULL, run, session);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    if (cause == 0)
        pthread_detach(thread);
    return cause;
}

struct session *session_start(const struct session_plan *plan, const struct waker *waker) {
    struct session *session = memory_new(sizeof *session);
    session->plan = *plan;
    session->plan.config = mqtt_config_copy(plan->config);
    session->plan.client_id = text_copy(plan->client_id);
    session->plan.device = text_copy(plan->device);
    session->plan.will.topic = text_copy(plan->will.topic);
    session->plan.will.payload.data = memory_copy(plan->will.payload.data, plan->will.payload.size);
    int cause = waker_try_open(&session->bell) ? 0 : errno;
    if (!waker_try_open(&session->ended))
        cause = errno;
    mqtt_inbox_open(&session->inbox, &session->bell);
    pthread_mutex_init(&session->lock, NULL);
    clock_cond_init(&session->changed);
    session->owner = waker;
    session->holders = 2;

    if (cause == 0)
        cause = start_thread(session);
    if (cause != 0) {
        mqtt_fault_set(&session->result.fault, MQTT_FAULT_UNREACHABLE,
                       "cannot begin to connect: %s", strerror(cause));
        session->holders = 1;
        announce(session, SESSION_FAILED);
    }
    return session;
}

enum session_state session_state(struct session *session) {
    pthread_mutex_lock(&session->lock);
    enum session_state state = session->state;
    pthread_mutex_unlock(&session->lock);
    return state;
}

const struct session_result *session_result(const struct session *session) {
    return &session->result;
}

void session_end(struct session *session, bool send_will, int64_t deadline_ms) {
    pthread_mutex_lock(&session->lock);
    if (session->state == SESSION_UP)
        paho_retire(session->result.paho);
    session->owner = NULL;
    session->send_will = send_will;
    mqtt_inbox_redirect(&session->inbox, &session->bell);
    waker_wake(&session->ended);
    while (session->state == SESSION_UP && !session->has_left &&
           clock_cond_wait(&session->changed, &session->lock, deadline_ms))
        continue;
    pthread_mutex_unlock(&session->lock);
    release(session);
}
