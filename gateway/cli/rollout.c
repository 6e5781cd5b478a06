/* rfid2mqtt rollout: publishes an overlay, and tells how each gateway took it. */
#include "base/clock.h"
#include "base/json_writer.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "gateway/cli/broker_options.h"
#include "gateway/cli/cli.h"
#include "gateway/cli/fleet_fetch.h"
#include "gateway/cli/overlay_file.h"
#include "gateway/cli/terminal_text.h"
#include "gateway/remote/overlay_outcome.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define MAX_WAIT_S 86400
/* For a sign that the broker has passed the overlay on. */
#define ECHO_WAIT_MS 2000

static const struct cli_option rollout_options[] = {
    BROKER_OPTIONS,
    {"wait-s", 0, "N", .help = "How long to wait for gateways that are online (default: 30)"},
    {0},
};

static const struct cli_usage usage = {
    "rfid2mqtt rollout",
    "(-c FILE | --broker URL) (@GROUP | GATEWAY) OVERLAY_FILE [--wait-s N]",
    "Publishes the file as the retained overlay, in place of the one before. Prints a line for\n"
    "each gateway: applied, rejected, overridden, offline, or pending while it is on trial.\n"
    "In a pipe the lines are JSON. Exits with 0 only if all applied it.",
    rollout_options,
    2,
    2,
};

static const char *const states[] = {"applied", "overridden", "rejected", "pending", "offline"};

/* How far the rollout is on one gateway. */
struct progress {
    struct value *event;   /* its config_applied or config_rejected, or NULL */
    struct value *outcome; /* NULL when it has published something since */
    bool was_online;
    bool is_printed;
};

struct rollout {
    struct topic topic; /* of the overlay */
    struct overlay_revision overlay;
    int64_t wait_s;
    struct fleet_connection *connection;
    struct fleet_state fleet; /* each gateway's `work` is its progress */
    bool is_passed_on;        /* the broker has sent it back, or a gateway has named it */
    bool is_replaced;         /* by a later revision on its topic */
    size_t name_width;
    size_t counts[COUNT_OF(states)];
    size_t printed;
};

static struct progress *progress_of(struct fleet_gateway *gateway) {
    if (!gateway->work)
        gateway->work = memory_new(sizeof(struct progress));
    return gateway->work;
}

static void on_message(void *context, const struct topic *topic, struct value *body,
                       bool retained) {
    struct rollout *rollout = context;
    if (text_equal(topic->leaf, "desired")) {
        const struct value *revision = value_get(body, "revision");
        if (value_equal(revision, rollout->overlay.revision))
            rollout->is_passed_on = true;
        else if (revision && rollout->is_passed_on)
            rollout->is_replaced = true;
    }
    if (topic->gateway) {
        struct fleet_gateway *gateway = fleet_state_gateway(&rollout->fleet, topic->gateway);
        struct progress *progress = progress_of(gateway);
        const struct value *events = value_get(body, "events");
        for (size_t i = 0; i < value_count(events); i++) {
            const struct value *event = value_at(events, i);
            const char *type = value_text(event, "type", NULL);
            if ((text_equal(type, "config_applied") || text_equal(type, "config_rejected")) &&
                overlay_is_subject_of(&rollout->overlay, event)) {
                value_free(progress->event);
                progress->event = value_copy(event);
            }
        }
        value_free(progress->outcome);
        progress->outcome = NULL;
    }
    fleet_state_take(&rollout->fleet, topic, body, retained);
}

static bool has_state(const struct value *outcome, const char *state) {
    return text_equal(value_text(outcome, "state", NULL), state);
}

static const struct value *outcome_of(struct rollout *rollout, struct fleet_gateway *gateway) {
    struct progress *progress = progress_of(gateway);
    if (!progress->outcome)
        progress->outcome =
            overlay_outcome(fleet_gateway_topics(gateway), &rollout->overlay, progress->event);
    return progress->outcome;
}

/* A gateway that names this revision has it from the topic, whatever else is known of it. */
static bool has_received(const struct rollout *rollout, struct fleet_gateway *gateway) {
    return progress_of(gateway)->event ||
           value_equal(
               overlay_latest_revision(fleet_gateway_topics(gateway), rollout->overlay.group),
               rollout->overlay.revision);
}

static enum membership membership_of(const struct rollout *rollout, struct fleet_gateway *gateway) {
    if (!rollout->overlay.group || has_received(rollout, gateway))
        return MEMBERSHIP_YES;
    return fleet_gateway_membership(gateway, rollout->overlay.group);
}

