/* Rules: from a read, a presence event or a pass to a `rule` event and a pulse. */
#pragma once

#include "gateway/lists/lists.h"
#include "gateway/rules/config.h"

struct channel;
struct reader_pool;
struct rules;

/* All must outlive the rules. */
struct rules_options {
    struct lists *lists;
    struct reader_pool *pool;
    struct channel *events;
};

/* These belong to the main thread. `document` is the whole checked configuration. */
struct rules *rules_new(const struct rules_options *options, const struct value *document);
/* Before the first reader starts. No rule fires before this, or after rules_close. */
void rules_start(struct rules *rules);
void rules_configure(struct rules *rules, const struct value *document);
/* Call now and then: warns of listed TIDs that a rule's reader does not read. */
void rules_check_lists(struct rules *rules);
void rules_describe_health(struct rules *rules, struct value *record);
/* Before the readers stop. */
void rules_close(struct rules *rules);
/* After the pool and the commands are freed. */
void rules_free(struct rules *rules);

/* From any thread, which may hold the locks of the pipeline or of passes. */

/* `age_ms` is as a reader's listener gets it in `tag_with_age`. */
void rules_take_read(struct rules *rules, const char *reader, const struct tag_report *report,
                     int64_t age_ms);
void rules_take_presence(struct rules *rules, struct stamp time, const struct value *event);
void rules_take_pass(struct rules *rules, const char *reader, struct stamp time,
                     const struct value *pass);
/* The reader's worker was frozen until now, so a pass that it ends soon may be long over. */
void rules_take_stall(struct rules *rules, const char *reader);
/* Whether some rule's `when` is `arrived`. */
bool rules_await_arrivals(const struct rules *rules);
