#include "dashboard/dashboard.h"

#include "base/clock.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "config/json.h"
#include "dashboard/batches.h"
#include "dashboard/listener.h"
#include "dashboard/probes.h"
#include "dashboard/server.h"
#include "topics/topics.h"

#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/signalfd.h>
#include <unistd.h>

#define SILENCE_CHECK_MS 1000
#define IGNORED_WARNING_PAUSE_MS 600000
/* So that a flood of MQTT messages cannot keep browsers waiting. */
#define MAX_EVENTS_IN_A_ROW 256

struct dashboard {
    struct dashboard_client broker;
    struct server server;
    struct probes probes;
    int64_t silence_check_ms;
    int64_t ignored_warning_ms;
};

/* False if the message was ignored. `message` is NULL for an empty payload. */
static bool dispatch_message(struct dashboard *dashboard, const struct fleet_scope *scope,
                             const char *leaf, struct value *message, bool is_retained) {
    struct fleet *fleet = dashboard->broker.fleet;
    if (text_equal(leaf, "status") && *scope->reader)
        return fleet_take_reader_status(fleet, scope->gateway, scope->reader, message);
    if (text_equal(leaf, "status")) {
        probes_look_soon(&dashboard->probes, clock_mono_ms());
        return fleet_take_status(fleet, scope->gateway, message, is_retained, clock_now());
    }
    if (text_equal(leaf, "config")) {
        overlays_take_config(dashboard->server.overlays, scope, message);
        return fleet_take_config(fleet, scope->gateway, message);
    }
    if (!value_is(message, VALUE_RECORD))
        return false;
    if (text_equal(leaf, "health"))
        return fleet_take_health(fleet, scope->gateway, message, clock_mono_ms());
    if (!is_retained)
        fleet_take_sign_of_life(fleet, scope->gateway, clock_mono_ms());
    if (text_equal(leaf, "reply"))
        pending_commands_take_reply(dashboard->server.commands, scope, message);
    else if (batch_make_native(message, leaf))
        event_streams_forward(dashboard->server.streams, scope, leaf, message);
    else
        return batch_is_of_other_vendor(message);
    return true;
}

static void count_ignored(struct dashboard *dashboard, const char *topic) {
    dashboard->broker.ignored_messages++;
    bool warns = clock_mono_ms() >= dashboard->ignored_warning_ms;
    if (warns)
        dashboard->ignored_warning_ms = clock_mono_ms() + IGNORED_WARNING_PAUSE_MS;
    log_line(warns ? LOG_LEVEL_WARNING : LOG_LEVEL_DEBUG,
             "ignored a message on %s: it is malformed, or past the dashboard's limits", topic);
}

static void take_message(struct dashboard *dashboard, const struct mqtt_event *event) {
    struct topic *topic =
        topic_parse(dashboard->broker.settings->client.mqtt->prefix, event->message.topic);
    struct fleet_scope scope;
    bool is_taken = topic && !event->too_large &&
                    fleet_scope_set(&scope, topic->gateway, topic->reader, topic->group);
    struct bytes payload = event->message.payload;
    if (is_taken && text_equal(topic->leaf, "desired")) {
        overlays_take_desired(dashboard->server.overlays, &scope, payload);
    } else if (is_taken) {
        struct error unused;
        struct value *message =
            payload.size ? json_parse_message(payload, (size_t)MQTT_MAX_INBOUND_BYTES, &unused)
                         : NULL;
        is_taken = topic->gateway && (message || !payload.size) &&
                   dispatch_message(dashboard, &scope, topic->leaf, message, event->message.retain);
        value_free(message);
    }
    if (!is_taken)
        count_ignored(dashboard, event->message.topic);
    free(topic);
}

static void take_event(struct dashboard *dashboard, const struct mqtt_event *event) {
    const struct server *server = &dashboard->server;
    probes_take_event(&dashboard->probes, event);
    overlays_take_event(server->overlays, event);
    pending_overlays_take_event(server->pending_overlays, event);
    if (event->type == MQTT_EVENT_MESSAGE) {
        take_message(dashboard, event);
    } else if (event->type == MQTT_EVENT_REFUSED) {
        pending_commands_take_refusal(server->commands, event->context, event->fault->message);
    } else if (event->type == MQTT_EVENT_CONNECTED) {
        dashboard->broker.retains = event->limits.retain;
        fleet_set_has_broker(dashboard->broker.fleet, true, clock_mono_ms());
    } else if (event->type == MQTT_EVENT_LOST) {
        fleet_set_has_broker(dashboard->broker.fleet, false, clock_mono_ms());
        pending_commands_abandon(server->commands, "the dashboard lost the broker");
    }
}

