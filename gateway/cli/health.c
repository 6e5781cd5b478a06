#include "gateway/cli/cli.h"

#include "base/log.h"
#include "config/identity.h"
#include "gateway/daemon/heartbeat.h"
#include "gateway/schema/schema.h"

#include <stdio.h>
#include <stdlib.h>

static const struct cli_option options[] = {
    {"config", 'c', "FILE", "The gateway's configuration file", "RFID2MQTT_CONFIG", false},
    {"state-dir", 0, "DIR", "The gateway's state folder", "RFID2MQTT_STATE_DIR", false},
    {0},
};

static const struct cli_usage usage = {
    .command = "rfid2mqtt health",
    .synopsis = "[-c FILE | --state-dir DIR]",
    .summary = "Exits with 0 while the gateway is alive and its threads make progress, whatever\n"
               "the state of its broker and readers. With no option, any gateway of this user in\n"
               "this container or machine will do.",
    .options = options,
};

/* Only the `gateway` block is read, so the variables that hold secrets need not be set. */
static enum status find_state_dir(const struct source *source, char **state_dir,
                                  struct error *error) {
    const struct param gateway_block[] = {*param_find(document_keys, "gateway"), {0}};
    struct value *document = source_read(source, gateway_block, error);
    if (!document)
        return error->code;
    bool is_known = source->path || document_get(document, "gateway", "state_dir");
    *state_dir = is_known ? identity_state_dir(document) : NULL;
    value_free(document);
    return STATUS_OK;
}

static int health(const struct value *parsed, const struct source *source) {
    (void)parsed;
    struct error error;
    char *state_dir = NULL;
    if (find_state_dir(source, &state_dir, &error)) {
        log_error("%s", error.message);
        return EXIT_USAGE;
    }
    enum status status = heartbeat_check(state_dir, &error);
    free(state_dir);
    if (status) {
        log_error("%s", error.message);
        return EXIT_FAILED;
    }
    puts("ok");
    return EXIT_DONE;
}

int cli_health(int argc, char **argv) {
    return source_command(&usage, argc, argv, health);
}
