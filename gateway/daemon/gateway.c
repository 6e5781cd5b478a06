#include "gateway/daemon/gateway.h"

#include "base/file.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "config/identity.h"
#include "gateway/daemon/about.h"
#include "gateway/daemon/health.h"
#include "gateway/daemon/list_operations.h"
#include "gateway/daemon/log_operations.h"
#include "gateway/daemon/mqtt_origin.h"
#include "gateway/daemon/port_operations.h"
#include "gateway/daemon/restart.h"
#include "gateway/daemon/rotation.h"
#include "gateway/daemon/started.h"
#include "gateway/daemon/state_watch.h"
#include "gateway/output/registry.h"
#include "gateway/schema/payload_limit.h"
#include "gateway/schema/schema.h"

#include <stdlib.h>

/* A slow disk's commit, or a name look-up, may hold a thread for many seconds. */
#define STALL_MS 30000
/* For stopping readers and broker together. With the last commit, a stop takes two seconds. */
#define STOP_MS 1600
/* How long changes wait after the start for readers that are being looked for. */
#define FIRST_SEARCH_MS 15000
#define ASK_AGAIN_MS 50

static void on_connection(void *context, bool connected) {
    struct gateway *gateway = context;
    if (connected) {
        atomic_store(&gateway->health_wanted, true);
        waker_wake(&gateway->waker);
    }
}

static uint64_t on_presence(void *context, struct stamp time, const struct value *event,
                            bool is_observed) {
    const struct gateway *gateway = context;
    if (is_observed)
        rules_take_presence(gateway->parts.rules, time, event);
    if (gateway->parts.homeassistant) /* not yet while presence is restored */
        homeassistant_take_presence(gateway->parts.homeassistant, event);
    return channel_add_event(gateway->presence, time, event);
}

static void on_pipeline_wake(void *context) {
    const struct gateway *gateway = context;
    waker_wake(&gateway->waker);
}

static void remove_bindings_not_in(struct gateway *gateway, const struct value *document,
                                   struct trial *trial) {
    size_t kept = 0;
    for (size_t i = 0; i < gateway->binding_count; i++) {
        struct reader_binding *binding = gateway->bindings[i];
        if (document_get(document, "readers", binding_name(binding)))
            gateway->bindings[kept++] = binding;
        else
            binding_remove(binding, trial);
    }
    gateway->binding_count = kept;
}

static struct reader_binding *find_binding(const struct gateway *gateway, const char *name) {
    for (size_t i = 0; i < gateway->binding_count; i++) {
        if (text_equal(binding_name(gateway->bindings[i]), name))
            return gateway->bindings[i];
    }
    return NULL;
}

/* Existing readers come first, so that a port which one gives up is free for a new one. */
static void apply_to_readers(struct gateway *gateway, const struct value *document,
                             struct trial *trial) {
    delivery_set_formats(gateway->parts.delivery, document);
    payload_limit_warn(document);
    for (size_t i = 0; i < gateway->binding_count; i++)
        binding_update(gateway->bindings[i], document, trial);
    const struct value *readers = value_get(document, "readers");
    pool_begin_adding(gateway->parts.pool);
    for (size_t i = 0; i < readers->count; i++) {
        const char *name = readers->items[i]->key;
        if (!find_binding(gateway, name))
            gateway->bindings[gateway->binding_count++] =
                binding_start(&gateway->parts, name, document, trial);
    }
    pool_end_adding(gateway->parts.pool);
    channel_set_batch_ms(gateway->presence, reports_config_of(document, NULL).batch_ms);
    about_update(gateway->about, document);
    port_operations_configure(gateway->port_operations, document);
}

static void change_broker(struct gateway *gateway, const struct value *document,
                          struct trial *trial) {
    int trial_ms = (int)value_as_int(document_get(document, "remote", "trial_s"), 0) * 1000;
    struct mqtt_config *broker = rotation_broker(gateway->rotation, document);
    delivery_change_broker(gateway->parts.delivery, broker, trial_ms, trial ? trial_report : NULL,
                           trial ? trial_expect(trial, "mqtt", trial_ms) : NULL);
    mqtt_config_free(broker);
}

static bool differs(const struct gateway *gateway, const struct value *document,
                    const char *block) {
    return !value_equal(value_get(gateway->document, block), value_get(document, block));
}

