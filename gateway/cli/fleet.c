/* rfid2mqtt fleet: every gateway and reader, from what the broker retains. */
#include "base/json_writer.h"
#include "base/log.h"
#include "base/text.h"
#include "gateway/cli/broker_options.h"
#include "gateway/cli/cli.h"
#include "gateway/cli/fleet_fetch.h"
#include "gateway/cli/fleet_table.h"
#include "gateway/remote/overlay_outcome.h"

#include <unistd.h>

static const struct cli_option fleet_options[] = {
    BROKER_OPTIONS,
    {0},
};

static const struct cli_usage usage = {
    "rfid2mqtt fleet",
    "(-c FILE | --broker URL) [@GROUP]",
    "Lists every gateway and reader, or those of a group, with state, version, revision and\n"
    "fault, and how each overlay fared. A table on a terminal, and JSON lines in a pipe.",
    fleet_options,
    0,
    1,
};

static void add_overlay(struct value *overlays, const struct fleet_gateway *gateway,
                        const char *group, const struct value *desired) {
    struct value *outcome = overlay_outcome_of_topic(fleet_gateway_topics(gateway), group, desired);
    if (outcome)
        value_append(overlays, outcome);
}

static void add_gateway(struct value *lines, const struct fleet_state *fleet,
                        const struct fleet_gateway *gateway) {
    struct value *line = value_append(lines, value_new_record());
    const char *state = value_text(gateway->status, "state", NULL);
    bool is_online = fleet_gateway_is_online(gateway);
    value_put_text(line, "gateway", gateway->name);
    value_put_text(line, "state", is_online || text_equal(state, "offline") ? state : "unknown");
    value_put_from(line, gateway->status, "reason");
    value_put_from(line, gateway->status, "version");
    value_put_from(line, gateway->config, "revision");
    const struct value *groups;
    if (gateway_groups(fleet_gateway_topics(gateway), &groups))
        value_put(line, "groups", groups ? value_copy(groups) : value_new_list());
    if (!is_online)
        value_put_text(line, "fault", fleet_gateway_absence(gateway));

    struct value *overlays = value_new_list();
    for (size_t i = 0; i < value_count(groups); i++) {
        const char *group = value_as_text(value_at(groups, i), "");
        add_overlay(overlays, gateway, group, value_get(fleet->group_desired, group));
    }
    /* Where the groups are unknown, these are the ones that it is known to be in. */
    const struct value *revisions = value_get(gateway->config, "group_revisions");
    for (size_t i = 0; !groups && value_is(revisions, VALUE_RECORD) && i < revisions->count; i++) {
        const char *group = revisions->items[i]->key;
        if (fleet_gateway_membership(gateway, group) == MEMBERSHIP_YES)
            add_overlay(overlays, gateway, group, value_get(fleet->group_desired, group));
    }
    add_overlay(overlays, gateway, NULL, gateway->desired);
    /* An empty list would say that it has none. */
    if (gateway->config || overlays->count > 0)
        value_put(line, "overlays", overlays);
    else
        value_free(overlays);
    value_put_from(line, gateway->config, "last_rejection");
}

static void add_reader(struct value *lines, const struct fleet_gateway *gateway, const char *name) {
    const struct value *status = value_get(gateway->reader_statuses, name);
    const char *stream = value_text(status, "stream", NULL);
    bool holds = fleet_gateway_is_online(gateway) && stream &&
                 text_equal(stream, value_text(gateway->status, "stream", NULL));
    struct value *line = value_append(lines, value_new_record());
    value_put_text(line, "gateway", gateway->name);
    value_put_text(line, "reader", name);
    value_put_text(line, "state", holds ? value_text(status, "state", "unknown") : "unknown");
    if (!holds)
        return;
    value_put_from(line, status, "inventory");
    value_put_from(line, status, "driver");
    value_put_from(line, status, "model");
    value_put_from(line, status, "firmware");
    value_put_from(line, status, "warning");
    if (value_text(status, "error", NULL))
        value_put_text(line, "fault", value_text(status, "error", ""));
}

/* Those that are configured, and then any others that have a status. */
static void add_readers(struct value *lines, const struct fleet_gateway *gateway) {
    const struct value *configured = value_get(value_get(gateway->config, "config"), "readers");
    for (size_t i = 0; value_is(configured, VALUE_RECORD) && i < configured->count; i++)
        if (text_is_name(configured->items[i]->key))
            add_reader(lines, gateway, configured->items[i]->key);
    for (size_t i = 0; i < gateway->reader_statuses->count; i++) {
        const char *name = gateway->reader_statuses->items[i]->key;
        if (!value_get(configured, name))
            add_reader(lines, gateway, name);
    }
}

static int print_fleet(struct fleet_state *fleet, const char *group, const char *prefix) {
    struct value *lines = value_new_list();
    size_t without_config = 0;
    bool knows_members = true;
    fleet_state_sort(fleet);
    for (size_t i = 0; i < fleet->count; i++) {
        const struct fleet_gateway *gateway = fleet->gateways[i];
        enum membership membership =
            group ? fleet_gateway_membership(gateway, group) : MEMBERSHIP_YES;
        if (membership == MEMBERSHIP_UNKNOWN) {
            fleet_gateway_log_unknown_membership(gateway, group);
            knows_members = false;
        }
        if (membership != MEMBERSHIP_YES || !gateway->status)
            continue;
        add_gateway(lines, fleet, gateway);
        add_readers(lines, gateway);
        without_config += !gateway->config;
    }
    bool is_empty = lines->count == 0;
    if (is_empty)
        log_error("no gateway%s%s has a retained status under %s/ that this login may read",
                  group ? " of @" : "", group ? group : "", prefix);
    else if (isatty(STDOUT_FILENO))
        fleet_table_print(lines);
    else
        for (size_t i = 0; i < lines->count; i++)
            json_print(stdout, lines->items[i], false);
    value_free(lines);
    fflush(stdout);
    if (without_config > 0)
        log_warning("the revision and the overlays of %zu gateway%s are missing: no %s/+/config "
                    "came; may this login read it?",
                    without_config, without_config == 1 ? "" : "s", prefix);
    return is_empty || !knows_members ? EXIT_FAILED : EXIT_DONE;
}

static int run_with_options(const struct value *options) {
    const struct value *operands = value_get(options, "operands");
    const char *target = operands->count > 0 ? operands->items[0]->text : NULL;
    if (target && *target != '@')
        return options_refuse(&usage, "a group is written with '@', as in @warehouse");
    const char *group = target ? target + 1 : NULL;
    struct client_config config;
    if ((group && !broker_options_check_name(group)) ||
        !broker_options_load(&usage, options, false, &config))
        return EXIT_USAGE;

    struct fleet_state fleet = {0};
    struct fleet_connection *connection =
        fleet_connection_new(&config, "fleet", fleet_state_take, &fleet);
    struct error error;
    int exit_status = EXIT_FAILED;
    if (fleet_fetch_all(connection, &fleet, FLEET_CONFIG | FLEET_DESIRED | FLEET_READER_STATUS,
                        &error))
        log_error("%s", error.message);
    else
        exit_status = print_fleet(&fleet, group, fleet_connection_prefix(connection));
    if (fleet_connection_refusal(connection))
        log_warning("%s", fleet_connection_refusal(connection));
    fleet_connection_free(connection);
    fleet_state_free(&fleet);
    return exit_status;
}

int cli_fleet(int argc, char **argv) {
    return cli_run_with_options(&usage, argc, argv, run_with_options);
}
