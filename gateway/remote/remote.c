#include "gateway/remote/remote.h"

#include "base/clock.h"
#include "base/hash.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "config/merge_patch.h"
#include "gateway/remote/layers.h"
#include "gateway/remote/results.h"
#include "gateway/remote/store.h"
#include "gateway/schema/payload_limit.h"
#include "gateway/schema/schema.h"

#include <inttypes.h>
#include <stdlib.h>

/* What remote_new found, until remote_start has reported it. */
struct load_result {
    struct error error;      /* why remote.json is unusable, or STATUS_OK */
    struct value *state;     /* as it was on disk */
    struct value *set_aside; /* the layers that no longer fit, by name */
};

struct remote {
    struct remote_host host;
    struct small_file file;
    struct load_result loaded;
    struct layered_config current;
    struct inbox inbox;
    struct value *desired_hashes; /* by layer, of its latest `desired` message */
    struct config_change *change; /* being carried out; between calls, only while `trial` runs */
    struct proposal proposal;     /* what `change` would lead to */
    struct trial *trial;
    struct error failure; /* of the trial that is being rolled back */
};

const struct layered_config *remote_config(const struct remote *remote) {
    return &remote->current;
}

const struct value *remote_local(const struct remote *remote) {
    bool is_on_trial = remote->proposal.config.local && !trial_is_rollback(remote->trial);
    return is_on_trial ? remote->proposal.config.local : remote->current.local;
}

int64_t remote_revision(const struct remote *remote) {
    return value_int(remote->current.state, "revision", 0);
}

struct inbox *remote_inbox(struct remote *remote) {
    return &remote->inbox;
}

static struct value *new_event(const struct remote *remote, const char *type,
                               const struct value *origin) {
    struct value *event = value_new_record();
    value_put_text(event, "type", type);
    value_put_int(event, "revision", remote_revision(remote));
    value_put_all(event, origin);
    return event;
}

/* One that did not fit a message would be lost. */
static void send_event(const struct remote *remote, const struct value *event) {
    struct value *shortened = value_copy(event);
    results_shorten(shortened, payload_limit_of_event(remote->current.document));
    remote->host.event(remote->host.context, shortened);
    value_free(shortened);
}

static const char *origin_name(const struct value *origin) {
    return value_text(origin, "group", value_text(origin, "source", "an unknown source"));
}

/* Notes it in `state`, for the caller to save. */
static void report_rejection(const struct remote *remote, struct value *state,
                             const struct value *origin, const char *code, const char *reason) {
    log_warning("configuration (%s) rejected: %s; revision %" PRId64 " is in force",
                origin_name(origin), reason, remote_revision(remote));
    struct value *event = new_event(remote, "config_rejected", origin);
    value_put_text(event, "code", code);
    value_put_text(event, "reason", reason);
    send_event(remote, event);
    value_put_time(event, "time", clock_wall_ms());
    results_note_rejection(state, event);
    value_free(event);
}

/* Saves each layer in a file of its own, and reports it as rejected. */
static void set_layers_aside(const struct remote *remote, struct value *state,
                             const struct value *layers) {
    for (size_t i = 0; i < layers->count; i++) {
        const struct value *layer = layers->items[i];
        struct value *origin = proposal_origin_of(layer->key, value_get(layer, "revision"));
        value_put_bool(origin, "set_aside", true);
        char *path = store_set_aside_layer(state_dir_path(remote->host.state_dir), layer);
        char *reason = text_format("the stored overlay no longer fits, and is set aside: %s",
                                   value_text(layer, "reason", ""));
        report_rejection(remote, state, origin, value_text(layer, "code", ""), reason);
        if (path)
            log_info("the overlay is kept as %s", path);
        free(reason);
        free(path);
        value_free(origin);
    }
}

static void save_or_warn(struct remote *remote, const struct value *state) {
    struct error error;
    if (store_save(&remote->file, state, &error))
        log_warning("%s", error.message);
}

/* A group that is joined again then has its retained revision applied again. */
static void forget_left_groups(struct layered_config *config) {
    struct value *order = layers_order(config->local);
    store_keep_tried_of(config->state, order);
    value_free(order);
}

struct remote *remote_new(struct value *local, const struct remote_host *host) {
    struct remote *remote = memory_new(sizeof *remote);
    remote->host = *host;
    remote->desired_hashes = value_new_record();
    remote->trial = trial_new(host->waker);
    inbox_open(&remote->inbox, host->waker);
    small_file_open(&remote->file, host->state_dir, STATE_REMOTE);

    struct load_result *loaded = &remote->loaded;
    loaded->error.code =
        store_load(state_dir_path(host->state_dir), &loaded->state, &loaded->error);
    loaded->set_aside = value_new_record();
    struct layered_config *current = &remote->current;
    current->local = local;
    current->state = value_copy(loaded->state);
    value_free(value_take(current->state, "trial"));
    current->document =
        layers_merge_valid(value_get(current->state, "layers"), local, loaded->set_aside);
    store_note_document(current->state, current->document);
    forget_left_groups(current);
    return remote;
}

