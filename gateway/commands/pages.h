/* Results that are too long for one reply. The whole is kept for a while, so that its pages agree
 * and the operation runs only once. Safe from any thread. */
#pragma once

#include "base/value.h"

struct pages;

struct page_size {
    size_t max_bytes; /* of the result as JSON */
    size_t max_items;
};

struct pages *pages_new(void);
void pages_free(struct pages *pages);

/* Takes over the result, and returns it as it is or its first page. A page has a share of the
 * result's largest list and all its other fields; where that cannot fit, it has a piece of the
 * result's JSON text as "json_part". All but the last have "next_cursor". */
struct value *pages_first(struct pages *pages, struct value *result, struct page_size size,
                          int64_t now_ms);
/* Whether the text has the form of a "next_cursor" from here. */
bool pages_is_cursor(const char *text);
/* NULL, with STATUS_EXPIRED, if the result is no longer kept. */
struct value *pages_next(struct pages *pages, const char *cursor, struct page_size size,
                         int64_t now_ms, struct error *error);
