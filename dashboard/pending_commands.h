/* Commands from browsers, each waiting for its gateway's reply on a suspended connection. */
#pragma once

#include "dashboard/dashboard_client.h"
#include "dashboard/respond.h"

struct pending_commands;
struct pending_command;

struct pending_commands *pending_commands_new(struct dashboard_client *broker);
/* Every command must have been freed. */
void pending_commands_free(struct pending_commands *commands);

/* Checks the request, queues it and suspends the connection. That is resumed once
 * pending_command_respond() has a reply or an error to send: at once, if the request is refused. */
struct pending_command *pending_commands_start(struct pending_commands *commands,
                                               struct MHD_Connection *connection,
                                               struct bytes body);
enum MHD_Result pending_command_respond(struct pending_command *command);
void pending_command_free(struct pending_command *command);

/* For MQTT_EVENT_REFUSED. */
void pending_commands_take_refusal(struct pending_commands *commands, const void *context,
                                   const char *reason);
void pending_commands_take_reply(struct pending_commands *commands, const struct fleet_scope *scope,
                                 const struct value *reply);
/* Fails every waiting command with that reason. */
void pending_commands_abandon(struct pending_commands *commands, const char *reason);
/* Publishes and times out what is due, and returns when to call again. */
int64_t pending_commands_step(struct pending_commands *commands, int64_t now_ms);
