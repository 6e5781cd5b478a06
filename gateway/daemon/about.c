#include "gateway/daemon/about.h"

#include "base/memory.h"
#include "gateway/schema/schema.h"
#include "readers/registry.h"

#include <stdlib.h>
#include <sys/utsname.h>

struct about {
    const struct gateway *gateway;
    pthread_mutex_t lock;
    struct value *groups;  /* under the lock */
    struct value *readers; /* their names; under the lock */
};

static struct value *copy_locked(struct about *about, struct value *const *list) {
    pthread_mutex_lock(&about->lock);
    struct value *copy = *list ? value_copy(*list) : value_new_list();
    pthread_mutex_unlock(&about->lock);
    return copy;
}

void about_describe(struct about *about, struct value *record) {
    const struct gateway *gateway = about->gateway;
    value_put_text(record, "gateway", gateway->id);
    value_put_text(record, "stream", outbox_stream(gateway->parts.outbox));
    value_put_text(record, "version", RFID2MQTT_VERSION);
    value_put_time(record, "time", clock_wall_ms());
    value_put_int(record, "uptime_s", (clock_mono_ms() - gateway->started_ms) / 1000);
    value_put(record, "groups", copy_locked(about, &about->groups));
}

static void run_info(void *context, struct command *command, const struct value *args) {
    (void)args;
    struct about *about = context;
    struct value *result = value_new_record();
    about_describe(about, result);
    struct utsname system;
    if (uname(&system) == 0) {
        value_put_text(result, "host", system.nodename);
        value_put_text(result, "machine", system.machine);
        value_put_text(result, "kernel", system.release);
    }
    value_put(result, "readers", copy_locked(about, &about->readers));
    struct value *drivers = value_put(result, "drivers", value_new_list());
    for (const struct driver *const *driver = all_drivers; *driver; driver++)
        value_append(drivers, value_new_text((*driver)->name));
    command_answer(command, result, NULL);
}

static const struct gateway_operation operations[] = {
    {"gateway.info", "The gateway's version, machine, groups and readers", .run = run_info},
    {0},
};

struct about *about_new(struct gateway *gateway) {
    struct about *about = memory_new(sizeof *about);
    about->gateway = gateway;
    pthread_mutex_init(&about->lock, NULL);
    commands_register(gateway->commands, operations, about);
    return about;
}

void about_free(struct about *about) {
    value_free(about->groups);
    value_free(about->readers);
    pthread_mutex_destroy(&about->lock);
    free(about);
}

void about_update(struct about *about, const struct value *document) {
    const struct value *readers = value_get(document, "readers");
    struct value *names = value_new_list();
    for (size_t i = 0; i < readers->count; i++)
        value_append(names, value_new_text(readers->items[i]->key));

    pthread_mutex_lock(&about->lock);
    value_free(about->groups);
    value_free(about->readers);
    about->groups = value_copy(document_get(document, "gateway", "groups"));
    about->readers = names;
    pthread_mutex_unlock(&about->lock);
}
