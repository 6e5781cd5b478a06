/* Parts are gathered in memory, and the last one puts them in force as one change. So nothing is
 * left of a replacement that fails, and the danger is the other way: that its remaining parts pass
 * for a whole list, or that the parts of two are mixed.
 *
 * Numbered parts show that by themselves. Part 1 begins anew, and any other must be the next of the
 * replacement of that name. Unnumbered parts do not, so while such a replacement is open the list's
 * stored note says so. If it is still open when its parts are gone, after a crash, a refused part
 * or a silence, unnumbered parts are refused. That ends when the sender's last part has come, when
 * it has been quiet after a refusal, or when it sends its first part anew.
 *
 * A part's receipt is the hash of its request's id and the hash of its content. By that a part that
 * is delivered again is known, also after a restart. The note is:
 *
 *     is_open 1 | receipt of the open one's first part 16 | receipts of the last that was finished
 */
#include "gateway/lists/replacement.h"

#include "base/clock.h"
#include "base/hash.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#define HASH_BYTES ((size_t)8)
#define RECEIPT_BYTES (2 * HASH_BYTES)
#define QUIET_AFTER_REFUSAL_MS 10000

struct note {
    bool is_open;
    uint8_t first_receipt[RECEIPT_BYTES];
    struct bytes receipts;
};

/* What is under way for one list. */
struct replacement {
    struct replacement *next;
    char *list;

    struct list_table *table; /* the parts so far, or NULL */
    char *name;
    bool is_numbered;
    struct buffer receipts;
    int64_t idle_at_ms;

    uint8_t refused_receipt[RECEIPT_BYTES]; /* so that a refused last part is refused again */
    int64_t close_at_ms; /* when an open replacement whose parts are gone is forgotten, or NEVER */
};

struct replacements {
    struct list_store *store;
    struct replacement *first;
};

static struct replacement *replacement_of(struct replacements *replacements, const char *list) {
    struct replacement **link = &replacements->first;
    while (*link && !text_equal((*link)->list, list))
        link = &(*link)->next;
    if (!*link) {
        *link = memory_new(sizeof **link);
        **link = (struct replacement){.list = text_copy(list), .close_at_ms = NEVER};
    }
    return *link;
}

static void drop_parts(struct replacement *replacement) {
    list_table_release(replacement->table);
    replacement->table = NULL;
    free(replacement->name);
    replacement->name = NULL;
    buffer_free(&replacement->receipts);
}

static struct note read_note(const struct replacements *replacements, const char *list) {
    struct cursor cursor = cursor_over(list_store_note(replacements->store, list));
    struct note note = {.is_open = cursor_u8(&cursor) != 0};
    bytes_copy(note.first_receipt, RECEIPT_BYTES, cursor_take(&cursor, RECEIPT_BYTES));
    note.receipts = cursor_take_rest(&cursor);
    return note;
}

/* With `table`, which may be NULL, the list is replaced in the same change. */
static enum status write_note(struct replacements *replacements, const char *list,
                              const struct note *note, struct list_table *table,
                              struct error *error) {
    struct buffer packed = {0};
    buffer_add_u8(&packed, note->is_open);
    buffer_add(&packed, note->first_receipt, RECEIPT_BYTES);
    buffer_add_bytes(&packed, note->receipts);
    struct list_store *store = replacements->store;
    enum status status = table
                             ? list_store_replace(store, list, table, buffer_bytes(&packed), error)
                             : list_store_set_note(store, list, buffer_bytes(&packed), error);
    buffer_free(&packed);
    return status;
}

/* A failure leaves it open in the store, or was reported with the part that caused it. */
static void set_open(struct replacements *replacements, const char *list, bool is_open) {
    struct note note = read_note(replacements, list);
    struct error unreported;
    if (note.is_open != is_open) {
        note.is_open = is_open;
        write_note(replacements, list, &note, NULL, &unreported);
    }
}

static void make_receipt(const struct replacement_part *part, uint8_t receipt[RECEIPT_BYTES]) {
    uint64_t seed = (uint64_t)part->number * 2 + part->has_more;
    struct buffer hashes = {0};
    buffer_add_big(&hashes, hash_bytes(0, bytes_of_text(part->id)), HASH_BYTES);
    buffer_add_big(&hashes, hash_bytes(seed << 8, part->packed), HASH_BYTES);
    bytes_copy(receipt, RECEIPT_BYTES, buffer_bytes(&hashes));
    buffer_free(&hashes);
}

