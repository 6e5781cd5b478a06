/* The different tags that one reader reads while its trigger is active. Not thread-safe. */
#pragma once

#include "gateway/pipeline/pipeline.h"
#include "gateway/pipeline/tag_table.h"

struct pass {
    bool active;
    size_t max_payload_bytes;
    bool lists_tags; /* in `pass_tags` events, for an output that wants them */
    uint64_t number; /* from 1 */
    size_t counted;  /* tags that no longer are in the table */
    struct tag_table table;
};

void pass_begin(struct pass *pass);
void pass_add(struct pass *pass, const struct tag_report *report,
              const struct reader_pipeline_callbacks *callbacks);
/* Returns the number of tags. */
size_t pass_end(struct pass *pass, const struct reader_pipeline_callbacks *callbacks,
                struct stamp now);
