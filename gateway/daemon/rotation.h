/* The gateway's broker login as it changes: credentials.request, credentials.set, and files that
 * are renewed on disk. Calls belong to the main thread. */
#pragma once

#include "gateway/daemon/gateway.h"

/* Reads the stored credentials. It needs only the gateway's state folder so far. */
struct rotation *rotation_new(struct gateway *gateway);
/* Once the gateway has its commands and its `config` topic. */
void rotation_register(struct rotation *rotation);
/* After commands_close and delivery_stop_listening. Answers the commands that wait. */
void rotation_free(struct rotation *rotation);

/* The settings to connect with under that document, for the caller to free and to put to use. */
struct mqtt_config *rotation_broker(struct rotation *rotation, const struct value *document);
/* Connects again if the certificate or the password is no longer the one that was put to use. */
void rotation_use_renewed_files(struct rotation *rotation);
void rotation_check_files(struct rotation *rotation);

/* While it is, the configuration must not change. */
bool rotation_is_on_trial(const struct rotation *rotation);
/* Call only while no configuration is on trial. Returns when to call again, if not woken. */
int64_t rotation_work(struct rotation *rotation, int64_t now_ms);