static void print_outcome(struct rollout *rollout, struct fleet_gateway *gateway,
                          const struct value *outcome) {
    progress_of(gateway)->is_printed = true;
    rollout->printed++;
    for (size_t i = 0; i < COUNT_OF(states); i++)
        rollout->counts[i] += has_state(outcome, states[i]);
    if (isatty(STDOUT_FILENO)) {
        struct buffer details = {0};
        overlay_outcome_explain(outcome, &details);
        terminal_print(gateway->name, rollout->name_width);
        fputs("  ", stdout);
        terminal_print(value_text(outcome, "state", ""), details.size ? sizeof "overridden " : 0);
        terminal_print(buffer_text(&details), 0);
        putchar('\n');
        buffer_free(&details);
    } else {
        struct value *line = value_new_record();
        value_put_text(line, "gateway", gateway->name);
        value_put_all(line, outcome);
        value_put(line, "desired_revision", value_copy(rollout->overlay.revision));
        json_print(stdout, line, false);
        value_free(line);
    }
    fflush(stdout);
}

/* Under MQTT 3.1.1 a broker acknowledges what it refuses. So the overlay counts as published only
 * when it comes back, or, for a login that may not read it, when a gateway names it. */
static enum status publish(struct rollout *rollout, const struct value *message,
                           struct error *error) {
    struct fleet_connection *connection = rollout->connection;
    if (fleet_connection_publish(connection, rollout->topic, message, true, error) ||
        fleet_connection_sync(connection, NULL, error))
        return error->code;
    fleet_connection_subscribe(connection, rollout->topic);
    if (fleet_connection_sync(connection, NULL, error))
        return error->code;
    int64_t until_ms = clock_mono_ms() + ECHO_WAIT_MS;
    while (!rollout->is_passed_on && clock_mono_ms() < until_ms) {
        if (fleet_connection_wait(connection, until_ms, error))
            return error->code;
        for (size_t i = 0; i < rollout->fleet.count; i++)
            rollout->is_passed_on |= has_received(rollout, rollout->fleet.gateways[i]);
    }
    if (rollout->is_passed_on)
        return STATUS_OK;
    char *topic = topic_text(&rollout->topic);
    error_set(error, STATUS_FORBIDDEN,
              "the broker acknowledged the overlay, but does not show it on %s and no gateway has "
              "taken it; its access rules must let this login write and read that topic",
              topic);
    free(topic);
    return error->code;
}

/* Prints the gateways that have decided, and returns the names of those still awaited. */
static struct value *print_decided(struct rollout *rollout) {
    struct value *awaited = value_new_list();
    for (size_t i = 0; i < rollout->fleet.count; i++) {
        struct fleet_gateway *gateway = rollout->fleet.gateways[i];
        struct progress *progress = progress_of(gateway);
        enum membership membership =
            progress->is_printed ? MEMBERSHIP_NO : membership_of(rollout, gateway);
        if (membership == MEMBERSHIP_NO)
            continue;
        const struct value *outcome = outcome_of(rollout, gateway);
        bool is_online = fleet_gateway_is_online(gateway);
        progress->was_online |= is_online;
        /* New broker settings take a gateway offline while it tries them. */
        bool may_return = progress->was_online && (has_state(outcome, "pending") ||
                                                   value_get(rollout->overlay.config, "mqtt"));
        /* The file of one that is offline may allow remote changes by the time that it is back. */
        if (membership == MEMBERSHIP_YES && overlay_outcome_is_decided(outcome) &&
            (is_online || has_received(rollout, gateway)))
            print_outcome(rollout, gateway, outcome);
        else if (is_online || may_return)
            value_append(awaited, value_new_text(gateway->name));
    }
    return awaited;
}

static enum status await_gateways(struct rollout *rollout, struct error *error) {
    int64_t until_ms = clock_mono_ms() + rollout->wait_s * 1000;
    struct value *awaited = print_decided(rollout);
    enum status status = STATUS_OK;
    for (bool is_over = false; awaited->count > 0 && !is_over && !status;) {
        is_over = clock_mono_ms() >= until_ms || rollout->is_replaced;
        /* The broker may have dropped an answer when all came at once, but it has retained it. */
        status = is_over ? fleet_fetch_by_name(rollout->connection, FLEET_CONFIG, awaited, error)
                         : fleet_connection_wait(rollout->connection, until_ms, error);
        value_free(awaited);
        awaited = print_decided(rollout);
    }
    value_free(awaited);
    return status;
}

/* Prints the members that have not decided. False if there may be others. */
static bool print_undecided(struct rollout *rollout) {
    bool knows_members = true;
    fleet_state_sort(&rollout->fleet);
    for (size_t i = 0; i < rollout->fleet.count; i++) {
        struct fleet_gateway *gateway = rollout->fleet.gateways[i];
        enum membership membership =
            progress_of(gateway)->is_printed ? MEMBERSHIP_NO : membership_of(rollout, gateway);
        if (membership == MEMBERSHIP_UNKNOWN) {
            fleet_gateway_log_unknown_membership(gateway, rollout->overlay.group);
            knows_members = false;
        }
        if (membership != MEMBERSHIP_YES)
            continue;
        const struct value *known = outcome_of(rollout, gateway);
        const char *reason = "it gave no answer, although its status says online";
        if (has_state(known, "pending"))
            reason = "the change is still on trial";
        else if (!fleet_gateway_is_online(gateway))
            reason = fleet_gateway_absence(gateway);
        else if (has_state(known, "unknown") && value_bool(gateway->config, "truncated", false))
            reason = "no answer came, although its status says online; its config topic is "
                     "truncated, so call config.get";
        struct value *outcome =
            overlay_outcome_new(has_state(known, "pending") ? "pending" : "offline", reason);
        print_outcome(rollout, gateway, outcome);
        value_free(outcome);
    }
    return knows_members;
}

