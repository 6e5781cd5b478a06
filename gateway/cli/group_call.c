#include "gateway/cli/group_call.h"

#include "base/clock.h"
#include "base/json_writer.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "gateway/cli/broker_options.h"
#include "gateway/cli/broker_request.h"
#include "gateway/cli/fleet_fetch.h"
#include "gateway/cli/terminal_text.h"

#include <stdlib.h>
#include <unistd.h>

/* A trial and its rollback, each of the default remote.trial_s, and some to spare. */
#define CREDENTIALS_WAIT_MS 60000

/* The command's course on one gateway. */
struct member_call {
    struct broker_request request;
    bool wants_page; /* `request` is yet to be sent to it */
    bool is_over;
    int64_t due_ms;    /* of the answer to its latest page, or 0 before the first */
    int64_t online_ms; /* when it was last known to be online, or 0 */
};

struct group_call {
    const char *group;
    const char *reader;
    struct client_request call;  /* with the id that all members get */
    struct broker_request first; /* what the group is sent */
    int64_t wait_ms;             /* for each answer */
    int64_t due_ms;              /* of the first answers; 0 until the command is sent */
    struct fleet_connection *connection;
    struct fleet_state fleet; /* each gateway's `work` is its member_call */
    size_t replies;
    size_t failures;
};

static void init_request(const struct group_call *call, struct broker_request *request) {
    broker_request_init(request, &call->call);
    if (call->reader)
        value_put_text(request->body, "reader", call->reader);
}

static struct member_call *member_of(const struct group_call *call, struct fleet_gateway *gateway) {
    if (!gateway->work) {
        struct member_call *member = gateway->work = memory_new(sizeof *member);
        init_request(call, &member->request);
    }
    return gateway->work;
}

static void on_message(void *context, const struct topic *topic, struct value *body,
                       bool retained) {
    struct group_call *call = context;
    if (!topic->gateway || !text_equal(topic->leaf, "reply")) {
        fleet_state_take(&call->fleet, topic, body, retained);
        return;
    }
    struct member_call *member = member_of(call, fleet_state_gateway(&call->fleet, topic->gateway));
    if (!call->due_ms || retained || member->is_over ||
        !broker_request_is_answered_by(&member->request, body)) {
        value_free(body);
        return;
    }
    struct error error;
    enum reply_progress progress = broker_request_take_reply(&member->request, body, &error);
    member->wants_page = progress == REPLY_HAS_MORE;
    if (member->wants_page)
        return;
    member->is_over = true;
    call->replies++;
    call->failures += progress != REPLY_WHOLE || !value_bool(member->request.reply, "ok", false);
    if (progress != REPLY_WHOLE)
        log_error("%s: %s", topic->gateway, error.message);
    else if (isatty(STDOUT_FILENO))
        terminal_print_json(member->request.reply);
    else
        json_print(stdout, member->request.reply, false);
    fflush(stdout);
    broker_request_free(&member->request);
}

/* A gateway that has begun to answer is a member, whatever else is known of it. */
static enum membership membership_of(const struct group_call *call, struct fleet_gateway *gateway) {
    return member_of(call, gateway)->request.reply ? MEMBERSHIP_YES
                                                   : fleet_gateway_membership(gateway, call->group);
}

/* The time until which its answer is worth waiting for. */
static int64_t awaited_until_ms(const struct group_call *call, struct fleet_gateway *gateway,
                                int64_t now_ms) {
    struct member_call *member = member_of(call, gateway);
    if (member->is_over || membership_of(call, gateway) == MEMBERSHIP_NO)
        return 0;
    int64_t due_ms = member->due_ms ? member->due_ms : call->due_ms;
    bool is_at_work = member->online_ms == NEVER && broker_request_reconnects(&call->first) &&
                      text_equal(value_text(gateway->status, "reason", NULL), "stopped");
    if (is_at_work || fleet_gateway_is_online(gateway) || !gateway->status) {
        member->online_ms = NEVER;
        return due_ms;
    }
    member->online_ms = min_i64(member->online_ms, now_ms);
    return member->online_ms ? min_i64(due_ms, member->online_ms + OFFLINE_GRACE_MS) : 0;
}

