/* From reads to what is worth publishing: filter, unique, peak and presence.
 *
 *     reader's worker ──▶ filter ─┬─ every | unique | peak ──▶ reader_pipeline_callbacks.tag
 *                                 └─ presence ───────────────▶ pipeline_callbacks.presence
 *
 * A reader_pipeline is one reader's part; all share the limits of unique and peak, and presence.
 *
 * Time is passed in, and only pipeline_save and pipeline_restore touch a file. New, configure,
 * save, restore, free, reader_pipeline_new and reader_pipeline_free belong to one thread. The other
 * reader_pipeline calls come from that reader's worker, and the rest from any thread. Callbacks run
 * on any of those with a lock held, so they must be quick and thread-safe, and not call in here. */
#pragma once

#include "gateway/pipeline/config.h"
#include "gateway/pipeline/filter.h"
#include "readers/core/report.h"

struct pipeline_callbacks {
    void *context;
    /* `event` is borrowed: "type" (arrived, moved, departed), "epc" or "uid" and "tid" as bytes,
     * "zone", "last_seen" and so on, without "seq" and "time". `is_observed` is false for a move
     * or departure that a changed configuration or a stop brought about. Returns the event's seq.
     */
    uint64_t (*presence)(void *context, struct stamp time, const struct value *event,
                         bool is_observed);
    /* Something is due earlier than pipeline_tick last said: call it again. */
    void (*wake)(void *context);
    /* Optional: whether the reader's passes are to be listed in `pass_tags` events. `document` has
     * what reports_copy_blocks keeps. Asked whenever a reader's pipeline is configured. */
    bool (*wants_pass_tags)(const struct value *document, const char *reader);
    struct lists *lists; /* for filters that name one; may be NULL if none does */
};

struct reader_pipeline_callbacks {
    void *context;
    /* A report to publish; its `count` is at least 1. Those of `unique` and `peak` may come from
     * pipeline_tick, so no listener's `flush` follows them. `last_seen` is NULL in `every`. */
    void (*tag)(void *context, const struct tag_report *report, const struct stamp *last_seen);
    /* For the reader's events: the tags of a pass that is ending, where they are wanted. */
    void (*event)(void *context, struct stamp time, const struct value *event);
};

struct pipeline;
struct reader_pipeline;

/* `document` is the whole configuration, past pipeline_config_check(). What is needed is copied. */
struct pipeline *pipeline_new(const struct value *document,
                              const struct pipeline_callbacks *callbacks);
/* Free every reader_pipeline first. */
void pipeline_free(struct pipeline *pipeline);
/* Applies a changed configuration to presence and to every reader. Reads that a mode holds are
 * never lost; tags whose reader is no longer in the document depart. Such a reader may still be
 * finishing a round: until it is freed it keeps its filter and mode, but has no presence. */
void pipeline_configure(struct pipeline *pipeline, const struct value *document, struct stamp now);

/* Emits what is due, and returns the monotonic time at which to call again, or NEVER. */
int64_t pipeline_tick(struct pipeline *pipeline, struct stamp now);

/* Presence across a clean restart. Restore before the first reader is added; it removes the file,
 * so that a crash starts afresh. Save after the last is freed, while the callbacks still work.
 * Neither error is fatal: tags are announced again. With no file, restore is STATUS_OK. */
enum status pipeline_restore(struct pipeline *pipeline, const char *state_dir, struct stamp now,
                             struct error *error);
enum status pipeline_save(struct pipeline *pipeline, const char *state_dir, struct stamp now,
                          struct error *error);

/* Adds "unique", "peak" and "presence", each with "tracked" and "evicted", where in use. */
void pipeline_describe_health(struct pipeline *pipeline, struct value *record);

struct presence_query {
    uint32_t cursor; /* 0 starts at the beginning */
    size_t limit;
    size_t max_bytes; /* that the list may take as JSON; one tag is listed even so */
    const char *zone; /* or NULL */
};

/* Adds "tags", "seq" and, if there is more, "next_cursor". STATUS_UNSUPPORTED with no presence. */
enum status pipeline_list_presence(struct pipeline *pipeline, const struct presence_query *query,
                                   struct stamp now, struct value *result, struct error *error);

/* `tag` has only its identity. `last_seen_ms` is monotonic. It runs with the pipeline's lock held.
 */
typedef void present_tag_visitor(void *context, const struct tag_report *tag, const char *zone,
                                 int64_t last_seen_ms);
/* Calls it for each tag that has arrived and not departed. */
void pipeline_visit_present(struct pipeline *pipeline, present_tag_visitor *visit, void *context);

/* For a reader of the document last given. */
struct reader_pipeline *reader_pipeline_new(struct pipeline *pipeline, const char *name,
                                            const struct reader_pipeline_callbacks *callbacks);
/* Once its listener can no longer be called. Emits the reads that its mode still holds. */
void reader_pipeline_free(struct reader_pipeline *reader);

/* The listener's calls of the same names. reader_pipeline_tag returns what the filter said.
 * When a pass ends, reader_pipeline_pass emits the last of its reports and returns how many
 * different tags it had, which is the `tags` of `pass_ended`. */
enum filter_result reader_pipeline_tag(struct reader_pipeline *reader,
                                       const struct tag_report *report);
void reader_pipeline_looked(struct reader_pipeline *reader, int64_t duration_ms,
                            antenna_set antennas, struct stamp now);
size_t reader_pipeline_pass(struct reader_pipeline *reader, enum pass_change change,
                            struct stamp now);

/* Adds "filtered", the reads that the filter has turned away. */
void reader_pipeline_describe_health(struct reader_pipeline *reader, struct value *record);
/* The reader is known to give no RSSI in dBm: warns once if a filter needs it. */
void reader_pipeline_expect_no_dbm(struct reader_pipeline *reader);