void remote_start(struct remote *remote) {
    struct load_result *loaded = &remote->loaded;
    if (loaded->error.code) {
        small_file_set_aside(&remote->file);
        struct value *origin = proposal_origin_of("stored", NULL);
        value_put_bool(origin, "set_aside", true);
        report_rejection(remote, remote->current.state, origin,
                         status_name(STATUS_INVALID_ARGUMENT), loaded->error.message);
        value_free(origin);
    }
    const struct value *unfinished = value_get(loaded->state, "trial");
    if (value_is(unfinished, VALUE_RECORD))
        report_rejection(remote, remote->current.state, unfinished, status_name(STATUS_OFFLINE),
                         "the gateway restarted while the change was on trial");
    set_layers_aside(remote, remote->current.state, loaded->set_aside);
    if (!value_equal(remote->current.state, loaded->state))
        save_or_warn(remote, remote->current.state);
    value_free(loaded->set_aside);
    value_free(loaded->state);
    *loaded = (struct load_result){0};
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
    trial_free(remote->trial);
    layered_config_free(&remote->current);
    value_free(remote->desired_hashes);
    small_file_close(&remote->file);
    free(remote);
}

/* The result of config.patch or config.reset: how the proposal differs from what is in force. */
static struct value *new_result(const struct remote *remote, int64_t revision) {
    struct value *difference =
        merge_patch_between(remote->current.document, remote->proposal.config.document);
    struct value *result = value_new_record();
    value_put_int(result, "revision", revision);
    value_put_bool(result, "changed", difference->count > 0);
    merge_patch_list_keys(difference, value_put(result, "changed_keys", value_new_list()));
    value_free(difference);
    return result;
}

/* What is saved also has the revision as tried, and no longer the note of a trial. */
static void reject_proposal(struct remote *remote, const struct error *error) {
    if (!remote->proposal.dry_run) {
        report_rejection(remote, remote->current.state, remote->proposal.origin,
                         status_name(error->code), error->message);
        save_or_warn(remote, remote->current.state);
        remote->host.result_noted(remote->host.context, &remote->current);
    }
    config_change_answer(remote->change, NULL, error);
    drop_change(remote);
}

static void report_applied(const struct remote *remote, const struct value *origin) {
    struct value *event = new_event(remote, "config_applied", origin);
    const struct value *warnings = value_get(origin, "warnings");
    for (size_t i = 0; i < value_count(warnings); i++)
        log_warning("configuration (%s): %s", origin_name(origin), value_at(warnings, i)->text);
    struct value *overridden = results_overridden_keys(&remote->current, origin);
    if (overridden->count > 0) {
        log_warning("configuration (%s): a later layer hides %zu of its keys, such as %s",
                    origin_name(origin), overridden->count, overridden->items[0]->text);
        value_put(event, "overridden_keys", value_copy(overridden));
    }
    send_event(remote, event);
    value_free(overridden);
    value_free(event);
}

/* Puts the proposal in force, on disk first. A reload succeeds even on a full disk, since the next
 * start reads the file anyway. */
static enum status commit_proposal(struct remote *remote, bool changed, struct error *error) {
    struct layered_config *next = &remote->proposal.config;
    struct value *origin = value_copy(remote->proposal.origin);
    struct value *warnings = trial_take_warnings(remote->trial);
    if (changed && warnings->count > 0)
        value_put(origin, "warnings", value_copy(warnings));
    value_free(warnings);
    if (changed)
        store_note_document(next->state, next->document);
    results_note_applied(next->state, origin);
    forget_left_groups(next);
    set_layers_aside(remote, next->state, remote->proposal.set_aside);
    if (!value_equal(next->state, remote->current.state)) {
        if (remote->change->kind == CHANGE_FILE) {
            save_or_warn(remote, next->state);
        } else if (store_save(&remote->file, next->state, error)) {
            value_free(origin);
            return error->code;
        }
    }
    struct value *result = new_result(remote, value_int(next->state, "revision", 0));
    value_put_from(result, origin, "warnings");
    layered_config_free(&remote->current);
    remote->current = *next;
    *next = (struct layered_config){0};
    remote->host.committed(remote->host.context, &remote->current);

    log_info("configuration (%s) %s; revision %" PRId64 " is in force", origin_name(origin),
             changed ? "applied" : "changes nothing", remote_revision(remote));
    if (changed || remote->change->kind == CHANGE_DESIRED)
        report_applied(remote, origin);
    value_free(origin);
    /* A reload may join a group again, whose unchanged message must then count as new. */
    if (remote->change->kind == CHANGE_FILE)
        value_replace(remote->desired_hashes, value_new_record());
    config_change_answer(remote->change, result, NULL);
    drop_change(remote);
    return STATUS_OK;
}

