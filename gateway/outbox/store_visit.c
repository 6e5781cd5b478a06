/* Reading what earlier runs left. Each table is read by itself, and the table of segments on both
 * sides of a damaged page. The rows that it has lost are made again from their slices. */
#include "gateway/outbox/store_sql.h"

#include "base/text.h"
#include "base/value_pack.h"

#include <string.h>

#define MAX_SEGMENT_ID (INT64_C(1) << 38)
#define MAX_SEGMENT_BYTES ((INT64_C(1) << OFFSET_BITS) - 1)

struct visit {
    struct store *store;
    const struct store_visitor *visitor;
    bool is_damaged;
    struct store_fault damage; /* the first */
};

/* If the store's failure is damage, notes it and lets the work go on. Returns whether it was. */
static bool pass_over_damage(struct visit *visit) {
    struct store *store = visit->store;
    if (!store->failed || store->fault.kind != STORE_DAMAGED)
        return false;
    if (!visit->is_damaged)
        visit->damage = store->fault;
    visit->is_damaged = true;
    store->failed = false;
    return true;
}

static const char *column_text(sqlite3_stmt *statement, int index) {
    const unsigned char *text = sqlite3_column_text(statement, index);
    return text ? (const char *)text : "";
}

static int64_t column_within(struct store *store, sqlite3_stmt *statement, int index, int64_t max) {
    int64_t number = sqlite3_column_int64(statement, index);
    if (number >= 0 && number <= max)
        return number;
    sql_fail(store, STORE_DAMAGED, "a row holds a number that cannot be right");
    return 0;
}

static const char *column_reader(struct store *store, sqlite3_stmt *statement, int index) {
    const char *name = column_text(statement, index);
    if (name[0] && !text_is_name(name))
        sql_fail(store, STORE_DAMAGED, "a row holds a name that cannot be right");
    return name;
}

/* A new record, or NULL. */
static struct value *column_record(sqlite3_stmt *statement, int index) {
    struct cursor cursor = cursor_over(database_column_bytes(statement, index));
    struct value *value = cursor.rest.size > 0 ? value_unpack(&cursor) : NULL;
    if (value_is(value, VALUE_RECORD))
        return value;
    value_free(value);
    return NULL;
}

static void visit_run(struct visit *visit) {
    struct store *store = visit->store;
    /* Other runs may have followed the one that an outdated database knows as the last. */
    if (store->database.is_outdated)
        return;
    for (sqlite3_stmt *get = sql_prepare(store, GET_RUN); sql_step(store, get);) {
        struct value *last_seq = store->database.version > 1 ? column_record(get, 3) : NULL;
        visit->visitor->run(visit->visitor->context, column_text(get, 1),
                            sqlite3_column_int(get, 2) != 0, last_seq);
        value_free(last_seq);
    }
}

static void visit_gaps(struct visit *visit, struct gap_list *gaps) {
    struct store *store = visit->store;
    sqlite3_stmt *get = sql_prepare(store, GET_GAPS);
    if (store->database.version > 1) {
        if (sql_step(store, get) && !gap_list_unpack(database_column_bytes(get, 0), gaps))
            sql_fail(store, STORE_DAMAGED, "the list of gaps fails its check");
        return;
    }
    while (sql_step(store, get)) { /* format 1 has a row for each */
        struct gap gap = {
            .kind = (enum record_kind)column_within(store, get, 0, KIND_PRESENCE),
            .first_seq = (uint64_t)column_within(store, get, 3, INT64_MAX),
            .last_seq = (uint64_t)column_within(store, get, 4, INT64_MAX),
            .reason = (enum gap_reason)column_within(store, get, 5, UINT8_MAX),
        };
        text_set(gap.reader, sizeof gap.reader, column_reader(store, get, 1));
        text_set(gap.stream, sizeof gap.stream, column_text(get, 2));
        if (!pass_over_damage(visit))
            gap_list_append(gaps, &gap);
    }
}

static void visit_streams(struct visit *visit) {
    struct store *store = visit->store;
    for (sqlite3_stmt *get = sql_prepare(store, GET_STREAMS); sql_step(store, get);) {
        struct stream_row row = {.clock = {.boot_ms = sqlite3_column_int64(get, 2),
                                           .synced = sqlite3_column_int(get, 3) != 0}};
        text_set(row.name, sizeof row.name, column_text(get, 0));
        text_set(row.clock.boot_id, sizeof row.clock.boot_id, column_text(get, 1));
        visit->visitor->stream(visit->visitor->context, &row);
    }
}

static sqlite3_stmt *prepare_segments_from(struct store *store, int64_t id) {
    sqlite3_stmt *get = sql_prepare(store, GET_SEGMENTS);
    sqlite3_reset(get);
    sqlite3_bind_int64(get, 1, id);
    return get;
}

static bool can_read_from(struct visit *visit, int64_t id) {
    sql_step(visit->store, prepare_segments_from(visit->store, id));
    return !pass_over_damage(visit);
}

/* The first id past the damaged pages that hold `bad`, or one past MAX_SEGMENT_ID. */
static int64_t skip_damaged_pages(struct visit *visit, int64_t bad) {
    int64_t good = bad + 1;
    for (int64_t stride = 1; good <= MAX_SEGMENT_ID && !can_read_from(visit, good); stride *= 2) {
        bad = good;
        good += stride;
    }
    while (good - bad > 1 && good <= MAX_SEGMENT_ID) {
        int64_t middle = bad + (good - bad) / 2;
        *(can_read_from(visit, middle) ? &good : &bad) = middle;
    }
    return good;
}

