/* The pipeline's part of the `reports` and `presence` blocks of the configuration. */
#pragma once

#include "base/param.h"

enum report_mode {
    REPORT_EVERY,
    REPORT_UNIQUE,
    REPORT_PEAK,
    REPORT_NONE,
};

/* The rows of the top-level `reports`, in two runs, since the outputs' `format` stands between. */
extern const struct param report_timing_keys[];
extern const struct param report_content_keys[];
/* Those of a reader's own `reports`: the same keys with no defaults. */
extern const struct param reader_report_timing_keys[];
extern const struct param reader_report_content_keys[];
/* Those of `presence`. Without that block there is no presence. */
extern const struct param presence_tracking_keys[];

/* What holds for one reader. */
struct reports_config {
    enum report_mode mode;
    int window_ms;
    int quiet_ms;
    int lockout_ms;
    int batch_ms;
    bool gs1;
};

/* In all that follows, `document` is the whole configuration, and has passed its tables. */

/* Checks what the tables cannot: patterns, names of lists and zones. Errors carry key path and
 * line. */
enum status pipeline_config_check(const struct value *document, struct error *error);

/* The reader's own `reports`. NULL where it has none, and for a NULL or unknown reader. */
const struct value *reports_own_block(const struct value *document, const char *reader);
/* The reader's keys over the top-level ones. A NULL or unknown reader gets the top-level ones. */
struct reports_config reports_config_of(const struct value *document, const char *reader);
/* One key of `reports.BLOCK`, such as "filter", for a reader, found in the same way, or NULL. */
const struct value *reports_key_of(const struct value *document, const char *reader,
                                   const char *block, const char *key);
/* A new document with only `reports`, `presence`, and each reader's `reports`, `pass` and
 * `inventory.read`. */
struct value *reports_copy_blocks(const struct value *document);
/* About the most that the pipeline can add to the outbox in one moment: something for every tag
 * that it tracks, as when a reader is removed. */
int64_t pipeline_departure_bytes(const struct value *document);
