#include "dashboard/calls.h"

#include "base/clock.h"
#include "base/json_writer.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/random.h"
#include "base/text.h"
#include "config/json.h"

#include <stdlib.h>

#define MAX_CALLS 64
#define ID_SIZE 25
/* For the gateway's own "timeout" to arrive, which says more than ours. */
#define REPLY_GRACE_MS 2000

static const struct param request_keys[] = {
    {.name = "gateway", .type = PARAM_TEXT},
    {.name = "reader", .type = PARAM_TEXT, .optional = true},
    {.name = "op", .type = PARAM_TEXT, .min = 1, .max = 128},
    {.name = "args", .type = PARAM_ANY, .optional = true},
    {.name = "id", .type = PARAM_TEXT, .min = 1, .max = 128, .optional = true},
    {.name = "timeout_ms", .type = PARAM_INT, .min = 1, .max = 600000, .fallback = "30000"},
    {0},
};

/* tag.read is not among them: it turns the radio on, and can read passwords. */
static const char *const looking_operations[] = {
    "describe",     "reader.info", "settings.get", "gpio.get",
    "gateway.info", "ports.list",  "config.get",   "presence.list",
};

struct call {
    struct calls *all;
    struct MHD_Connection *connection;
    struct place place;
    struct value *request;
    uintptr_t ticket; /* its context for the MQTT client, whose events may outlive it */
    bool sent;
    int64_t deadline_ms;
    struct value *reply; /* the gateway's, or else `error` holds */
    struct error error;
};

struct calls {
    struct link *link;
    struct call *waiting[MAX_CALLS]; /* oldest first */
    size_t count;
    uintptr_t last_ticket;
};

struct calls *calls_new(struct link *link) {
    struct calls *calls = memory_new(sizeof *calls);
    calls->link = link;
    return calls;
}

void calls_free(struct calls *calls) {
    free(calls);
}

static void finish(struct call *call) {
    struct calls *calls = call->all;
    size_t kept = 0;
    for (size_t i = 0; i < calls->count; i++) {
        if (calls->waiting[i] != call)
            calls->waiting[kept++] = calls->waiting[i];
    }
    calls->count = kept;
    MHD_resume_connection(call->connection);
}

static void give_up(struct call *call, const char *reason) {
    if (call->sent)
        error_set(&call->error, STATUS_OUTCOME_UNKNOWN,
                  "%s; the command may or may not have been carried out", reason);
    else
        error_set(&call->error, STATUS_OFFLINE, "%s; the command was not sent", reason);
    finish(call);
}

static bool only_looks(const char *operation) {
    for (size_t i = 0; i < COUNT_OF(looking_operations); i++) {
        if (text_equal(operation, looking_operations[i]))
            return true;
    }
    return false;
}

static enum status parse_request(struct call *call, struct bytes body) {
    struct error *error = &call->error;
    call->request = json_parse_message(body, JSON_MAX_COMMAND_BYTES, error);
    if (!call->request || param_check(request_keys, call->request, "", error))
        return error->code = STATUS_BAD_REQUEST;
    if (!place_set(&call->place, value_text(call->request, "gateway", ""),
                   value_text(call->request, "reader", NULL)))
        return error_set(error, STATUS_BAD_REQUEST,
                         "gateway and reader must be names of letters, digits, '-', '_' and '.'");
    value_free(value_take(call->request, "gateway"));
    value_free(value_take(call->request, "reader"));
    if (!value_get(call->request, "id")) {
        char id[ID_SIZE];
        random_hex(id, sizeof id);
        value_put_text(call->request, "id", id);
    }
    return STATUS_OK;
}

static enum status admit(struct call *call) {
    const struct link *link = call->all->link;
    if (link->settings->read_only && !only_looks(value_text(call->request, "op", "")))
        return error_set(&call->error, STATUS_FORBIDDEN, "this dashboard is read-only");
    if (!mqtt_client_is_connected(link->client))
        return error_set(&call->error, STATUS_OFFLINE, "the dashboard cannot reach the broker");
    if (call->all->count == MAX_CALLS)
        return error_set(&call->error, STATUS_BUSY, "%d commands are waiting already", MAX_CALLS);
    return STATUS_OK;
}

