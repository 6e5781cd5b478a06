/* A block's bytes lie in `slices`, keyed by block and offset. Saving more of a block only adds
 * rows, and rows of an eighth of a page fill pages well at any read rate. */
#include "gateway/outbox/store.h"

#include "base/hash.h"
#include "base/memory.h"
#include "base/text.h"

#include <errno.h>
#include <sqlite3.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define PAGE_BYTES 4096
#define SLICE_BYTES 480
#define SLICE_CHECK_BYTES 4
#define OFFSET_BITS 24
#define MAX_BLOCK_ID (INT64_C(1) << 38)

/* An exclusive lock spares the shared-memory file. The log is kept short because a full disk must
 * still have room to take it in. */
static const char settings[] = "PRAGMA locking_mode = EXCLUSIVE;"
                               "PRAGMA page_size = 4096;"
                               "PRAGMA journal_mode = WAL;"
                               "PRAGMA synchronous = FULL;"
                               "PRAGMA wal_autocheckpoint = 64;"
                               "PRAGMA journal_size_limit = 1048576;"
                               "PRAGMA secure_delete = OFF;"
                               "PRAGMA temp_store = MEMORY;"
                               "PRAGMA cache_size = -1024;";

static const char schema[] =
    "BEGIN;"
    "CREATE TABLE run (id INTEGER PRIMARY KEY, stream TEXT, ended INTEGER);"
    "CREATE TABLE streams (name TEXT PRIMARY KEY, boot_id TEXT, boot_ms INTEGER,"
    " clock_synced INTEGER) WITHOUT ROWID;"
    "CREATE TABLE blocks (id INTEGER PRIMARY KEY, kind INTEGER, reader TEXT, stream TEXT,"
    " first_seq INTEGER, count INTEGER, released INTEGER, size INTEGER, base_ms INTEGER,"
    " boot_ms INTEGER, kept INTEGER);"
    "CREATE TABLE slices (id INTEGER PRIMARY KEY, data BLOB);"
    "CREATE TABLE gaps (kind INTEGER, reader TEXT, stream TEXT, first_seq INTEGER,"
    " last_seq INTEGER, reason INTEGER);"
    "PRAGMA user_version = 1;"
    "COMMIT;";

enum statement {
    PUT_RUN,
    PUT_STREAM,
    PUT_BLOCK,
    PUT_PROGRESS,
    PUT_SLICE,
    PUT_GAP,
    DELETE_BLOCK,
    DELETE_SLICES,
    GET_RUN,
    GET_STREAMS,
    GET_BLOCKS,
    GET_SLICES,
    GET_GAPS,
    GET_VERSION,
    STATEMENT_COUNT,
};

static const char *const statement_texts[STATEMENT_COUNT] = {
    [PUT_RUN] = "REPLACE INTO run VALUES (1, ?, ?)",
    [PUT_STREAM] = "REPLACE INTO streams VALUES (?, ?, ?, ?)",
    [PUT_BLOCK] = "REPLACE INTO blocks VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
    [PUT_PROGRESS] = "UPDATE blocks SET released = ? WHERE id = ?",
    [PUT_SLICE] = "REPLACE INTO slices VALUES (?, ?)",
    [PUT_GAP] = "INSERT INTO gaps VALUES (?, ?, ?, ?, ?, ?)",
    [DELETE_BLOCK] = "DELETE FROM blocks WHERE id = ?",
    [DELETE_SLICES] = "DELETE FROM slices WHERE id >= ? AND id < ?",
    [GET_RUN] = "SELECT * FROM run",
    [GET_STREAMS] = "SELECT * FROM streams WHERE name IN (SELECT stream FROM blocks)",
    [GET_BLOCKS] = "SELECT * FROM blocks ORDER BY id",
    [GET_SLICES] = "SELECT * FROM slices WHERE id >= ? AND id < ? ORDER BY id",
    [GET_GAPS] = "SELECT * FROM gaps",
    [GET_VERSION] = "PRAGMA user_version",
};

/* After a first failure every step does nothing, so a job checks once, at its end. */
struct store {
    sqlite3 *db;
    sqlite3_stmt *statements[STATEMENT_COUNT];
    bool failed;
    struct store_fault fault;
};

void store_change_free(struct store_change *change) {
    buffer_free(&change->deleted);
    buffer_free(&change->writes);
    buffer_free(&change->progress);
    buffer_free(&change->streams);
    buffer_free(&change->data);
    gap_list_clear(&change->gaps);
}

static void fail(struct store *store, enum store_fault_kind kind, const char *message) {
    if (store->failed)
        return;
    store->failed = true;
    store->fault.kind = kind;
    text_set(store->fault.message, sizeof store->fault.message, message);
}