static int roll_out(struct rollout *rollout, const struct value *message) {
    struct fleet_connection *connection = rollout->connection;
    struct fleet_state *fleet = &rollout->fleet;
    const char *group = rollout->overlay.group;
    const char *revision = rollout->overlay.revision->text;
    struct error error;
    fleet_connection_subscribe(
        connection,
        (struct topic){.gateway = group ? TOPIC_ANY : rollout->topic.gateway, .leaf = "events"});
    if (group ? fleet_fetch_all(connection, fleet, FLEET_CONFIG, &error)
              : fleet_fetch_one(connection, fleet, rollout->topic.gateway, &error)) {
        log_error("%s; nothing was published", error.message);
        return EXIT_FAILED;
    }
    if (fleet_connection_refusal(connection))
        log_warning("%s", fleet_connection_refusal(connection));
    fleet_state_sort(fleet);
    for (size_t i = 0; i < fleet->count; i++) {
        struct fleet_gateway *gateway = fleet->gateways[i];
        progress_of(gateway)->was_online = fleet_gateway_is_online(gateway);
        if (membership_of(rollout, gateway) == MEMBERSHIP_YES &&
            strlen(gateway->name) > rollout->name_width)
            rollout->name_width = strlen(gateway->name);
    }

    if (publish(rollout, message, &error)) {
        log_error("%s%s", error.message,
                  error.code == STATUS_OFFLINE ? "; the overlay may have been published" : "");
        return EXIT_FAILED;
    }
    if (await_gateways(rollout, &error)) {
        log_error("%s; revision %s is published, and 'rfid2mqtt fleet' shows how it fares",
                  error.message, revision);
        return EXIT_FAILED;
    }
    bool knows_members = print_undecided(rollout);
    if (rollout->is_replaced) {
        log_error("someone has published another overlay in place of revision %s", revision);
        return EXIT_FAILED;
    }
    if (rollout->printed == 0) {
        log_error("no gateway is known to be in @%s; revision %s stays retained for any that joins",
                  group, revision);
        return EXIT_FAILED;
    }
    struct buffer summary = {0};
    for (size_t i = 0; i < COUNT_OF(states); i++)
        if (rollout->counts[i] > 0)
            buffer_printf(&summary, "%s%zu %s", summary.size ? ", " : "", rollout->counts[i],
                          states[i]);
    log_info("revision %s: %s", revision, buffer_text(&summary));
    buffer_free(&summary);
    return knows_members && rollout->counts[0] == rollout->printed ? EXIT_DONE : EXIT_FAILED;
}

static int run_with_options(const struct value *options) {
    const struct value *operands = value_get(options, "operands");
    const char *target = operands->items[0]->text;
    const char *group = *target == '@' ? target + 1 : NULL;
    struct rollout rollout = {
        .topic = {.gateway = group ? NULL : target, .group = group, .leaf = "desired"}};
    if (!text_to_int(value_text(options, "wait-s", "30"), &rollout.wait_s) || rollout.wait_s < 1 ||
        rollout.wait_s > MAX_WAIT_S)
        return options_refuse(&usage, "--wait-s needs a number of seconds from 1 to %d",
                              MAX_WAIT_S);
    struct client_config config;
    if (!broker_options_check_name(group ? group : target) ||
        !broker_options_load(&usage, options, false, &config))
        return EXIT_USAGE;
    struct error error;
    char *revision = overlay_new_revision();
    struct value *message = overlay_file_read(operands->items[1]->text, revision, &error);
    free(revision);
    if (!message) {
        log_error("%s", error.message);
        client_config_free(&config);
        return EXIT_USAGE;
    }

    rollout.overlay = (struct overlay_revision){group, value_get(message, "revision"),
                                                value_get(message, "config")};
    rollout.connection = fleet_connection_new(&config, "rollout", on_message, &rollout);
    rollout.topic.prefix = fleet_connection_prefix(rollout.connection);
    int exit_status = roll_out(&rollout, message);
    fleet_connection_free(rollout.connection);
    for (size_t i = 0; i < rollout.fleet.count; i++) {
        struct progress *progress = progress_of(rollout.fleet.gateways[i]);
        value_free(progress->event);
        value_free(progress->outcome);
        free(progress);
    }
    fleet_state_free(&rollout.fleet);
    value_free(message);
    return exit_status;
}

int cli_rollout(int argc, char **argv) {
    return cli_run_with_options(&usage, argc, argv, run_with_options);
}
