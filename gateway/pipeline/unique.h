/* Mode `unique`. The first read of a tag is reported at once, and opens a window. Further reads are
 * summed up and reported when the window ends, which opens the next. A window with no read ends
 * silently, and the tag is forgotten. Each reader has its own windows, but all share one table, so
 * that one limit bounds them. Not thread-safe. */
#pragma once

#include "gateway/pipeline/pipeline.h"

struct unique;
/* One reader's open windows. */
struct windows;

struct unique *unique_new(void);
/* After windows_leave for every reader. */
void unique_free(struct unique *unique);
void unique_set_limit(struct unique *unique, size_t max_tags);
/* Reports windows that have ended, and returns when the next one does. */
int64_t unique_tick(struct unique *unique, struct stamp now);
/* Adds "unique" if any reader uses it. */
void unique_describe_health(const struct unique *unique, struct value *record);

struct windows *unique_join(struct unique *unique, int window_ms,
                            const struct reader_pipeline_callbacks *callbacks);
/* Closes the windows and frees them. */
void windows_leave(struct windows *windows);
/* Returns when the window ends if the read opened one, else NEVER. */
int64_t windows_add(struct windows *windows, const struct tag_report *report);
/* Reports every count that is held and forgets the tags, so that the next read is a first one. */
void windows_close(struct windows *windows);