static void apply(void *context, const struct value *document, struct trial *trial) {
    struct gateway *gateway = context;
    bool is_rollback = trial_is_rollback(trial);
    for (size_t i = 0; is_rollback && i < gateway->binding_count; i++)
        binding_undo_trial(gateway->bindings[i]);
    if (!is_rollback)
        pool_forget_removed(gateway->parts.pool);
    if (differs(gateway, document, "outbox")) {
        struct outbox_config outbox = outbox_config_load(value_get(document, "outbox"));
        outbox_configure(gateway->parts.outbox, &outbox);
    }
    if (differs(gateway, document, "commands"))
        commands_configure(gateway->commands, value_get(document, "commands"));
    if (differs(gateway, document, "gateway")) {
        mqtt_origin_set_groups(gateway->mqtt_origin, document_get(document, "gateway", "groups"));
        delivery_set_gateway_block(gateway->parts.delivery, value_get(document, "gateway"));
    }
    outbox_allow_extra_unsaved(gateway->parts.outbox, pipeline_departure_bytes(document));
    remove_bindings_not_in(gateway, document, trial);
    list_operations_configure(gateway->list_operations, document);
    lists_configure(gateway->parts.lists, document);
    rules_configure(gateway->parts.rules, document);
    passes_configure(gateway->parts.passes, document, clock_now());
    pipeline_configure(gateway->parts.pipeline, document, clock_now());
    apply_to_readers(gateway, document, trial);
    /* A rollback does not wait for the old broker: its event waits in the outbox. */
    if (differs(gateway, document, "mqtt"))
        change_broker(gateway, document, is_rollback ? NULL : trial);
    value_replace(gateway->document, value_copy(document));
}

static enum status verify_commands_can_arrive(void *context, struct error *error) {
    const struct gateway *gateway = context;
    if (!differs(gateway, remote_config(gateway->remote)->document, "mqtt"))
        return STATUS_OK;
    return delivery_check_commands_can_arrive(gateway->parts.delivery, error);
}

static void on_trial_ended(void *context) {
    const struct gateway *gateway = context;
    delivery_keep_broker(gateway->parts.delivery); /* the new one, or the old one again */
}

static void publish_config(void *context, const struct layered_config *config) {
    const struct gateway *gateway = context;
    config_topics_publish(gateway->config_topics, config);
}

static void on_config_committed(void *context, const struct layered_config *config) {
    struct gateway *gateway = context;
    publish_config(gateway, config);
    homeassistant_configure(gateway->parts.homeassistant, config->document);
    if (gateway->is_reloading)
        rotation_use_renewed_files(gateway->rotation);
    gateway->is_reloading = false;
}

static void on_config_event(void *context, const struct value *event) {
    const struct gateway *gateway = context;
    channel_add_event(gateway->events, clock_now(), event);
}

/* After the state folder is locked, so that two gateways cannot both make one. */
static void find_or_create_id(struct gateway *gateway, struct value *local) {
    gateway->id = text_copy(value_as_text(document_get(local, "gateway", "id"), NULL));
    if (gateway->id)
        return;
    struct error error;
    if (identity_create(state_dir_path(gateway->state_dir), &gateway->id, &error))
        log_error("%s; the gateway's id will change at each start, so set gateway.id",
                  error.message);
    value_put_text(value_get(local, "gateway"), "id", gateway->id);
}

static void start_site_jobs(struct gateway *gateway) {
    struct parts *parts = &gateway->parts;
    parts->lists = lists_new(gateway->state_dir, &gateway->waker, gateway->document);
    const struct rules_options rules = {parts->lists, parts->pool, gateway->events};
    parts->rules = rules_new(&rules, gateway->document);
    const struct passes_options passes = {parts->lists, gateway->state_dir, parts->outbox,
                                          &gateway->waker};
    parts->passes = passes_new(&passes, gateway->document);
}

static void start_pipeline(struct gateway *gateway) {
    const struct pipeline_callbacks callbacks = {gateway, on_presence, on_pipeline_wake,
                                                 output_wants_pass_tags, gateway->parts.lists};
    gateway->parts.pipeline = pipeline_new(gateway->document, &callbacks);
    outbox_allow_extra_unsaved(gateway->parts.outbox, pipeline_departure_bytes(gateway->document));
    struct state_dir *dir = gateway->state_dir;
    state_dir_set_entry(dir, STATE_PRESENCE, (struct state_entry){0}); /* restoring removes it */
    struct error error;
    if (pipeline_restore(gateway->parts.pipeline, state_dir_path(dir), clock_now(), &error)) {
        log_warning("%s; tags that are present will be announced again", error.message);
        state_dir_note_loss(dir, STATE_PRESENCE, LOSS_DAMAGED);
    }
}

static void start_delivery(struct gateway *gateway) {
    struct mqtt_config *broker = rotation_broker(gateway->rotation, gateway->document);
    log_info("rfid2mqtt %s is \"%s\", on %s/%s/# at %s; its state is in %s, and its stream is %s",
             RFID2MQTT_VERSION, gateway->id, broker->prefix, gateway->id, broker->urls[0].text,
             state_dir_path(gateway->state_dir), outbox_stream(gateway->parts.outbox));
    const struct delivery_options options = {.gateway = gateway->id,
                                             .gateway_block =
                                                 value_get(gateway->document, "gateway"),
                                             .broker = broker,
                                             .context = gateway,
                                             .connection = on_connection};
    gateway->parts.delivery = delivery_start(gateway->parts.outbox, &options);
    mqtt_config_free(broker);
}

