#include "gateway/remote/remote.h"

#include "base/hash.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "config/merge_patch.h"
#include "gateway/delivery/delivery.h"
#include "gateway/remote/config_topics.h"
#include "gateway/remote/layers.h"
#include "gateway/remote/store.h"
#include "gateway/schema/schema.h"

#include <inttypes.h>
#include <stdlib.h>

struct remote {
    struct remote_host host;
    const char *state_dir;
    struct small_file file;
    struct layered_config current;
    struct inbox inbox;
    struct config_topics *topics;
    struct value *desired_hashes; /* by layer, a hash of its latest `desired` message */
    struct config_change *change; /* in hand; between calls, only while it is on trial */
    struct proposal proposal;
};

const struct value *remote_document(const struct remote *remote) {
    return remote->current.document;
}

int64_t remote_revision(const struct remote *remote) {
    return value_int(remote->current.state, "revision", 0);
}

static struct value *new_event(const struct remote *remote, const char *type,
                               const struct value *origin) {
    struct value *event = value_new_record();
    value_put_text(event, "type", type);
    value_put_int(event, "revision", remote_revision(remote));
    value_put_all(event, origin);
    return event;
}

static void send_event(const struct remote *remote, struct value *event) {
    channel_add_event(remote->host.events, clock_now(), event);
    value_free(event);
}

static const char *source_name(const struct value *origin) {
    return value_text(origin, "group", value_text(origin, "source", "an unknown source"));
}

static void report_rejection(const struct remote *remote, const struct value *origin,
                             const char *code, const char *reason) {
    log_warning("configuration (%s) rejected: %s; revision %" PRId64 " is in force",
                source_name(origin), reason, remote_revision(remote));
    struct value *event = new_event(remote, "config_rejected", origin);
    value_put_text(event, "code", code);
    value_put_text(event, "reason", reason);
    send_event(remote, event);
}

static void set_layers_aside(const struct remote *remote, const struct value *set_aside) {
    for (size_t i = 0; i < set_aside->count; i++) {
        const struct value *layer = set_aside->items[i];
        struct value *origin = proposal_origin_of(layer->key, value_get(layer, "revision"));
        value_put_bool(origin, "set_aside", true);
        char *path = store_set_aside_layer(remote->state_dir, layer);
        char *reason = text_format("the stored overlay no longer fits, and is set aside: %s",
                                   value_text(layer, "reason", ""));
        report_rejection(remote, origin, value_text(layer, "code", ""), reason);
        if (path)
            log_info("the overlay is kept as %s", path);
        free(reason);
        free(path);
        value_free(origin);
    }
}

/* For where the gateway goes on the same whether or not the disk takes it. */
static void save_if_possible(struct remote *remote, const struct value *state) {
    struct error error;
    if (store_save(&remote->file, state, &error))
        log_warning("%s", error.message);
}

static void forget_left_groups(struct layered_config *config) {
    struct value *order = layers_order(config->local);
    store_keep_tried_of(config->state, order);
    value_free(order);
}

static void report_unusable_store(struct remote *remote, const struct error *error) {
    small_file_set_aside(&remote->file);
    struct value *origin = proposal_origin_of("stored", NULL);
    value_put_bool(origin, "set_aside", true);
    report_rejection(remote, origin, status_name(STATUS_INVALID_ARGUMENT), error->message);
    value_free(origin);
}

static void restore(struct remote *remote) {
    struct layered_config *current = &remote->current;
    struct error error;
    enum status status = store_load(remote->state_dir, &current->state, &error);
    struct value *as_stored = value_copy(current->state);
    struct value *trial = value_take(current->state, "trial");
    struct value *set_aside = value_new_record();
    current->document = layers_fit(value_get(current->state, "layers"), current->local, set_aside);
    store_note_document(current->state, current->document);
    forget_left_groups(current);

    if (status)
        report_unusable_store(remote, &error);
    if (value_is(trial, VALUE_RECORD))
        report_rejection(remote, trial, status_name(STATUS_OFFLINE),
                         "the gateway restarted while the change was on trial");
    set_layers_aside(remote, set_aside);
    if (!value_equal(current->state, as_stored))
        save_if_possible(remote, current->state);
    value_free(set_aside);
    value_free(trial);
    value_free(as_stored);
}