static void take_events(struct dashboard *dashboard) {
    waker_clear(&dashboard->broker.waker);
    struct mqtt_event event;
    for (int i = 0; i < MAX_EVENTS_IN_A_ROW; i++) {
        if (!mqtt_client_next(dashboard->broker.client, &event))
            return;
        take_event(dashboard, &event);
    }
    waker_wake(&dashboard->broker.waker);
}

/* One turn of the loop. Returns when the next is due. */
static int64_t run_once(struct dashboard *dashboard) {
    struct server *server = &dashboard->server;
    take_events(dashboard);
    server_run(server);
    int64_t now_ms = clock_mono_ms();
    if (now_ms >= dashboard->silence_check_ms) {
        fleet_check_silence(dashboard->broker.fleet, now_ms);
        dashboard->silence_check_ms = now_ms + SILENCE_CHECK_MS;
    }
    int64_t due_ms =
        min_i64(dashboard->silence_check_ms, pending_commands_step(server->commands, now_ms));
    due_ms = min_i64(due_ms, overlays_step(server->overlays, now_ms));
    due_ms = min_i64(due_ms, pending_overlays_step(server->pending_overlays, now_ms));
    due_ms = min_i64(due_ms, probes_step(&dashboard->probes, now_ms));
    due_ms = min_i64(due_ms, event_streams_step(server->streams, now_ms));
    due_ms = min_i64(due_ms, server_deadline_ms(server, now_ms));
    return min_i64(due_ms, mqtt_client_deadline_ms(dashboard->broker.client));
}

static void serve(struct dashboard *dashboard, int signals) {
    struct pollfd watched[] = {
        {.fd = signals, .events = POLLIN},
        {.fd = dashboard->broker.waker.fd, .events = POLLIN},
        {.fd = dashboard->server.fd, .events = POLLIN},
    };
    while (!watched[0].revents)
        poll(watched, COUNT_OF(watched), clock_timeout_ms(run_once(dashboard)));
}

/* Call it before any thread starts, so that all of them inherit the signal mask. */
static int open_signals(void) {
    signal(SIGPIPE, SIG_IGN);
    sigset_t signals;
    sigemptyset(&signals);
    sigaddset(&signals, SIGTERM);
    sigaddset(&signals, SIGINT);
    pthread_sigmask(SIG_BLOCK, &signals, NULL);
    return signalfd(-1, &signals, SFD_CLOEXEC);
}

/* A generated token goes in the URL's fragment, which browsers send to no server. A token that
 * the user set is not printed. */
static void print_url(const struct dashboard_settings *settings, const struct listener *listener) {
    const char *host = listener->is_wildcard ? "localhost" : settings->listen.host;
    bool bracketed = strchr(host, ':');
    printf("%s://%s%s%s:%d/%s%s\n", settings->tls_chain ? "https" : "http", bracketed ? "[" : "",
           host, bracketed ? "]" : "", listener->port,
           settings->token_is_generated ? "#token=" : "",
           settings->token_is_generated ? settings->token : "");
    fflush(stdout);
    if (!listener->is_loopback && !settings->tls_chain)
        log_warning("serving plain HTTP beyond loopback, where the token can be overheard; "
                    "use --tls-cert, or a proxy with TLS");
}

int dashboard_run(const struct dashboard_settings *settings, struct error *error) {
    struct listener listener;
    if (listener_open(&listener, &settings->listen, error))
        return EXIT_FAILED;
    int signals = open_signals();
    struct dashboard dashboard = {0};
    dashboard_client_open(&dashboard.broker, settings);
    probes_init(&dashboard.probes, &dashboard.broker);
    enum status status = server_start(&dashboard.server, &dashboard.broker, listener.fd, error);
    if (status == STATUS_OK) {
        print_url(settings, &listener);
        serve(&dashboard, signals);
    }
    server_stop(&dashboard.server);
    dashboard_client_close(&dashboard.broker);
    close(signals);
    if (status == STATUS_OK)
        return EXIT_DONE;
    return status == STATUS_INVALID_ARGUMENT ? EXIT_USAGE : EXIT_FAILED;
}