static void start_homeassistant(struct gateway *gateway) {
    struct parts *parts = &gateway->parts;
    const struct homeassistant_options options = {.gateway = gateway->id,
                                                  .state_dir = state_dir_path(gateway->state_dir),
                                                  .waker = &gateway->waker,
                                                  .delivery = parts->delivery,
                                                  .lists = parts->lists,
                                                  .pipeline = parts->pipeline,
                                                  .pool = parts->pool};
    parts->homeassistant = homeassistant_new(&options, gateway->document);
}

static void start_commands(struct gateway *gateway, const struct source *source) {
    const struct commands_options options = {
        .gateway = gateway->id,
        .state_dir = gateway->state_dir,
        .pool = gateway->parts.pool,
        .pipeline = gateway->parts.pipeline,
        .outbox = gateway->parts.outbox,
    };
    gateway->commands = commands_new(&options, value_get(gateway->document, "commands"));
    gateway->mqtt_origin = mqtt_origin_new(gateway->commands, gateway->parts.delivery, gateway->id);
    gateway->about = about_new(gateway);
    gateway->config_topics =
        config_topics_new(gateway->parts.delivery, gateway->commands, gateway->remote);
    gateway->list_operations =
        list_operations_new(gateway->commands, gateway->parts.lists, gateway->document);
    gateway->port_operations = port_operations_new(gateway->commands, gateway->parts.pool);
    gateway->restart = restart_new(gateway, source);
    rotation_register(gateway->rotation);
    commands_register(gateway->commands, log_operations, NULL);
}

/* The steps that can fail. The state folder comes first: its lock keeps out a second gateway. */
static enum status open_parts(struct gateway *gateway, const struct value *local,
                              const char *trace_path, struct error *error) {
    const struct pool_options options = {
        .state_dir = document_get(local, "gateway", "state_dir")->text,
        .trace_path = trace_path,
        .firmware_dir = value_as_text(document_get(local, "commands", "firmware_dir"), NULL),
        .waker = &gateway->waker,
    };
    gateway->state_dir = state_dir_open(options.state_dir, &gateway->waker, error);
    if (!gateway->state_dir)
        return error->code;
    gateway->parts.pool = pool_new(&options, error);
    if (gateway->parts.pool)
        return STATUS_OK;
    state_dir_close(gateway->state_dir);
    return error->code;
}

struct gateway *gateway_start(struct value *local, const struct source *source,
                              const char *trace_path, struct error *error) {
    struct gateway *gateway = memory_new(sizeof *gateway);
    waker_open(&gateway->waker);
    gateway->parts.waker = &gateway->waker;
    if (open_parts(gateway, local, trace_path, error)) {
        waker_close(&gateway->waker);
        value_free(local);
        free(gateway);
        return NULL;
    }
    for (enum state_file file = 0; file < STATE_FILE_COUNT; file++)
        state_dir_expect(gateway->state_dir, file);
    struct outbox_config outbox = outbox_config_load(value_get(local, "outbox"));
    gateway->parts.outbox = outbox_open(gateway->state_dir, &outbox);
    gateway->started_ms = gateway->health_sent_ms = gateway->cpu_ms.since_ms = clock_mono_ms();
    gateway->events = outbox_channel(gateway->parts.outbox, KIND_EVENTS, NULL);
    gateway->presence = outbox_channel(gateway->parts.outbox, KIND_PRESENCE, NULL);
    find_or_create_id(gateway, local);
    small_file_open(&gateway->identity, gateway->state_dir, STATE_IDENTITY);

    const struct remote_host host = {
        .source = source,
        .state_dir = gateway->state_dir,
        .waker = &gateway->waker,
        .context = gateway,
        .apply = apply,
        .verify = verify_commands_can_arrive,
        .trial_ended = on_trial_ended,
        .committed = on_config_committed,
        .result_noted = publish_config,
        .event = on_config_event,
    };
    gateway->remote = remote_new(local, &host);
    gateway->document = value_copy(remote_config(gateway->remote)->document);
    started_announce(gateway); /* before any other event */
    remote_start(gateway->remote);
    gateway->rotation = rotation_new(gateway);
    start_site_jobs(gateway);
    start_pipeline(gateway);
    start_delivery(gateway);
    start_homeassistant(gateway);
    start_commands(gateway, source);
    state_watch_publish(gateway);
    rules_start(gateway->parts.rules);
    apply_to_readers(gateway, gateway->document, NULL);
    mqtt_origin_listen(gateway->mqtt_origin, document_get(gateway->document, "gateway", "groups"));
    delivery_resume(gateway->parts.delivery);
    if (gateway->binding_count == 0)
        log_warning("there is no reader; add one to \"readers\" in the file, or with config.patch");
    return gateway;
}