static enum status begin_trial(struct remote *remote, int64_t now_ms, struct error *error) {
    const struct value *document = remote->proposal.config.document;
    /* After a crash, the next start clears the status of readers that were only on trial, and
     * reports the change as rejected. A reload is not noted: that start reads the new file. */
    store_note_readers(remote->current.state, document);
    if (remote->change->kind != CHANGE_FILE) {
        struct value *state = value_copy(remote->current.state);
        value_put(state, "trial", value_copy(remote->proposal.origin));
        enum status status = store_save(&remote->file, state, error);
        value_free(state);
        if (status)
            return status;
    }
    /* Whoever asked may not be on the next broker, so this is the last chance to answer. */
    if (!value_equal(value_get(document, "mqtt"), value_get(remote->current.document, "mqtt"))) {
        struct value *result = new_result(remote, remote_revision(remote));
        value_put_bool(result, "trial", true);
        config_change_answer(remote->change, result, NULL);
        log_info("new broker settings are on trial");
    }
    results_note_trial(remote->current.state, remote->proposal.origin);
    remote->host.result_noted(remote->host.context, &remote->current);
    trial_begin(remote->trial, now_ms);
    remote->host.apply(remote->host.context, document, remote->trial);
    return STATUS_OK;
}

static void end_trial_if_decided(struct remote *remote, int64_t now_ms) {
    const struct remote_host *host = &remote->host;
    struct error *failure = &remote->failure;
    if (!trial_end(remote->trial, now_ms, failure))
        return;
    if (failure->code || host->verify(host->context, failure) ||
        commit_proposal(remote, true, failure)) {
        trial_begin_rollback(remote->trial, now_ms);
        host->apply(host->context, remote->current.document, remote->trial);
    }
    host->trial_ended(host->context);
}

/* The disk keeps its note of the trial until now, so that a crash meanwhile is reported too. */
static void end_rollback_if_done(struct remote *remote, int64_t now_ms) {
    struct error *failure = &remote->failure;
    struct error overdue;
    if (!trial_end(remote->trial, now_ms, &overdue))
        return;
    value_put_bool(remote->proposal.origin, "rolled_back", true);
    error_prefix(failure, "rolled back");
    if (overdue.code)
        error_set(failure, failure->code, "%s; the rollback had %s", failure->message,
                  overdue.message);
    reject_proposal(remote, failure);
}

/* On success the change is either done with and dropped, or on trial. */
static enum status begin_change(struct remote *remote, int64_t now_ms, struct error *error) {
    struct proposal *proposal = &remote->proposal;
    if (proposal_make(proposal, &remote->current, remote->change, remote->host.source, error))
        return error->code;
    if (proposal->tried_before) {
        log_info("configuration (%s): that revision has been tried already, and is left alone",
                 origin_name(proposal->origin));
        drop_change(remote);
        return STATUS_OK;
    }
    bool changed = !value_equal(proposal->config.document, remote->current.document);
    if (proposal->dry_run || (!changed && remote->change->kind == CHANGE_PATCH)) {
        struct value *result = new_result(remote, remote_revision(remote));
        if (proposal->dry_run) {
            value_put_bool(result, "dry_run", true);
            value_put(result, "config", document_show(proposal->config.document));
        }
        config_change_answer(remote->change, result, NULL);
        drop_change(remote);
        return STATUS_OK;
    }
    return changed ? begin_trial(remote, now_ms, error) : commit_proposal(remote, false, error);
}

/* The broker repeats a retained message at every connect, and one may still be in the inbox after
 * the gateway has left its group. Neither is new. */
static bool is_new_desired(struct remote *remote, const struct config_change *change) {
    struct value *order = layers_order(remote->current.local);
    struct value *layer = value_new_text(change->layer);
    bool is_followed = value_contains(order, layer);
    value_free(layer);
    value_free(order);
    int64_t hash = (int64_t)(hash_bytes(0, buffer_bytes(&change->payload)) >> 1);
    if (!is_followed || value_int(remote->desired_hashes, change->layer, -1) == hash)
        return false;
    value_put_int(remote->desired_hashes, change->layer, hash);
    return true;
}

int64_t remote_work(struct remote *remote, int64_t now_ms) {
    if (remote->change && !trial_is_rollback(remote->trial))
        end_trial_if_decided(remote, now_ms);
    if (remote->change && trial_is_rollback(remote->trial))
        end_rollback_if_done(remote, now_ms);
    while (!remote->change && (remote->change = inbox_take(&remote->inbox))) {
        struct error error;
        if (remote->change->kind == CHANGE_DESIRED && !is_new_desired(remote, remote->change))
            drop_change(remote);
        else if (begin_change(remote, now_ms, &error))
            reject_proposal(remote, &error);
    }
    return remote->change ? trial_due_ms(remote->trial) : NEVER;
}

bool remote_is_on_trial(const struct remote *remote) {
    return remote->change != NULL;
}

void remote_reload(struct remote *remote) {
    inbox_add_latest(&remote->inbox, CHANGE_FILE, NULL, NO_BYTES);
}

void remote_check_file(struct remote *remote) {
    small_file_check(&remote->file);
}
