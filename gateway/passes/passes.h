/* One `pass` event for all that went through a door, or is in a cabinet. */
#pragma once

#include "gateway/lists/lists.h"
#include "readers/worker/pool.h"

struct outbox;
struct passes;
struct reader_passes;

/* All must outlive the passes. `waker` is woken when passes_work is due sooner than it said. */
struct passes_options {
    struct lists *lists;
    struct state_dir *state_dir;
    struct outbox *outbox;
    const struct waker *waker;
};

/* These run on a worker or the main thread. Their values are borrowed. */
struct reader_passes_callbacks {
    void *context;
    /* Once for each pass, with the whole of it: "pass", "direction", "tags" and so on. */
    void (*contents)(void *context, struct stamp time, const struct value *pass);
    /* Then once for each of its events. */
    void (*event)(void *context, struct stamp time, const struct value *event);
};

/* These belong to the main thread. `document` is the whole checked configuration. */
struct passes *passes_new(const struct passes_options *options, const struct value *document);
void passes_configure(struct passes *passes, const struct value *document, struct stamp now);
/* Returns the monotonic time at which to call again, or NEVER. */
int64_t passes_work(struct passes *passes, struct stamp now);
void passes_check_file(struct passes *passes);
/* Free every reader_passes first. */
void passes_free(struct passes *passes);

struct reader_passes *reader_passes_new(struct passes *passes, const char *name,
                                        const struct reader_passes_callbacks *callbacks);
/* Once its listener can no longer be called. */
void reader_passes_free(struct reader_passes *reader);
void reader_passes_describe_health(struct reader_passes *reader, struct value *record);

/* The listener's calls, from the reader's worker. Only reads that passed the filter are given. */
void reader_passes_tag(struct reader_passes *reader, const struct tag_report *report);
void reader_passes_looked(struct reader_passes *reader, int64_t duration_ms, antenna_set antennas,
                          struct stamp now);
void reader_passes_trigger(struct reader_passes *reader, enum pass_change change, struct stamp now);
void reader_passes_overflowed(struct reader_passes *reader, struct stamp now);
void reader_passes_status(struct reader_passes *reader, const struct reader_status *status);