static enum status send_and_wait(struct group_call *call, struct error *error) {
    struct fleet_connection *connection = call->connection;
    call->due_ms = clock_mono_ms() + call->wait_ms;
    for (size_t i = 0; i < call->fleet.count; i++) /* the command may take it offline at once */
        if (fleet_gateway_is_online(call->fleet.gateways[i]))
            member_of(call, call->fleet.gateways[i])->online_ms = NEVER;
    if (fleet_connection_publish(connection, (struct topic){.group = call->group, .leaf = "cmd"},
                                 call->first.body, false, error) ||
        fleet_connection_sync(connection, NULL, error))
        return error->code;
    for (;;) {
        int64_t until_ms = 0;
        bool has_sent = false;
        for (size_t i = 0; i < call->fleet.count; i++) {
            struct fleet_gateway *gateway = call->fleet.gateways[i];
            struct member_call *member = member_of(call, gateway);
            if (member->wants_page) {
                member->wants_page = false;
                has_sent = true;
                struct topic own = {.gateway = gateway->name, .leaf = "cmd"};
                if (fleet_connection_publish(connection, own, member->request.body, false, error))
                    return error->code;
                member->due_ms = clock_mono_ms() + call->wait_ms;
            }
            until_ms = max_i64(until_ms, awaited_until_ms(call, gateway, clock_mono_ms()));
        }
        if (has_sent) /* which may have brought in pages of the gateways before */
            continue;
        if (clock_mono_ms() >= until_ms)
            return STATUS_OK;
        if (fleet_connection_wait(connection, until_ms, error))
            return error->code;
    }
}

/* Names the gateways whose reply is missing, and returns how many they are. */
static size_t log_missing(struct group_call *call) {
    size_t missing = 0;
    size_t silent = 0;
    fleet_state_sort(&call->fleet);
    for (size_t i = 0; i < call->fleet.count; i++) {
        struct fleet_gateway *gateway = call->fleet.gateways[i];
        const struct member_call *member = member_of(call, gateway);
        enum membership membership = membership_of(call, gateway);
        if (member->is_over || membership == MEMBERSHIP_NO)
            continue;
        missing++;
        silent += member->online_ms != 0;
        if (membership == MEMBERSHIP_UNKNOWN)
            fleet_gateway_log_unknown_membership(gateway, call->group);
        else if (member->request.reply)
            log_error("no whole reply from %s: it stopped answering between pages", gateway->name);
        else if (fleet_gateway_is_online(gateway))
            log_error("no reply from %s, although its status says online", gateway->name);
        else
            log_error("no reply from %s: %s", gateway->name, fleet_gateway_absence(gateway));
    }
    if (silent > 0 && call->replies == 0)
        log_error("no gateway replied; do the broker's access rules let this login write "
                  "%s/@%s/cmd and read the replies, and let the gateways read that topic?",
                  fleet_connection_prefix(call->connection), call->group);
    if (silent > 0)
        log_error("the command may have run: send it again with the id %s to learn how it ended",
                  call->call.id);
    return missing;
}

static int call_group(struct group_call *call) {
    struct fleet_connection *connection = call->connection;
    struct error error;
    fleet_connection_subscribe(connection, (struct topic){.gateway = TOPIC_ANY, .leaf = "reply"});
    enum status status = fleet_connection_sync(connection, NULL, &error);
    if (!status && fleet_connection_refusal(connection))
        status = error_set(&error, STATUS_FORBIDDEN, "%s", fleet_connection_refusal(connection));
    if (status || fleet_fetch_all(connection, &call->fleet, FLEET_CONFIG, &error)) {
        log_error("%s; nothing was sent", error.message);
        return EXIT_FAILED;
    }
    bool may_have_members = false;
    for (size_t i = 0; i < call->fleet.count; i++)
        may_have_members |= membership_of(call, call->fleet.gateways[i]) != MEMBERSHIP_NO;
    if (!may_have_members) {
        log_error("no gateway whose status this login may read is in @%s; nothing was sent",
                  call->group);
        return EXIT_FAILED;
    }
    status = send_and_wait(call, &error);
    if (status)
        log_error("%s", error.message);
    if (status && status != STATUS_OFFLINE && call->replies == 0)
        return EXIT_FAILED; /* it reached no one */
    size_t missing = log_missing(call);
    return status || missing || call->failures || !call->replies ? EXIT_FAILED : EXIT_DONE;
}

int group_call(const struct cli_usage *usage, const struct value *options,
               const struct client_request *request) {
    struct group_call call = {.group = value_text(options, "gateway", "@") + 1,
                              .reader = value_text(options, "reader", NULL),
                              .call = *request};
    struct client_config config;
    if (!broker_options_check_name(call.group) ||
        (call.reader && !broker_options_check_name(call.reader)) ||
        !broker_options_load(usage, options, true, &config))
        return EXIT_USAGE;
    init_request(&call, &call.first);
    call.call.id = value_text(call.first.body, "id", NULL);
    call.wait_ms = value_int(call.first.body, "timeout_ms", 0) + REPLY_GRACE_MS;
    if (request->timeout_ms == 0 && broker_request_reconnects(&call.first))
        call.wait_ms = CREDENTIALS_WAIT_MS;
    call.connection = fleet_connection_new(&config, "call", on_message, &call);
    int exit_status = call_group(&call);
    fleet_connection_free(call.connection);
    for (size_t i = 0; i < call.fleet.count; i++) {
        struct member_call *member = call.fleet.gateways[i]->work;
        if (member)
            broker_request_free(&member->request);
        free(member);
    }
    fleet_state_free(&call.fleet);
    broker_request_free(&call.first);
    return exit_status;
}