struct call *calls_start(struct calls *calls, struct MHD_Connection *connection,
                         struct bytes body) {
    struct call *call = memory_new(sizeof *call);
    *call = (struct call){.all = calls, .connection = connection, .ticket = ++calls->last_ticket};
    MHD_suspend_connection(connection);
    if (parse_request(call, body) || admit(call)) {
        finish(call);
        return call;
    }
    const char *operation = value_text(call->request, "op", "");
    log_line(only_looks(operation) ? LOG_LEVEL_DEBUG : LOG_LEVEL_INFO, "command %s for %s%s%s",
             operation, call->place.gateway, *call->place.reader ? "/" : "", call->place.reader);
    call->deadline_ms =
        clock_mono_ms() + value_int(call->request, "timeout_ms", 0) + REPLY_GRACE_MS;
    calls->waiting[calls->count++] = call;
    return call;
}

static unsigned http_status_of(enum status status) {
    switch (status) {
    case STATUS_FORBIDDEN:
        return MHD_HTTP_FORBIDDEN;
    case STATUS_OFFLINE:
    case STATUS_BUSY:
        return MHD_HTTP_SERVICE_UNAVAILABLE;
    case STATUS_OUTCOME_UNKNOWN:
        return MHD_HTTP_GATEWAY_TIMEOUT;
    default:
        return MHD_HTTP_BAD_REQUEST;
    }
}

enum MHD_Result call_respond(struct call *call) {
    if (call->reply)
        return respond_json(call->connection, MHD_HTTP_OK, value_copy(call->reply));
    return respond_error(call->connection, http_status_of(call->error.code),
                         status_name(call->error.code), call->error.message);
}

void call_free(struct call *call) {
    value_free(call->request);
    value_free(call->reply);
    free(call);
}

void calls_take_refusal(struct calls *calls, const void *context, const char *reason) {
    for (size_t i = calls->count; i-- > 0;) {
        struct call *call = calls->waiting[i];
        if (call->ticket == (uintptr_t)context) {
            error_set(&call->error, STATUS_FORBIDDEN, "%s", reason);
            finish(call);
        }
    }
}

void calls_take_reply(struct calls *calls, const struct place *place, const struct value *reply) {
    for (size_t i = 0; i < calls->count; i++) {
        struct call *call = calls->waiting[i];
        if (call->sent && place_equal(&call->place, place) &&
            text_equal(value_text(call->request, "id", ""), value_text(reply, "id", NULL))) {
            call->reply = value_copy(reply);
            finish(call);
            return;
        }
    }
}

void calls_abandon(struct calls *calls, const char *reason) {
    while (calls->count)
        give_up(calls->waiting[0], reason);
}

static void publish(struct call *call) {
    struct link *link = call->all->link;
    char *topic = link_topic(link, &call->place, "cmd");
    struct buffer payload = {0};
    json_write_value(&payload, call->request);
    struct mqtt_message message = {.topic = topic, .payload = buffer_bytes(&payload)};
    call->sent = !mqtt_client_publish(link->client, &message, (void *)call->ticket, &call->error);
    if (!call->sent)
        finish(call);
    buffer_free(&payload);
    free(topic);
}

static void step(struct call *call, int64_t now_ms) {
    struct link *link = call->all->link;
    if (text_equal(fleet_state_of(link->fleet, call->place.gateway), "offline"))
        give_up(call, "the gateway is offline");
    else if (now_ms >= call->deadline_ms)
        give_up(call, call->sent ? "no reply came in time" : "the broker is too slow");
    else if (!call->sent && mqtt_client_can_publish(link->client))
        publish(call);
}

int64_t calls_step(struct calls *calls, int64_t now_ms) {
    int64_t deadline_ms = NEVER;
    for (size_t i = 0; i < calls->count;) {
        struct call *call = calls->waiting[i];
        size_t before = calls->count;
        step(call, now_ms);
        if (calls->count == before) {
            deadline_ms = min_i64(deadline_ms, call->deadline_ms);
            i++;
        }
    }
    return deadline_ms;
}