/* An error if the id is there with another content. */
static enum status find_receipt(struct bytes receipts, const uint8_t *receipt, bool *is_there,
                                struct error *error) {
    for (size_t at = 0; at + RECEIPT_BYTES <= receipts.size; at += RECEIPT_BYTES) {
        if (memcmp(receipts.data + at, receipt, HASH_BYTES) != 0)
            continue;
        *is_there = memcmp(receipts.data + at, receipt, RECEIPT_BYTES) == 0;
        if (!*is_there)
            return error_set(error, STATUS_CONFLICT,
                             "another part had this id; give each request an id of its own");
    }
    return STATUS_OK;
}

static enum status check_is_next(const struct replacement *replacement,
                                 const struct replacement_part *part, struct error *error) {
    if (!replacement->table || !replacement->is_numbered ||
        !text_equal(replacement->name, part->name))
        return error_set(error, STATUS_CONFLICT,
                         "this replacement is not under way: it failed, was idle for %d s, or gave "
                         "way to another or to a restart; begin again with part 1",
                         REPLACEMENT_IDLE_MS / 1000);
    int64_t next = (int64_t)(replacement->receipts.size / RECEIPT_BYTES) + 1;
    if (part->number != next)
        return error_set(error, STATUS_CONFLICT, "part %" PRId64 " is next, not part %" PRId64,
                         next, part->number);
    return STATUS_OK;
}

/* For an unnumbered part that continues nothing. */
static enum status check_is_first(const struct replacement *replacement, const struct note *note,
                                  const struct replacement_part *part, const uint8_t *receipt,
                                  struct error *error) {
    if (replacement->table && !replacement->name)
        return error_set(error, STATUS_CONFLICT,
                         "a replacement with numbered parts is under way; give this request a "
                         "\"part\" too, or 1 to begin anew");
    bool is_first_anew =
        memcmp(receipt, note->first_receipt, HASH_BYTES) != 0 &&
        memcmp(receipt + HASH_BYTES, note->first_receipt + HASH_BYTES, HASH_BYTES) == 0;
    bool is_broken = note->is_open || replacement->close_at_ms != NEVER;
    bool was_refused =
        *part->id && memcmp(receipt, replacement->refused_receipt, RECEIPT_BYTES) == 0;
    if (was_refused || (is_broken && !is_first_anew))
        return error_set(error, STATUS_CONFLICT,
                         "an earlier replacement was not finished, and this may be the rest of it; "
                         "the list is unchanged. Begin again, with \"part\": 1");
    return STATUS_OK;
}

static enum status add_part(struct replacements *replacements, struct replacement *replacement,
                            const struct replacement_part *part, const uint8_t *receipt,
                            struct error *error) {
    bool is_first = replacement->receipts.size == 0;
    bool is_single = is_first && !part->has_more;
    if (!is_single && !*part->id && !part->number)
        return error_set(error, STATUS_BAD_REQUEST,
                         "each part needs an id, so that a repeated one is not taken twice");
    if (replacement->receipts.size == MAX_REPLACEMENT_PARTS * RECEIPT_BYTES)
        return error_at(error, 0, "a replacement has at most %d parts", MAX_REPLACEMENT_PARTS);
    if (list_table_add(replacement->table, part->packed, error))
        return error->code;
    buffer_add(&replacement->receipts, receipt, RECEIPT_BYTES);

    struct note note = read_note(replacements, part->list);
    if (part->has_more) {
        if (part->number || !is_first)
            return STATUS_OK;
        note.is_open = true;
        memcpy(note.first_receipt, receipt, RECEIPT_BYTES);
        return write_note(replacements, part->list, &note, NULL, error);
    }
    /* The rest of an unnumbered replacement that a numbered one displaced may yet come. */
    note.is_open &= replacement->is_numbered;
    /* A single request can be repeated with no harm, so the receipts before it stay. */
    if (!is_single)
        note.receipts = buffer_bytes(&replacement->receipts);
    list_table_finish(replacement->table);
    return write_note(replacements, part->list, &note, replacement->table, error);
}