struct remote *remote_new(struct value *local, const struct remote_host *host) {
    struct remote *remote = memory_new(sizeof *remote);
    remote->host = *host;
    remote->state_dir = state_dir_path(host->state_dir);
    small_file_open(&remote->file, host->state_dir, STATE_REMOTE);
    remote->current.local = local;
    remote->desired_hashes = value_new_record();
    inbox_open(&remote->inbox, host->waker);
    restore(remote);
    return remote;
}

void remote_start(struct remote *remote, struct delivery *delivery, struct commands *commands) {
    const struct value *names = value_get(remote->current.state, "readers");
    for (size_t i = 0; i < names->count; i++) {
        if (!document_get(remote->current.document, "readers", names->items[i]->text))
            delivery_retain(delivery, names->items[i]->text, "status", NULL);
    }
    remote->topics = config_topics_new(delivery, commands, &remote->inbox);
    config_topics_publish(remote->topics, &remote->current);
}

static void drop_change(struct remote *remote) {
    proposal_free(&remote->proposal);
    config_change_free(remote->change);
    remote->change = NULL;
}

void remote_free(struct remote *remote) {
    if (remote->change)
        drop_change(remote);
    inbox_close(&remote->inbox);
    if (remote->topics)
        config_topics_free(remote->topics);
    layered_config_free(&remote->current);
    value_free(remote->desired_hashes);
    small_file_close(&remote->file);
    free(remote);
}

/* What a command is told of the proposal in hand. */
static struct value *new_result(const struct remote *remote, const struct value *state) {
    struct value *difference =
        merge_patch_between(remote->current.document, remote->proposal.config.document);
    struct value *result = value_new_record();
    value_put_int(result, "revision", value_int(state, "revision", 0));
    value_put_bool(result, "changed", difference->count > 0);
    merge_patch_list_keys(difference, value_put(result, "changed_keys", value_new_list()));
    value_free(difference);
    return result;
}

static void reject(struct remote *remote, const struct error *error) {
    if (!remote->proposal.dry_run)
        report_rejection(remote, remote->proposal.origin, status_name(error->code), error->message);
    config_change_answer(remote->change, NULL, error);
    drop_change(remote);
}

/* Makes the proposal the present setup, on disk first. A file needs no keeping, so a full disk does
 * not stand in its way. */
static enum status commit_proposal(struct remote *remote, bool changed, struct error *error) {
    struct layered_config *next = &remote->proposal.config;
    if (changed)
        store_note_document(next->state, next->document);
    forget_left_groups(next);
    set_layers_aside(remote, remote->proposal.set_aside);
    if (!value_equal(next->state, remote->current.state)) {
        if (remote->change->kind == CHANGE_FILE)
            save_if_possible(remote, next->state);
        else if (store_save(&remote->file, next->state, error))
            return error->code;
    }
    struct value *result = new_result(remote, next->state);
    layered_config_free(&remote->current);
    remote->current = *next;
    *next = (struct layered_config){0};
    config_topics_publish(remote->topics, &remote->current);

    const struct value *origin = remote->proposal.origin;
    log_info("configuration (%s) %s; revision %" PRId64 " is in force", source_name(origin),
             changed ? "applied" : "changes nothing", remote_revision(remote));
    if (changed || remote->change->kind == CHANGE_DESIRED)
        send_event(remote, new_event(remote, "config_applied", origin));
    if (remote->change->kind == CHANGE_FILE)
        value_replace(remote->desired_hashes, value_new_record());
    config_change_answer(remote->change, result, NULL);
    drop_change(remote);
    return STATUS_OK;
}

static enum status note_trial(struct remote *remote, struct error *error) {
    store_note_readers(remote->current.state, remote->proposal.config.document);
    if (remote->change->kind == CHANGE_FILE)
        return STATUS_OK;
    struct value *state = value_copy(remote->current.state);
    value_put(state, "trial", value_copy(remote->proposal.origin));
    enum status status = store_save(&remote->file, state, error);
    value_free(state);
    return status;
}