static void check(struct store *store, int result) {
    if (result == SQLITE_OK || result == SQLITE_DONE || result == SQLITE_ROW)
        return;
    int cause = sqlite3_system_errno(store->db);
    bool from_system = (result == SQLITE_IOERR || result == SQLITE_CANTOPEN) && cause != 0;
    if (result == SQLITE_FULL || (from_system && cause == ENOSPC))
        fail(store, STORE_FULL, "no space is left");
    else if (result == SQLITE_CORRUPT || result == SQLITE_NOTADB || result == SQLITE_ERROR)
        fail(store, STORE_DAMAGED, sqlite3_errmsg(store->db)); /* ERROR: the tables are not ours */
    else /* SQLite's second, read-only try at a file hides the true cause behind ENOENT */
        fail(store, STORE_FAILED,
             from_system && cause != ENOENT ? strerror(cause) : sqlite3_errmsg(store->db));
}

/* Ends a job. */
static bool finish(struct store *store, struct store_fault *fault) {
    for (size_t i = 0; i < STATEMENT_COUNT; i++)
        sqlite3_reset(store->statements[i]);
    if (!store->failed)
        return true;
    if (store->db && !sqlite3_get_autocommit(store->db))
        sqlite3_exec(store->db, "ROLLBACK", NULL, NULL, NULL);
    *fault = store->fault;
    store->failed = false;
    return false;
}

static void execute(struct store *store, const char *text) {
    if (!store->failed)
        check(store, sqlite3_exec(store->db, text, NULL, NULL, NULL));
}

/* NULL after a failure, which SQLite's bind calls accept. */
static sqlite3_stmt *prepare(struct store *store, enum statement which) {
    if (!store->failed && !store->statements[which])
        check(store, sqlite3_prepare_v2(store->db, statement_texts[which], -1,
                                        &store->statements[which], NULL));
    return store->failed ? NULL : store->statements[which];
}

/* True while there is a row. */
static bool step(struct store *store, sqlite3_stmt *statement) {
    if (store->failed)
        return false;
    int result = sqlite3_step(statement);
    check(store, result);
    if (result != SQLITE_ROW)
        sqlite3_reset(statement);
    return result == SQLITE_ROW;
}

static void bind_text(sqlite3_stmt *statement, int index, const char *text) {
    sqlite3_bind_text(statement, index, text, -1, SQLITE_STATIC);
}

static const char *column_text(sqlite3_stmt *statement, int index) {
    const unsigned char *text = sqlite3_column_text(statement, index);
    return text ? (const char *)text : "";
}

static int64_t column_within(struct store *store, sqlite3_stmt *statement, int index, int64_t max) {
    int64_t number = sqlite3_column_int64(statement, index);
    if (number >= 0 && number <= max)
        return number;
    fail(store, STORE_DAMAGED, "a row holds a number that cannot be right");
    return 0;
}

static const char *column_reader(struct store *store, sqlite3_stmt *statement, int index) {
    const char *name = column_text(statement, index);
    if (name[0] && !text_is_name(name))
        fail(store, STORE_DAMAGED, "a row holds a name that cannot be right");
    return name;
}

static void check_version(struct store *store) {
    sqlite3_stmt *get = prepare(store, GET_VERSION);
    int version = step(store, get) ? sqlite3_column_int(get, 0) : 0;
    sqlite3_reset(get);
    if (version == 0)
        execute(store, schema);
    else if (version != STORE_VERSION)
        fail(store, STORE_DAMAGED, "its format is that of a later release");
}

struct store *store_open(const char *path, struct store_fault *fault) {
    struct store *store = memory_new(sizeof *store);
    int flags = SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_NOMUTEX;
    check(store, sqlite3_open_v2(path, &store->db, flags, NULL));
    if (!store->failed && sqlite3_db_readonly(store->db, "main") == 1)
        fail(store, STORE_FAILED, "the file is read-only");
    execute(store, settings);
    check_version(store);
    if (finish(store, fault))
        return store;
    store_close(store);
    return NULL;
}

struct store *store_open_remains(const char *path) {
    struct store *store = memory_new(sizeof *store);
    struct store_fault fault;
    check(store, sqlite3_open_v2(path, &store->db, SQLITE_OPEN_READONLY, NULL));
    execute(store, "PRAGMA cache_size = -256");
    if (finish(store, &fault))
        return store;
    store_close(store);
    return NULL;
}

void store_close(struct store *store) {
    if (!store)
        return;
    for (size_t i = 0; i < STATEMENT_COUNT; i++)
        sqlite3_finalize(store->statements[i]);
    sqlite3_close(store->db);
    free(store);
}

