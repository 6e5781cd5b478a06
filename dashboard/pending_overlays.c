#include "dashboard/pending_overlays.h"

#include "base/json_writer.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "config/json.h"
#include "dashboard/overlay_secrets.h"
#include "gateway/remote/overlay_outcome.h"
#include "gateway/remote/proposal.h"

#include <stdlib.h>

#define MAX_PENDING_OVERLAYS 16
#define TIMEOUT_MS 20000
/* From the acknowledgement. A broker passes a message on as it acknowledges it. */
#define RETURN_MS 3000

static const struct param request_keys[] = {
    {.name = "group", .type = PARAM_TEXT, .optional = true},
    {.name = "gateway", .type = PARAM_TEXT, .optional = true},
    {.name = "config", .type = PARAM_ANY, .optional = true},
    {.name = "back", .type = PARAM_BOOL, .fallback = "false"},
    {.name = "if_revision", .type = PARAM_ANY, .optional = true},
    {0},
};

struct pending_overlay {
    struct pending_overlays *all;
    struct MHD_Connection *connection;
    struct value *request;
    struct fleet_scope scope;
    char *topic;
    struct followed_overlay *overlay;
    char *revision; /* once it is published */
    uintptr_t context;
    bool is_acknowledged;
    int64_t deadline_ms;
    struct error error;
};

struct pending_overlays {
    struct dashboard_client *broker;
    struct overlays *overlays;
    struct pending_overlay *waiting[MAX_PENDING_OVERLAYS]; /* with NULL in the free places */
};

struct pending_overlays *pending_overlays_new(struct dashboard_client *broker,
                                              struct overlays *overlays) {
    struct pending_overlays *all = memory_new(sizeof *all);
    *all = (struct pending_overlays){.broker = broker, .overlays = overlays};
    return all;
}

void pending_overlays_free(struct pending_overlays *all) {
    free(all);
}

static void finish(struct pending_overlay **place) {
    overlay_unfollow((*place)->overlay);
    resume_connection((*place)->connection, &(*place)->all->broker->waker);
    *place = NULL;
}

static enum status parse_request(struct pending_overlay *pending, struct bytes body) {
    struct error *error = &pending->error;
    pending->request = json_parse_message(body, JSON_MAX_DOCUMENT_BYTES, error);
    if (!pending->request || param_check(request_keys, pending->request, "", error))
        return error->code = STATUS_BAD_REQUEST;
    const char *gateway = value_text(pending->request, "gateway", NULL);
    const char *group = value_text(pending->request, "group", NULL);
    if (!fleet_scope_set(&pending->scope, gateway, NULL, group) || (!gateway && !group))
        return error_set(error, STATUS_BAD_REQUEST, "give the name of one group or one gateway");
    const struct value *config = value_get(pending->request, "config");
    if (value_bool(pending->request, "back", false) ? config != NULL
                                                    : !value_is(config, VALUE_RECORD))
        return error_set(error, STATUS_BAD_REQUEST, "give either config, an object, or back");
    return STATUS_OK;
}

/* NULL if the request is refused. */
static struct pending_overlay **find_place(struct pending_overlay *pending) {
    const struct dashboard_client *broker = pending->all->broker;
    struct pending_overlay **place = NULL;
    bool is_topic_busy = false;
    for (size_t i = 0; i < MAX_PENDING_OVERLAYS; i++) {
        if (!pending->all->waiting[i])
            place = &pending->all->waiting[i];
        else
            is_topic_busy |= fleet_scope_equal(&pending->all->waiting[i]->scope, &pending->scope);
    }
    if (broker->settings->read_only)
        error_set(&pending->error, STATUS_FORBIDDEN, "this dashboard is read-only");
    else if (!mqtt_client_is_connected(broker->client))
        error_set(&pending->error, STATUS_OFFLINE, "the dashboard cannot reach the broker");
    else if (!broker->retains)
        error_set(&pending->error, STATUS_UNSUPPORTED,
                  "this broker retains no messages, so it cannot hold an overlay");
    else if (!place || is_topic_busy)
        error_set(&pending->error, STATUS_BUSY, "another overlay is being published");
    return pending->error.code ? NULL : place;
}

struct pending_overlay *pending_overlays_start(struct pending_overlays *all,
                                               struct MHD_Connection *connection,
                                               struct bytes body) {
    struct pending_overlay *pending = memory_new(sizeof *pending);
    *pending = (struct pending_overlay){.all = all, .connection = connection};
    MHD_suspend_connection(connection);
    struct pending_overlay **place = parse_request(pending, body) ? NULL : find_place(pending);
    if (!place) {
        resume_connection(connection, &all->broker->waker);
        return pending;
    }
    pending->topic = dashboard_client_topic(all->broker, &pending->scope, "desired");
    pending->overlay = overlay_follow(all->overlays, &pending->scope);
    pending->deadline_ms = clock_mono_ms() + TIMEOUT_MS;
    return *place = pending;
}

