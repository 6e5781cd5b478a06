/* The state folder: its lock, and the manifest by which a lost file is told from one that was never
 * made. Safe from any thread. Calls may wait for the disk, unless they say otherwise. */
#pragma once

#include "base/error.h"
#include "base/waker.h"

/* The numbers of both are stored. */
enum state_file {
    STATE_OUTBOX = 0,
    STATE_COMMANDS = 1,
    STATE_REMOTE = 2,
    STATE_IDENTITY = 3,
    STATE_PRESENCE = 4,
    STATE_LISTS = 5,
    STATE_PASSES = 6,
    STATE_CREDENTIALS = 7,
    STATE_FILE_COUNT,
};

enum state_loss {
    LOSS_NONE = 0,
    LOSS_MISSING = 1,
    LOSS_EMPTIED = 2,
    LOSS_REPLACED = 3,
    LOSS_DAMAGED = 4,
    LOSS_INCOMPLETE = 5, /* a database lacks its latest commits */
};

/* Such as "outbox.db", and "missing". */
const char *state_file_name(enum state_file file);
const char *state_loss_name(enum state_loss loss);

struct state_dir;

/* Makes and locks the folder. NULL only where another gateway holds it: on a disk that does not
 * work, each state_dir_prepare tries again. `waker` (may be NULL) is woken by each loss. */
struct state_dir *state_dir_open(const char *path, const struct waker *waker, struct error *error);
void state_dir_close(struct state_dir *dir);
/* Call before making a file. If the folder has been removed, this makes and locks it again. It
 * does not wait for another thread's writing. */
enum status state_dir_prepare(struct state_dir *dir, struct error *error);

/* These hold as long as `dir`, and do not wait. */
const char *state_dir_path(const struct state_dir *dir);
const char *state_dir_path_of(const struct state_dir *dir, enum state_file file);

/* What the manifest says of a file. */
struct state_entry {
    bool exists;
    uint32_t commit; /* the number of a database's latest commit, or 0 if it is not known */
};

struct state_entry state_dir_entry(struct state_dir *dir, enum state_file file);
/* Call once the file is so on disk, or before removing it on purpose. */
void state_dir_set_entry(struct state_dir *dir, enum state_file file, struct state_entry entry);
/* Before a file is first used: notes its loss if it should exist and is missing or empty. */
void state_dir_expect(struct state_dir *dir, enum state_file file);

/* Logs the loss, and keeps it in the manifest until it is published, so no crash can hide it. */
void state_dir_note_loss(struct state_dir *dir, enum state_file file, enum state_loss loss);
/* Whether state_dir_take_loss has one to give. Does not wait. */
bool state_dir_has_loss(const struct state_dir *dir, enum state_file file);
/* Gives each loss once in a run, or LOSS_NONE. Does not wait. */
enum state_loss state_dir_take_loss(struct state_dir *dir, enum state_file file);
/* The losses that were taken have reached the broker or the disk. */
void state_dir_forget_losses(struct state_dir *dir);