static void visit_streams(struct store *store, const struct store_visitor *visitor) {
    for (sqlite3_stmt *get = prepare(store, GET_STREAMS); step(store, get);) {
        struct stream_row row = {.clock = {.boot_ms = sqlite3_column_int64(get, 2),
                                           .synced = sqlite3_column_int(get, 3) != 0}};
        text_set(row.name, sizeof row.name, column_text(get, 0));
        text_set(row.clock.boot_id, sizeof row.clock.boot_id, column_text(get, 1));
        visitor->stream(visitor->context, &row);
    }
}

static void visit_blocks(struct store *store, const struct store_visitor *visitor) {
    const int64_t max_size = (INT64_C(1) << OFFSET_BITS) - 1;
    for (sqlite3_stmt *get = prepare(store, GET_BLOCKS); step(store, get);) {
        struct block_row row = {
            .id = column_within(store, get, 0, MAX_BLOCK_ID),
            .kind = (enum record_kind)column_within(store, get, 1, KIND_PRESENCE),
            .reader = column_reader(store, get, 2),
            .stream = column_text(get, 3),
            .first_seq = (uint64_t)column_within(store, get, 4, INT64_MAX / 2),
            .count = (uint32_t)column_within(store, get, 5, max_size),
            .released = (uint32_t)column_within(store, get, 6, max_size),
            .size = (uint32_t)column_within(store, get, 7, max_size),
            .base_ms = sqlite3_column_int64(get, 8),
            .boot_ms = sqlite3_column_int64(get, 9),
            .kept = sqlite3_column_int(get, 10) != 0,
        };
        if (!store->failed)
            visitor->block(visitor->context, &row);
    }
}

static void visit_gaps(struct store *store, const struct store_visitor *visitor) {
    for (sqlite3_stmt *get = prepare(store, GET_GAPS); step(store, get);) {
        struct gap gap = {
            .kind = (enum record_kind)column_within(store, get, 0, KIND_PRESENCE),
            .first_seq = (uint64_t)column_within(store, get, 3, INT64_MAX),
            .last_seq = (uint64_t)column_within(store, get, 4, INT64_MAX),
            .reason = (enum gap_reason)column_within(store, get, 5, UINT8_MAX),
        };
        text_set(gap.reader, sizeof gap.reader, column_reader(store, get, 1));
        text_set(gap.stream, sizeof gap.stream, column_text(get, 2));
        if (!store->failed)
            visitor->gap(visitor->context, &gap);
    }
}

bool store_visit(struct store *store, const struct store_visitor *visitor,
                 struct store_fault *fault) {
    for (sqlite3_stmt *get = prepare(store, GET_RUN); step(store, get);)
        visitor->run(visitor->context, column_text(get, 1), sqlite3_column_int(get, 2) != 0);
    visit_gaps(store, visitor);
    visit_streams(store, visitor);
    visit_blocks(store, visitor);
    return finish(store, fault);
}

static sqlite3_stmt *prepare_for_slices(struct store *store, enum statement which, int64_t id) {
    sqlite3_stmt *statement = prepare(store, which);
    sqlite3_bind_int64(statement, 1, id << OFFSET_BITS);
    sqlite3_bind_int64(statement, 2, (id + 1) << OFFSET_BITS);
    return statement;
}

static uint32_t slice_check(int64_t key, struct bytes content) {
    return (uint32_t)hash_bytes((uint64_t)key, content);
}

static void delete_block(struct store *store, int64_t id) {
    sqlite3_stmt *delete = prepare(store, DELETE_BLOCK);
    sqlite3_bind_int64(delete, 1, id);
    step(store, delete);
    step(store, prepare_for_slices(store, DELETE_SLICES, id));
}

static void put_slices(struct store *store, const struct block_write *write, struct bytes data) {
    struct buffer slice = {0};
    struct bytes gained = bytes_slice(data, write->at, write->row.size - write->from);
    for (size_t done = 0; done < gained.size; done += SLICE_BYTES) {
        int64_t key = (write->row.id << OFFSET_BITS) + (int64_t)(write->from + done);
        struct bytes content = bytes_slice(gained, done, SLICE_BYTES);
        slice.size = 0;
        buffer_add_big(&slice, slice_check(key, content), SLICE_CHECK_BYTES);
        buffer_add_bytes(&slice, content);
        sqlite3_stmt *put = prepare(store, PUT_SLICE);
        sqlite3_bind_int64(put, 1, key);
        sqlite3_bind_blob(put, 2, slice.data, (int)slice.size, SQLITE_STATIC);
        step(store, put);
    }
    buffer_free(&slice);
}

static void put_block(struct store *store, const struct block_row *row) {
    sqlite3_stmt *put = prepare(store, PUT_BLOCK);
    sqlite3_bind_int64(put, 1, row->id);
    sqlite3_bind_int64(put, 2, row->kind);
    bind_text(put, 3, row->reader);
    bind_text(put, 4, row->stream);
    sqlite3_bind_int64(put, 5, (int64_t)row->first_seq);
    sqlite3_bind_int64(put, 6, row->count);
    sqlite3_bind_int64(put, 7, row->released);
    sqlite3_bind_int64(put, 8, row->size);
    sqlite3_bind_int64(put, 9, row->base_ms);
    sqlite3_bind_int64(put, 10, row->boot_ms);
    sqlite3_bind_int64(put, 11, row->kept);
    step(store, put);
}

