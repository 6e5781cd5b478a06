/* The configuration in force, and every way it changes: config.patch, config.reset, the `desired`
 * topics and a reload of the file. One change runs at a time, and all take the same path:
 *
 *     check it whole ─▶ note a trial on disk ─▶ apply ─┬─ holds: keep it on disk, config_applied
 *                                                      └─ fails: apply the old, config_rejected
 *
 * So whenever the power goes, the disk has a configuration that has worked.
 * Every call belongs to the daemon's main thread. */
#pragma once

#include "base/log.h"
#include "base/waker.h"
#include "config/source.h"
#include "gateway/commands/commands.h"
#include "gateway/outbox/outbox.h"

/* What is pointed to must outlive the remote. */
struct remote_host {
    const struct source *source;
    struct state_dir *state_dir;
    struct channel *events;
    const struct waker *waker; /* woken when remote_work has something to do */
    void *context;
    /* Puts a document in force. One that is on trial is followed, later, by remote_conclude. Any
     * other rolls a trial back. */
    void (*apply)(void *context, const struct value *document, bool on_trial);
};

struct remote;

/* Takes over `local`, which document_load() gave and which has its id, and lays what is stored over
 * it. What no longer fits is set aside and reported. */
struct remote *remote_new(struct value *local, const struct remote_host *host);
/* Publishes the configuration, clears the status of former readers, subscribes to the `desired`
 * topics and registers the config.* commands. */
void remote_start(struct remote *remote, struct delivery *delivery, struct commands *commands);
/* After commands_close and delivery_stop_listening. Answers the commands that wait. */
void remote_free(struct remote *remote);

/* Holds until the next remote_work or remote_conclude. */
const struct value *remote_document(const struct remote *remote);
int64_t remote_revision(const struct remote *remote);

/* Sees whether remote.json is still there, and writes it again if not. */
void remote_check_file(struct remote *remote);
/* Asks for the file to be read again. */
void remote_reload(struct remote *remote);
/* Carries out waiting changes, up to the first that goes on trial. */
void remote_work(struct remote *remote);
/* Ends the trial: with NULL, or with the reason why the change does not hold. */
void remote_conclude(struct remote *remote, const struct error *failure);

/* A new document: what a gateway starting now would have in force. It writes nothing, and logs what
 * would be set aside at that level. */
struct value *remote_preview(const struct value *local, enum log_level level);