static enum status begin_trial(struct remote *remote, struct error *error) {
    if (note_trial(remote, error))
        return error->code;
    const struct value *document = remote->proposal.config.document;
    /* Whoever asked may not be on the next broker, so this is the last chance to answer. */
    if (!value_equal(value_get(document, "mqtt"), value_get(remote->current.document, "mqtt"))) {
        struct value *result = new_result(remote, remote->current.state);
        value_put_bool(result, "trial", true);
        config_change_answer(remote->change, result, NULL);
        log_info("new broker settings are on trial");
    }
    remote->host.apply(remote->host.context, document, true);
    return STATUS_OK;
}

void remote_conclude(struct remote *remote, const struct error *failure) {
    struct error error;
    if (failure)
        error = *failure;
    else if (commit_proposal(remote, true, &error) == STATUS_OK)
        return;
    remote->host.apply(remote->host.context, remote->current.document, false);
    save_if_possible(remote, remote->current.state);
    value_put_bool(remote->proposal.origin, "rolled_back", true);
    error_prefix(&error, "rolled back");
    reject(remote, &error);
}

static void answer_without_applying(struct remote *remote) {
    struct value *result = new_result(remote, remote->current.state);
    if (remote->proposal.dry_run) {
        value_put_bool(result, "dry_run", true);
        value_put(result, "config", document_show(remote->proposal.config.document));
    }
    config_change_answer(remote->change, result, NULL);
    drop_change(remote);
}

static enum status carry_out(struct remote *remote, struct error *error) {
    struct proposal *proposal = &remote->proposal;
    if (proposal_make(proposal, &remote->current, remote->change, remote->host.source, error)) {
        if (value_get(proposal->origin, "desired_revision"))
            save_if_possible(remote, remote->current.state);
        return error->code;
    }
    if (proposal->tried_before) {
        log_info("configuration (%s): that revision has been tried already, and is left alone",
                 source_name(proposal->origin));
        drop_change(remote);
        return STATUS_OK;
    }
    bool changed = !value_equal(proposal->config.document, remote->current.document);
    if (proposal->dry_run || (!changed && remote->change->kind == CHANGE_PATCH)) {
        answer_without_applying(remote);
        return STATUS_OK;
    }
    return changed ? begin_trial(remote, error) : commit_proposal(remote, false, error);
}

/* A retained message comes again at every connect, and one may outlast its subscription. */
static bool is_new_desired(struct remote *remote, const struct config_change *change) {
    if (change->kind != CHANGE_DESIRED)
        return true;
    struct value *order = layers_order(remote->current.local);
    struct value *layer = value_new_text(change->layer);
    bool followed = value_contains(order, layer);
    value_free(layer);
    value_free(order);
    int64_t hash = (int64_t)(hash_bytes(0, buffer_bytes(&change->payload)) >> 1);
    if (!followed || value_int(remote->desired_hashes, change->layer, -1) == hash)
        return false;
    value_put_int(remote->desired_hashes, change->layer, hash);
    return true;
}

void remote_work(struct remote *remote) {
    while (!remote->change && (remote->change = inbox_take(&remote->inbox))) {
        struct error error;
        if (!is_new_desired(remote, remote->change))
            drop_change(remote);
        else if (carry_out(remote, &error))
            reject(remote, &error);
    }
}

void remote_check_file(struct remote *remote) {
    small_file_check(&remote->file);
}

void remote_reload(struct remote *remote) {
    inbox_add_latest(&remote->inbox, CHANGE_FILE, NULL, NO_BYTES);
}

struct value *remote_preview(const struct value *local, enum log_level level) {
    struct value *state;
    struct error error;
    if (store_load(document_get(local, "gateway", "state_dir")->text, &state, &error))
        log_line(level, "remote changes are left out: %s", error.message);
    struct value *layers = value_get(state, "layers");
    struct value *set_aside = value_new_record();
    struct value *document = layers_fit(layers, local, set_aside);
    for (size_t i = 0; i < set_aside->count; i++)
        log_line(level, "the stored overlay \"%s\" no longer fits, and would be set aside: %s",
                 set_aside->items[i]->key, value_text(set_aside->items[i], "reason", ""));
    if (!value_equal(document, local))
        log_line(level < LOG_LEVEL_INFO ? level : LOG_LEVEL_INFO,
                 "this includes remote changes; config.reset undoes those of config.patch");
    value_free(set_aside);
    value_free(state);
    return document;
}