static void put_blocks(struct store *store, const struct store_change *change) {
    const int64_t *deleted = (const void *)change->deleted.data;
    for (size_t i = 0; i < change->deleted.size / sizeof *deleted; i++)
        delete_block(store, deleted[i]);
    const struct block_write *writes = (const void *)change->writes.data;
    for (size_t i = 0; i < change->writes.size / sizeof *writes; i++) {
        put_block(store, &writes[i].row);
        put_slices(store, &writes[i], buffer_bytes(&change->data));
    }
    const struct block_progress *progress = (const void *)change->progress.data;
    for (size_t i = 0; i < change->progress.size / sizeof *progress; i++) {
        sqlite3_stmt *put = prepare(store, PUT_PROGRESS);
        sqlite3_bind_int64(put, 1, progress[i].released);
        sqlite3_bind_int64(put, 2, progress[i].id);
        step(store, put);
    }
}

static void put_streams(struct store *store, const struct store_change *change) {
    const struct stream_row *rows = (const void *)change->streams.data;
    if (change->streams.size > 0)
        execute(store, "DELETE FROM streams");
    for (size_t i = 0; i < change->streams.size / sizeof *rows; i++) {
        sqlite3_stmt *put = prepare(store, PUT_STREAM);
        bind_text(put, 1, rows[i].name);
        bind_text(put, 2, rows[i].clock.boot_id);
        sqlite3_bind_int64(put, 3, rows[i].clock.boot_ms);
        sqlite3_bind_int64(put, 4, rows[i].clock.synced);
        step(store, put);
    }
}

static void put_gaps(struct store *store, const struct gap_list *gaps) {
    execute(store, "DELETE FROM gaps");
    for (size_t i = 0; i < gaps->count; i++) {
        const struct gap *gap = &gaps->items[i];
        sqlite3_stmt *put = prepare(store, PUT_GAP);
        sqlite3_bind_int64(put, 1, gap->kind);
        bind_text(put, 2, gap->reader);
        bind_text(put, 3, gap->stream);
        sqlite3_bind_int64(put, 4, (int64_t)gap->first_seq);
        sqlite3_bind_int64(put, 5, (int64_t)gap->last_seq);
        sqlite3_bind_int64(put, 6, gap->reason);
        step(store, put);
    }
}

bool store_commit(struct store *store, const struct store_change *change,
                  struct store_fault *fault) {
    execute(store, "BEGIN");
    put_blocks(store, change);
    put_streams(store, change);
    if (change->replaces_gaps)
        put_gaps(store, &change->gaps);
    if (change->run_stream) {
        sqlite3_stmt *put = prepare(store, PUT_RUN);
        bind_text(put, 1, change->run_stream);
        sqlite3_bind_int64(put, 2, change->run_ended);
        step(store, put);
    }
    execute(store, "COMMIT");
    return finish(store, fault);
}

bool store_read(struct store *store, int64_t id, size_t size, struct buffer *out,
                struct store_fault *fault) {
    buffer_reserve(out, size);
    sqlite3_stmt *get = prepare_for_slices(store, GET_SLICES, id);
    while (out->size < size && step(store, get)) {
        const uint8_t *data = sqlite3_column_blob(get, 1);
        struct cursor slice =
            cursor_over((struct bytes){data, (size_t)sqlite3_column_bytes(get, 1)});
        uint64_t expected = cursor_big(&slice, SLICE_CHECK_BYTES);
        if (expected != slice_check((id << OFFSET_BITS) + (int64_t)out->size, slice.rest))
            fail(store, STORE_DAMAGED, "stored records fail their check");
        buffer_add_bytes(out, slice.rest);
    }
    if (out->size == 0) /* its row was carried over from a database that was set aside */
        fail(store, STORE_MISSING, "stored records are missing");
    if (out->size != size)
        fail(store, STORE_DAMAGED, "stored records are cut short");
    return finish(store, fault);
}

void store_limit(struct store *store, int64_t max_bytes) {
    char text[64];
    snprintf(text, sizeof text, "PRAGMA max_page_count = %lld",
             (long long)(max_bytes / PAGE_BYTES));
    sqlite3_exec(store->db, text, NULL, NULL, NULL);
}

void store_checkpoint(struct store *store) {
    sqlite3_wal_checkpoint_v2(store->db, NULL, SQLITE_CHECKPOINT_RESTART, NULL, NULL);
}
