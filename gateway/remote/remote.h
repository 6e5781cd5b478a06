/* The configuration in force, and every way it changes: config.patch, config.reset, the `desired`
 * topics and a reload of the file. One change runs at a time, and all take the same path:
 *
 *     check it whole ─▶ note a trial on disk ─▶ apply ─┬─ passes: store it, config_applied
 *                                                      └─ fails: restore the old, config_rejected
 *
 * So whenever the power goes, the disk has a configuration that has worked.
 *
 * Time is passed in, and readers, broker and outbox are reached only through `remote_host`.
 * Every call and callback is on the main thread; other threads add their changes to the inbox. */
#pragma once

#include "base/log.h"
#include "gateway/remote/proposal.h"
#include "gateway/remote/trial.h"
#include "gateway/state/state_dir.h"

/* The gateway that is being configured. What is pointed to must outlive the remote. */
struct remote_host {
    const struct source *source;
    struct state_dir *state_dir;
    const struct waker *waker; /* woken when remote_work has something to do */
    void *context;
    /* Applies a document, and calls trial_expect for each part that has to accept it. In a
     * rollback (trial_is_rollback) the document is the one in force. */
    void (*apply)(void *context, const struct value *document, struct trial *trial);
    /* Every part has accepted the document on trial. An error rolls it back all the same. */
    enum status (*verify)(void *context, struct error *error);
    /* The trial is over, and the document that was last applied stays. */
    void (*trial_ended)(void *context);
    /* A change has been committed. `config` holds during the call. */
    void (*committed)(void *context, const struct layered_config *config);
    /* The same configuration is in force, and an overlay's result or the last rejection is new. */
    void (*result_noted)(void *context, const struct layered_config *config);
    /* One for the gateway's `events` topic. It holds during the call. */
    void (*event)(void *context, const struct value *event);
};

struct remote;

/* Takes over `local`, which document_load() gave and which has its id, and lays the stored overlays
 * over it. Makes no callback, so that the caller can send its first event before remote_start. */
struct remote *remote_new(struct value *local, const struct remote_host *host);
/* Reports what remote_new could not use: a damaged store, a trial that a restart cut short, and
 * overlays that no longer fit. Then brings the store up to date. Call it once, before remote_work.
 */
void remote_start(struct remote *remote);
/* Once nobody can add to the inbox or call trial_report. Answers the changes that wait. */
void remote_free(struct remote *remote);

/* The one in force, never one on trial. Its members hold until the next remote_work. */
const struct layered_config *remote_config(const struct remote *remote);
/* The local file of the document that is being applied, which a reload has on trial. */
const struct value *remote_local(const struct remote *remote);
int64_t remote_revision(const struct remote *remote);
struct inbox *remote_inbox(struct remote *remote);

/* Ends a trial that is decided, then carries out waiting changes up to the first that goes on
 * trial. Returns the monotonic time at which to call again, or NEVER. */
int64_t remote_work(struct remote *remote, int64_t now_ms);
/* Whether a change is on trial, or is being rolled back. */
bool remote_is_on_trial(const struct remote *remote);
/* Asks for the local file to be read again. */
void remote_reload(struct remote *remote);
/* Sees whether remote.json is still there, and writes it again if not. */
void remote_check_file(struct remote *remote);
