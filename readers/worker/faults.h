/* What is wrong with a reader now. Drivers report a fault each time that they see it; this passes
 * on only the changes, as events and log lines. */
#pragma once

#include "readers/worker/managed_reader.h"

enum fault_kind {
    FAULT_SETTINGS,
    FAULT_HEAT,
    FAULT_INVENTORY,
    FAULT_PORT, /* it works, and is written wrongly */
    FAULT_KINDS,
};

/* Released with free(). */
struct faults *faults_new(void);
void faults_reset(struct managed_reader *managed);
void faults_take_event(struct managed_reader *managed, const struct reader_event *event);
/* Keeps a fault until it is replaced, or cleared with NULL. A new one is reported once. */
void faults_set(struct managed_reader *managed, enum fault_kind kind, const struct error *error);
/* FAULT_HEAT, with its own event. `celsius` is 0 where it is not known. */
void faults_set_hot(struct managed_reader *managed, bool is_hot, int celsius);
bool faults_has(const struct managed_reader *managed, enum fault_kind kind);
/* The fault to show, or "" with false. */
bool faults_describe(const struct managed_reader *managed, char *out, size_t out_size);

/* Why the reader is not online. */
void faults_note_absence(struct managed_reader *managed, const struct error *cause);
/* The same where that is nothing to warn of. */
void faults_note_silence(struct managed_reader *managed, const char *reason);
const char *faults_absence_reason(const struct managed_reader *managed);
void faults_note_return(struct managed_reader *managed, bool was_offline);

/* Around each round, with the status that the driver gave. */
void faults_begin_round(struct managed_reader *managed);
void faults_end_round(struct managed_reader *managed, enum status status);
/* A stream could not start for want of an antenna. */
void faults_note_antenna_error(struct managed_reader *managed);
/* A stream has no rounds, so only a read shows that its antenna is back. */
void faults_note_streamed_read(struct managed_reader *managed, int antenna);
/* Whether every one of these is known to be missing. False for none. */
bool faults_lacks_all(const struct managed_reader *managed, antenna_set antennas);
/* Those in use that are not known to be missing. */
antenna_set faults_working_antennas(const struct managed_reader *managed);