static void stop_reading(struct gateway *gateway) {
    pool_free(gateway->parts.pool);
    for (size_t i = 0; i < gateway->binding_count; i++)
        binding_end(gateway->bindings[i]);
    struct state_dir *dir = gateway->state_dir;
    struct error error;
    if (pipeline_save(gateway->parts.pipeline, state_dir_path(dir), clock_now(), &error))
        log_warning("%s; tags that are present will be announced again", error.message);
    else if (file_size(state_dir_path_of(dir, STATE_PRESENCE)) > 0)
        state_dir_set_entry(dir, STATE_PRESENCE, (struct state_entry){.exists = true});
}

void gateway_stop(struct gateway *gateway) {
    int64_t deadline_ms = clock_mono_ms() + STOP_MS;
    rules_close(gateway->parts.rules);
    commands_close(gateway->commands);
    state_watch_check(gateway);
    port_operations_free(gateway->port_operations);
    restart_free(gateway->restart);
    stop_reading(gateway);
    list_operations_free(gateway->list_operations);
    state_watch_publish(gateway);
    delivery_stop_listening(gateway->parts.delivery);
    config_topics_free(gateway->config_topics);
    rotation_free(gateway->rotation);
    remote_free(gateway->remote);
    commands_free(gateway->commands);
    mqtt_origin_free(gateway->mqtt_origin);
    passes_free(gateway->parts.passes);
    rules_free(gateway->parts.rules);
    pipeline_free(gateway->parts.pipeline);
    homeassistant_free(gateway->parts.homeassistant);
    lists_free(gateway->parts.lists);
    if (delivery_stop(gateway->parts.delivery, deadline_ms))
        state_dir_forget_losses(gateway->state_dir);

    about_free(gateway->about);
    small_file_close(&gateway->identity);
    state_dir_close(gateway->state_dir);
    waker_close(&gateway->waker);
    value_free(gateway->document);
    free(gateway->id);
    free(gateway);
}

void gateway_reload(struct gateway *gateway) {
    gateway->is_reloading = true;
    remote_reload(gateway->remote);
}

/* A trial judges a change by what a reader did before it. An overlay that was published while the
 * box was off comes at the connect, often before its readers are found, and would pass unjudged. */
static bool awaits_first_search(struct gateway *gateway) {
    bool is_searching = false;
    for (size_t i = 0; i < gateway->binding_count && !gateway->has_searched && !is_searching; i++) {
        struct reader_status status;
        is_searching =
            pool_status(gateway->parts.pool, binding_name(gateway->bindings[i]), &status) &&
            status.state == READER_CONNECTING && !status.only_pushes;
    }
    gateway->has_searched =
        !is_searching || clock_mono_ms() >= gateway->started_ms + FIRST_SEARCH_MS;
    return !gateway->has_searched;
}

int64_t gateway_work(struct gateway *gateway) {
    /* One trial at a time, since either kind may change the broker's settings. */
    int64_t next_ms = NEVER;
    if (awaits_first_search(gateway))
        next_ms = clock_mono_ms() + ASK_AGAIN_MS;
    else if (!rotation_is_on_trial(gateway->rotation))
        next_ms = remote_work(gateway->remote, clock_mono_ms());
    if (!remote_is_on_trial(gateway->remote))
        next_ms = min_i64(next_ms, rotation_work(gateway->rotation, clock_mono_ms()));
    next_ms = min_i64(next_ms, pool_work(gateway->parts.pool));
    next_ms = min_i64(next_ms, pipeline_tick(gateway->parts.pipeline, clock_now()));
    next_ms = min_i64(next_ms, passes_work(gateway->parts.passes, clock_now()));
    rules_check_lists(gateway->parts.rules);
    for (size_t i = 0; i < gateway->binding_count; i++)
        binding_flush(gateway->bindings[i]);
    next_ms = min_i64(next_ms, state_watch_publish(gateway));
    next_ms = min_i64(next_ms, health_send_if_due(gateway));
    return min_i64(next_ms, homeassistant_work(gateway->parts.homeassistant,
                                               remote_is_on_trial(gateway->remote)));
}

bool gateway_is_alive(struct gateway *gateway) {
    return pool_is_alive(gateway->parts.pool, STALL_MS) &&
           commands_is_alive(gateway->commands, STALL_MS) &&
           list_operations_is_alive(gateway->list_operations, STALL_MS) &&
           delivery_is_alive(gateway->parts.delivery, STALL_MS);
}