enum MHD_Result pending_overlay_respond(struct pending_overlay *pending) {
    if (pending->error.code)
        return respond_failure(pending->connection, &pending->error);
    struct value *result = value_new_record();
    value_put_text(result, "revision", pending->revision);
    return respond_result(pending->connection, result);
}

void pending_overlay_free(struct pending_overlay *pending) {
    value_free(pending->request);
    free(pending->topic);
    free(pending->revision);
    free(pending);
}

static void abandon(struct pending_overlay **place, const char *reason) {
    if ((*place)->revision)
        error_set(&(*place)->error, STATUS_OUTCOME_UNKNOWN,
                  "%s; the overlay may or may not have been published", reason);
    else
        error_set(&(*place)->error, STATUS_OFFLINE, "%s; the overlay was not published", reason);
    finish(place);
}

void pending_overlays_abandon(struct pending_overlays *all, const char *reason) {
    for (size_t i = 0; i < MAX_PENDING_OVERLAYS; i++) {
        if (all->waiting[i])
            abandon(&all->waiting[i], reason);
    }
}

void pending_overlays_take_event(struct pending_overlays *all, const struct mqtt_event *event) {
    if (event->type == MQTT_EVENT_LOST)
        pending_overlays_abandon(all, "the dashboard lost the broker");
    if (event->type != MQTT_EVENT_ACKNOWLEDGED && event->type != MQTT_EVENT_REFUSED)
        return;
    for (size_t i = 0; i < MAX_PENDING_OVERLAYS; i++) {
        struct pending_overlay *pending = all->waiting[i];
        if (!pending || pending->context != (uintptr_t)event->context)
            continue;
        if (event->type == MQTT_EVENT_ACKNOWLEDGED) {
            pending->is_acknowledged = true;
            pending->deadline_ms = clock_mono_ms() + RETURN_MS;
        } else {
            error_set(&pending->error, STATUS_FORBIDDEN,
                      "%s; this dashboard's login needs the rule \"topic write %s\"",
                      event->fault->message, pending->topic);
            finish(&all->waiting[i]);
        }
    }
}

/* The new overlay's content, or NULL. */
static struct value *new_config(struct pending_overlay *pending) {
    const struct value *current = overlay_current(pending->overlay);
    const struct value *revision = value_get(current, "revision");
    const struct value *expected = value_get(pending->request, "if_revision");
    bool expects_none = text_equal(value_as_text(expected, NULL), "");
    if (expected && !value_equal(expected, revision) && !(expects_none && !revision)) {
        error_set(&pending->error, STATUS_CONFLICT,
                  "someone has published another overlay meanwhile; review it again");
        return NULL;
    }
    if (!value_bool(pending->request, "back", false))
        return overlay_with_secrets(value_get(pending->request, "config"),
                                    value_get(current, "config"), &pending->error);
    if (overlay_previous(pending->overlay))
        return value_copy(value_get(overlay_previous(pending->overlay), "config"));
    error_set(&pending->error, STATUS_CONFLICT, "this dashboard has seen no earlier overlay");
    return NULL;
}

/* A failure is left in `pending->error`. */
static void publish(struct pending_overlay *pending) {
    struct value *config = new_config(pending);
    if (!config)
        return;
    pending->revision = overlay_new_revision();
    struct value *message = value_new_record();
    value_put_text(message, "revision", pending->revision);
    value_put(message, "config", config);
    if (json_size(message) > MAX_DESIRED_BYTES)
        error_set(&pending->error, STATUS_BAD_REQUEST,
                  "the overlay has %zu bytes, and gateways take at most 256 KiB",
                  json_size(message));
    else if (!dashboard_client_publish(pending->all->broker, &pending->scope, "desired", message,
                                       true, &pending->context, &pending->error))
        log_info("overlay %s for %s", pending->revision, pending->topic);
    value_free(message);
}

int64_t pending_overlays_step(struct pending_overlays *all, int64_t now_ms) {
    int64_t due_ms = NEVER;
    for (size_t i = 0; i < MAX_PENDING_OVERLAYS; i++) {
        struct pending_overlay **place = &all->waiting[i];
        struct pending_overlay *pending = *place;
        if (!pending)
            continue;
        if (!pending->revision && overlay_is_loaded(pending->overlay) &&
            mqtt_client_can_publish(all->broker->client))
            publish(pending);
        const char *retained = value_text(overlay_current(pending->overlay), "revision", "");
        if (pending->error.code || text_equal(retained, pending->revision)) {
            finish(place);
        } else if (now_ms < pending->deadline_ms) {
            due_ms = min_i64(due_ms, pending->deadline_ms);
        } else if (pending->is_acknowledged) {
            error_set(&pending->error, STATUS_OUTCOME_UNKNOWN,
                      "the broker did not send the overlay back, and may have dropped it; this "
                      "dashboard's login needs the rule \"topic readwrite %s\"",
                      pending->topic);
            finish(place);
        } else {
            abandon(place, "the broker is too slow");
        }
    }
    return due_ms;
}
