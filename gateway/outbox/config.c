#include "gateway/outbox/outbox.h"

static const struct choice when_full_choices[] = {
    {"drop_oldest", DROP_OLDEST},
    {"drop_newest", DROP_NEWEST},
    {0},
};

const struct param outbox_keys[] = {
    {.name = "max_mb",
     .type = PARAM_INT,
     .help = "The most that the outbox's database may take on disk.",
     .unit = "MiB",
     .min = 1,
     .max = 16384,
     .fallback = "256"},
    {.name = "sync_ms",
     .type = PARAM_INT,
     .help = "How long the broker has to acknowledge a report before it is written to disk.",
     .unit = "ms",
     .min = 0,
     .max = 3600000,
     .fallback = "250"},
    {.name = "when_full",
     .type = PARAM_CHOICE,
     .help = "Which reports give way in a full outbox. They are declared in gap events.",
     .choices = when_full_choices,
     .fallback = "drop_oldest"},
    {0},
};

struct outbox_config outbox_config_load(const struct value *block) {
    return (struct outbox_config){
        .max_bytes = value_int(block, "max_mb", 0) * 1024 * 1024,
        .sync_ms = (int)value_int(block, "sync_ms", 0),
        .when_full = (enum when_full)choice_code(when_full_choices, block, "when_full", 0),
    };
}
