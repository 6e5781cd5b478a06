#include "gateway/cli/broker_options.h"

#include "base/log.h"
#include "base/text.h"

bool broker_options_load(const struct cli_usage *usage, const struct value *options,
                         bool takes_port, struct client_config *config) {
    if (!value_get(options, "config") && !*value_text(options, "broker", "")) {
        options_refuse(usage, "give -c FILE or --broker URL%s",
                       takes_port ? " to go through the broker, or --port PORT" : "");
        return false;
    }
    if (value_get(options, "allow")) {
        options_refuse(usage, "--allow works only with --port; a gateway takes its rights from "
                              "commands.allow in its own file");
        return false;
    }
    /* A source would take a request's --id for the gateway's. */
    struct value *own = value_copy(options);
    value_free(value_take(own, "id"));
    struct source source;
    source_init(&source, own);
    value_free(own);
    struct error error;
    enum status status = client_config_from_source(&source, config, &error);
    source_free(&source);
    if (status)
        log_error("%s", error.message);
    return status == STATUS_OK;
}

bool broker_options_check_name(const char *name) {
    if (text_is_name(name))
        return true;
    log_error("\"%s\" is not a name: use letters, digits, '-', '_' and '.'", name);
    return false;
}