static enum status take_part(struct replacements *replacements, struct replacement *replacement,
                             const struct replacement_part *part, const uint8_t *receipt,
                             int64_t now_ms, struct replacement_progress *progress,
                             struct error *error) {
    struct note note = read_note(replacements, part->list);
    if (*part->id &&
        (find_receipt(note.receipts, receipt, &progress->is_in_force, error) ||
         find_receipt(buffer_bytes(&replacement->receipts), receipt, &progress->is_repeat, error)))
        return error->code;
    if (progress->is_in_force || progress->is_repeat) {
        progress->is_repeat = true;
        progress->entries = progress->is_in_force ? 0 : list_table_count(replacement->table);
        return STATUS_OK;
    }

    bool continues =
        part->number ? part->number > 1 : replacement->table && !replacement->is_numbered;
    if (part->number > 1 && check_is_next(replacement, part, error))
        return error->code;
    if (!part->number && !continues && check_is_first(replacement, &note, part, receipt, error))
        return error->code;
    if (!continues) {
        drop_parts(replacement);
        replacement->table = list_table_new();
        replacement->name = text_copy(part->name);
        replacement->is_numbered = part->number > 0;
        replacement->close_at_ms =
            part->number && note.is_open ? now_ms + REPLACEMENT_IDLE_MS : NEVER;
    }
    enum status status = add_part(replacements, replacement, part, receipt, error);
    replacement->idle_at_ms = now_ms + REPLACEMENT_IDLE_MS;
    progress->is_in_force = !part->has_more;
    progress->entries = list_table_count(replacement->table);
    if (status || !part->has_more)
        drop_parts(replacement);
    return status;
}

enum status replacements_take(struct replacements *replacements,
                              const struct replacement_part *part, int64_t now_ms,
                              struct replacement_progress *progress, struct error *error) {
    replacements_expire(replacements, now_ms);
    struct replacement *replacement = replacement_of(replacements, part->list);
    uint8_t receipt[RECEIPT_BYTES];
    make_receipt(part, receipt);
    *progress = (struct replacement_progress){0};
    if (part->refusal)
        *error = *part->refusal;
    else if (!take_part(replacements, replacement, part, receipt, now_ms, progress, error))
        return STATUS_OK;
    if (part->number)
        return error->code;

    /* The sender may not wait for replies, so its further parts must be refused too. */
    if (!replacement->is_numbered)
        drop_parts(replacement);
    if (!replacement->table)
        replacement->idle_at_ms = now_ms + REPLACEMENT_IDLE_MS;
    if (read_note(replacements, part->list).is_open || replacement->close_at_ms != NEVER)
        memcpy(replacement->refused_receipt, receipt, RECEIPT_BYTES);
    replacement->close_at_ms = part->has_more ? now_ms + QUIET_AFTER_REFUSAL_MS : NEVER;
    set_open(replacements, part->list, part->has_more);
    return error->code;
}

static void free_replacement(struct replacement **link) {
    struct replacement *replacement = *link;
    *link = replacement->next;
    drop_parts(replacement);
    free(replacement->list);
    free(replacement);
}

void replacements_expire(struct replacements *replacements, int64_t now_ms) {
    for (struct replacement **link = &replacements->first; *link;) {
        struct replacement *replacement = *link;
        if (replacement->table && now_ms >= replacement->idle_at_ms) {
            log_warning("list %s: its replacement has had no part for %d s, and is given up",
                        replacement->list, REPLACEMENT_IDLE_MS / 1000);
            drop_parts(replacement);
        }
        if (now_ms >= replacement->close_at_ms) {
            set_open(replacements, replacement->list, false);
            replacement->close_at_ms = NEVER;
        }
        if (!replacement->table && replacement->close_at_ms == NEVER &&
            now_ms >= replacement->idle_at_ms)
            free_replacement(link);
        else
            link = &replacement->next;
    }
}

struct replacements *replacements_new(struct list_store *store) {
    struct replacements *replacements = memory_new(sizeof *replacements);
    replacements->store = store;
    return replacements;
}

void replacements_free(struct replacements *replacements) {
    while (replacements->first)
        free_replacement(&replacements->first);
    free(replacements);
}
