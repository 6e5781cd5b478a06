#include "gateway/commands/config.h"

#include "mqtt/topic.h"
#include "readers/core/operation.h"

#include <fnmatch.h>
#include <string.h>

static const struct param guard = {.type = PARAM_CHOICE, .choices = guard_choices};
static const struct param pattern = {.type = PARAM_TEXT, .min = 1, .max = 128};

const struct param commands_keys[] = {
    {"allow", PARAM_LIST, "Guarded classes of operation to unlock", .item = &guard,
     .optional = true, .local_only = true},
    {"deny", PARAM_LIST, "Operations to refuse, with ? and * as wildcards", .max = 1000,
     .item = &pattern, .optional = true, .local_only = true},
    {"reply_prefix", PARAM_TEXT,
     "Response topics under this one are honoured, unless they lie under mqtt.prefix", .min = 1,
     .max = 256, .optional = true, .local_only = true},
    {"firmware_dir", PARAM_TEXT, "The folder that firmware upgrades take their files from",
     .optional = true, .is_path = true, .local_only = true},
    {"max_remembered_ids", PARAM_INT,
     "Changes to remember; past this many in 24 hours, further ones are refused", .min = 1,
     .max = 10000000, .fallback = "200000", .local_only = true},
    {0},
};

enum status commands_config_check(const struct value *block, struct error *error) {
    const struct value *deny = value_get(block, "deny");
    for (size_t i = 0; i < value_count(deny); i++) {
        const struct value *item = value_at(deny, i);
        if (item->text[strspn(item->text, "abcdefghijklmnopqrstuvwxyz0123456789._*?")] != '\0')
            return error_at(error, item->line,
                            "commands.deny[%zu]: \"%s\" can match no operation; use lower-case "
                            "names, with ? and * as wildcards",
                            i, item->text);
    }
    const struct value *prefix = value_get(block, "reply_prefix");
    if (prefix && mqtt_topic_check(prefix->text, error))
        return error_at(error, prefix->line, "commands.reply_prefix: %s", error->message);
    return STATUS_OK;
}

const char *commands_config_denial(const struct value *block, const char *operation) {
    const struct value *deny = value_get(block, "deny");
    for (size_t i = 0; i < value_count(deny); i++)
        if (fnmatch(value_at(deny, i)->text, operation, 0) == 0)
            return value_at(deny, i)->text;
    return NULL;
}
