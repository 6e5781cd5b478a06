#include "gateway/commands/pages.h"

#include "base/json_writer.h"
#include "base/memory.h"
#include "base/random.h"
#include "base/text.h"
#include "base/value_pack.h"

#include <pthread.h>
#include <stdlib.h>
#include <string.h>

#define MAX_KEPT 64
#define KEEP_MS 300000
#define CURSOR_START "page-"
#define NAME_SIZE 23 /* "page-", 16 digits, '-' and a NUL; a cursor adds the offset */
/* What "next_cursor" takes in a page. */
#define CURSOR_BYTES 56
#define FEWEST_PART_BYTES 16

struct kept_result {
    char name[NAME_SIZE];
    int64_t used_ms;
    char *list;            /* the key of the list that is paged; NULL for JSON text */
    struct buffer content; /* the packed result, or its JSON */
};

struct pages {
    pthread_mutex_t lock;
    struct kept_result kept[MAX_KEPT];
};

struct pages *pages_new(void) {
    struct pages *pages = memory_new(sizeof *pages);
    pthread_mutex_init(&pages->lock, NULL);
    return pages;
}

static void forget(struct kept_result *kept) {
    free(kept->list);
    buffer_free(&kept->content);
    *kept = (struct kept_result){0};
}

void pages_free(struct pages *pages) {
    for (size_t i = 0; i < MAX_KEPT; i++)
        forget(&pages->kept[i]);
    pthread_mutex_destroy(&pages->lock);
    free(pages);
}

/* Forgets what is old, and returns the place that was used longest ago. */
static struct kept_result *forget_old(struct pages *pages, int64_t now_ms) {
    struct kept_result *least_recent = pages->kept;
    for (struct kept_result *kept = pages->kept; kept < pages->kept + MAX_KEPT; kept++) {
        if (now_ms - kept->used_ms > KEEP_MS)
            forget(kept);
        if (kept->used_ms < least_recent->used_ms)
            least_recent = kept;
    }
    return least_recent;
}

static const struct value *largest_list(const struct value *result) {
    const struct value *largest = NULL;
    size_t largest_size = 0;
    for (size_t i = 0; i < value_count(result); i++) {
        const struct value *item = value_at(result, i);
        size_t size = value_is(item, VALUE_LIST) ? json_size(item) : 0;
        if (size > largest_size) {
            largest = item;
            largest_size = size;
        }
    }
    return largest;
}

static bool every_item_fits(const struct value *result, const struct value *list,
                            size_t max_bytes) {
    size_t rest = json_size(result) - json_size(list) + strlen("[]") + CURSOR_BYTES;
    for (size_t i = 0; i < list->count; i++) {
        if (rest + json_size(list->items[i]) > max_bytes)
            return false;
    }
    return list->count > 0;
}

static void put_cursor(struct value *page, const struct kept_result *kept, size_t offset) {
    char cursor[CURSOR_BYTES];
    snprintf(cursor, sizeof cursor, "%s%zu", kept->name, offset);
    value_put_text(page, "next_cursor", cursor);
}

static struct value *page_of_list(const struct kept_result *kept, size_t from,
                                  struct page_size size) {
    struct cursor cursor = cursor_over(buffer_bytes(&kept->content));
    struct value *page = value_unpack(&cursor);
    struct value *all = value_take(page, kept->list);
    struct value *share = value_put(page, kept->list, value_new_list());
    size_t bytes = json_size(page) + CURSOR_BYTES;
    size_t at = from;
    for (; at < value_count(all) && share->count < size.max_items; at++) {
        bytes += json_size(value_at(all, at)) + 1;
        if (at > from && bytes > size.max_bytes)
            break;
        value_append(share, value_copy(value_at(all, at)));
    }
    if (at < value_count(all))
        put_cursor(page, kept, at);
    value_free(all);
    return page;
}

/* In JSON text only quotes and backslashes need escaping again. */
static struct value *page_of_text(const struct kept_result *kept, size_t from,
                                  struct page_size size) {
    struct bytes rest = bytes_slice(buffer_bytes(&kept->content), from, kept->content.size);
    size_t bytes = strlen("{\"json_part\":\"\"}") + CURSOR_BYTES;
    size_t length = 0;
    while (length < rest.size) {
        size_t next = text_utf8_length(bytes_slice(rest, length, 4));
        next += next == 0;
        bytes += next + (rest.data[length] == '"' || rest.data[length] == '\\');
        if (length >= FEWEST_PART_BYTES && bytes > size.max_bytes)
            break;
        length += next;
    }
    struct value *page = value_new_record();
    char *part = memory_copy(rest.data, length);
    value_put_text(page, "json_part", part);
    free(part);
    if (length < rest.size)
        put_cursor(page, kept, from + length);
    return page;
}

static struct value *page_of(struct kept_result *kept, size_t from, struct page_size size,
                             int64_t now_ms) {
    kept->used_ms = now_ms;
    return kept->list ? page_of_list(kept, from, size) : page_of_text(kept, from, size);
}

/* Takes over `fresh`. Equal results are kept once, since every open dashboard asks for the same
 * long `describe`. */
static struct kept_result *keep(struct pages *pages, struct kept_result *fresh, int64_t now_ms) {
    struct kept_result *place = forget_old(pages, now_ms);
    for (struct kept_result *kept = pages->kept; kept < pages->kept + MAX_KEPT; kept++) {
        if (bytes_equal(buffer_bytes(&kept->content), buffer_bytes(&fresh->content))) {
            forget(fresh);
            return kept;
        }
    }
    char digits[17];
    random_hex(digits, sizeof digits);
    forget(place);
    *place = *fresh;
    snprintf(place->name, sizeof place->name, CURSOR_START "%s-", digits);
    return place;
}

struct value *pages_first(struct pages *pages, struct value *result, struct page_size size,
                          int64_t now_ms) {
    const struct value *list = largest_list(result);
    if (value_count(list) <= size.max_items && json_size(result) <= size.max_bytes)
        return result;

    struct kept_result fresh = {0};
    if (list && every_item_fits(result, list, size.max_bytes)) {
        fresh.list = text_copy(list->key);
        value_pack(result, &fresh.content);
    } else {
        json_write_value(&fresh.content, result);
    }
    pthread_mutex_lock(&pages->lock);
    struct value *page = page_of(keep(pages, &fresh, now_ms), 0, size, now_ms);
    pthread_mutex_unlock(&pages->lock);
    value_free(result);
    return page;
}

bool pages_is_cursor(const char *text) {
    return text && text_starts_with(text, CURSOR_START);
}

struct value *pages_next(struct pages *pages, const char *cursor, struct page_size size,
                         int64_t now_ms, struct error *error) {
    struct value *page = NULL;
    pthread_mutex_lock(&pages->lock);
    forget_old(pages, now_ms);
    for (struct kept_result *kept = pages->kept; kept < pages->kept + MAX_KEPT && !page; kept++) {
        int64_t from;
        if (kept->name[0] && text_starts_with(cursor, kept->name) &&
            text_to_int(cursor + strlen(kept->name), &from) && from >= 0 &&
            from < (int64_t)kept->content.size)
            page = page_of(kept, (size_t)from, size, now_ms);
    }
    pthread_mutex_unlock(&pages->lock);
    if (!page)
        error_set(error, STATUS_EXPIRED,
                  "the result that this cursor belongs to is no longer kept; ask again without it");
    return page;
}