/* What the broker had acknowledged of it is not known, and is sent again. */
static void visit_labelled(struct visit *visit, int64_t id, struct bytes label,
                           struct bytes records) {
    struct cursor cursor = cursor_over(label);
    struct segment_row row = {.id = id, .size = (uint32_t)records.size};
    row.kind = (enum record_kind)cursor_u8(&cursor);
    row.holds_gaps = cursor_u8(&cursor) != 0;
    row.first_seq = cursor_varint(&cursor);
    row.base_ms = cursor_signed_varint(&cursor);
    row.boot_ms = cursor_signed_varint(&cursor);
    for (; records.size > 0; row.count++)
        records = bytes_slice(records, record_span(records, 1), records.size);
    struct buffer names = {0};
    buffer_add_bytes(&names, cursor_take_rest(&cursor));
    row.stream = buffer_text(&names);
    char *slash = strchr(row.stream, '/');
    if (slash && row.kind <= KIND_PRESENCE && (!slash[1] || text_is_name(slash + 1))) {
        *slash = '\0';
        row.reader = slash + 1;
        visit->visitor->segment(visit->visitor->context, &row);
    }
    buffer_free(&names);
}

/* For the segments from `first_id` up to `end_id`, whose rows cannot be read. */
static void visit_slices(struct visit *visit, int64_t first_id, int64_t end_id) {
    struct store *store = visit->store;
    sqlite3_stmt *get = sql_prepare(store, GET_SLICES);
    sqlite3_reset(get);
    sqlite3_bind_int64(get, 1, first_id << OFFSET_BITS);
    sqlite3_bind_int64(get, 2, end_id << OFFSET_BITS);
    struct buffer records = {0};
    for (int64_t id = -1; sql_step(store, get);) {
        int64_t key = sqlite3_column_int64(get, 0);
        if (key >> OFFSET_BITS != id)
            records.size = 0;
        id = key >> OFFSET_BITS;
        struct cursor slice = cursor_over(database_column_bytes(get, 1));
        uint64_t expected = cursor_big(&slice, SLICE_CHECK_BYTES);
        if (expected != slice_check(key, slice.rest))
            continue;
        if ((key & LABEL_OFFSET) == LABEL_OFFSET)
            visit_labelled(visit, id, slice.rest, buffer_bytes(&records));
        else if ((key & LABEL_OFFSET) == (int64_t)records.size)
            buffer_add_bytes(&records, slice.rest);
    }
    buffer_free(&records);
    pass_over_damage(visit);
}

static void visit_segments(struct visit *visit) {
    struct store *store = visit->store;
    int64_t next = 0; /* the id after the last that was visited */
    bool has_hole = false;
    for (int64_t from = 0; from <= MAX_SEGMENT_ID;) {
        for (sqlite3_stmt *get = prepare_segments_from(store, from); sql_step(store, get);) {
            struct segment_row row = {
                .id = column_within(store, get, 0, MAX_SEGMENT_ID),
                .kind = (enum record_kind)column_within(store, get, 1, KIND_PRESENCE),
                .reader = column_reader(store, get, 2),
                .stream = column_text(get, 3),
                .first_seq = (uint64_t)column_within(store, get, 4, INT64_MAX / 2),
                .count = (uint32_t)column_within(store, get, 5, MAX_SEGMENT_BYTES),
                .acknowledged = (uint32_t)column_within(store, get, 6, MAX_SEGMENT_BYTES),
                .size = (uint32_t)column_within(store, get, 7, MAX_SEGMENT_BYTES),
                .base_ms = sqlite3_column_int64(get, 8),
                .boot_ms = sqlite3_column_int64(get, 9),
                .holds_gaps = sqlite3_column_int(get, 10) != 0,
            };
            if (row.id < next)
                sql_fail(store, STORE_DAMAGED, "its rows are out of order");
            if (pass_over_damage(visit)) {
                has_hole = true;
                continue;
            }
            if (has_hole)
                visit_slices(visit, next, row.id);
            has_hole = false;
            next = row.id + 1;
            if (!store->failed)
                visit->visitor->segment(visit->visitor->context, &row);
        }
        if (!pass_over_damage(visit))
            break;
        has_hole = true;
        from = skip_damaged_pages(visit, next > from ? next : from);
    }
    if (has_hole)
        visit_slices(visit, next, MAX_SEGMENT_ID + 1);
}

static void visit_reader_notes(struct visit *visit) {
    struct store *store = visit->store;
    if (store->database.version == 1)
        return;
    for (sqlite3_stmt *get = sql_prepare(store, GET_READERS); sql_step(store, get);) {
        struct value *note = column_record(get, 1);
        if (note)
            visit->visitor->reader_note(visit->visitor->context, column_text(get, 0), note);
        value_free(note);
    }
}

bool store_visit(struct store *store, const struct store_visitor *visitor, struct gap_list *gaps,
                 struct store_fault *fault) {
    struct visit visit = {.store = store, .visitor = visitor};
    visit_run(&visit);
    pass_over_damage(&visit);
    visit_gaps(&visit, gaps);
    pass_over_damage(&visit);
    visit_streams(&visit);
    pass_over_damage(&visit);
    visit_reader_notes(&visit);
    pass_over_damage(&visit);
    visit_segments(&visit);
    pass_over_damage(&visit);
    if (visit.is_damaged)
        sql_fail(store, STORE_DAMAGED, visit.damage.message);
    return sql_finish(store, fault);
}
