/* A segment's bytes lie in `slices`, keyed by segment and offset. Saving more of a segment only
 * adds rows, and rows of an eighth of a page fill pages well at any read rate.
 *
 * A last slice, the label, repeats what cannot change of the segment's row. One page of rows stands
 * for some 50,000 reports, which would otherwise be lost with it. */
#include "gateway/outbox/store_sql.h"

#include "base/hash.h"
#include "base/memory.h"
#include "base/value_pack.h"

#include <stdio.h>
#include <stdlib.h>

#define PAGE_BYTES 4096
#define SLICE_BYTES 480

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

#define TABLES_OF_FORMAT_2                                                                         \
    "CREATE TABLE run (id INTEGER PRIMARY KEY, stream TEXT, ended INTEGER, last_seq BLOB);"        \
    "CREATE TABLE gaps (list BLOB);"                                                               \
    "CREATE TABLE readers (name TEXT, note BLOB);"
/* Later formats have the same tables. From 3 a record may have the time of a peak or a crossing,
 * and from 4 the reader's own time. */
#define MARK_AS_FORMAT_4 "PRAGMA user_version = 4;"

static const char schema[] =
    "CREATE TABLE streams (name TEXT PRIMARY KEY, boot_id TEXT, boot_ms INTEGER,"
    " clock_synced INTEGER) WITHOUT ROWID;"
    "CREATE TABLE blocks (id INTEGER PRIMARY KEY, kind INTEGER, reader TEXT, stream TEXT,"
    " first_seq INTEGER, count INTEGER, released INTEGER, size INTEGER, base_ms INTEGER,"
    " boot_ms INTEGER, kept INTEGER);"
    "CREATE TABLE slices (id INTEGER PRIMARY KEY, data BLOB);" TABLES_OF_FORMAT_2 MARK_AS_FORMAT_4;

/* The same transaction writes both tables anew, from what was read at the start. */
static const char migration_from_1[] = "DROP TABLE run; DROP TABLE gaps;" TABLES_OF_FORMAT_2;

static const struct database_kind outbox_database = {STATE_OUTBOX, 0644, settings, schema};

void store_transaction_free(struct store_transaction *transaction) {
    buffer_free(&transaction->deleted);
    buffer_free(&transaction->writes);
    buffer_free(&transaction->progress);
    buffer_free(&transaction->streams);
    buffer_free(&transaction->data);
    buffer_free(&transaction->gaps);
    value_free(transaction->reader_notes);
    value_free(transaction->last_seq);
}

struct store *store_open(struct state_dir *dir, bool replacement, struct store_fault *fault) {
    struct store *store = memory_new(sizeof *store);
    sql_check(store, database_open(&store->database, &outbox_database, dir, replacement));
    if (store->database.version < 1 || store->database.version > STORE_VERSION)
        sql_fail(store, STORE_DAMAGED, "its format is that of a later release");
    if (sql_finish(store, fault))
        return store;
    database_abandon(&store->database);
    store_close(store);
    return NULL;
}

void store_close(struct store *store) {
    if (!store)
        return;
    for (size_t i = 0; i < STATEMENT_COUNT; i++)
        sqlite3_finalize(store->statements[i]);
    database_close(&store->database);
    free(store);
}

struct database *store_database(struct store *store) {
    return &store->database;
}

static void bind_text(sqlite3_stmt *statement, int index, const char *text) {
    sqlite3_bind_text(statement, index, text, -1, SQLITE_STATIC);
}

static void bind_packed(sqlite3_stmt *statement, int index, const struct value *value) {
    struct buffer packed = {0};
    if (value)
        value_pack(value, &packed);
    sqlite3_bind_blob(statement, index, packed.data, (int)packed.size, SQLITE_TRANSIENT);
    buffer_free(&packed);
}

static sqlite3_stmt *prepare_for_slices(struct store *store, enum statement which, int64_t id,
                                        int64_t end_offset) {
    sqlite3_stmt *statement = sql_prepare(store, which);
    sqlite3_bind_int64(statement, 1, id << OFFSET_BITS);
    sqlite3_bind_int64(statement, 2, (id << OFFSET_BITS) + end_offset);
    return statement;
}

uint32_t slice_check(int64_t key, struct bytes content) {
    return (uint32_t)hash_bytes((uint64_t)key, content);
}

static void delete_segment(struct store *store, int64_t id) {
    sqlite3_stmt *delete = sql_prepare(store, DELETE_SEGMENT);
    sqlite3_bind_int64(delete, 1, id);
    sql_step(store, delete);
    sql_step(store, prepare_for_slices(store, DELETE_SLICES, id, LABEL_OFFSET + 1));
}

/* `scratch` saves an allocation for each. */
static void put_slice(struct store *store, int64_t key, struct bytes content,
                      struct buffer *scratch) {
    scratch->size = 0;
    buffer_add_big(scratch, slice_check(key, content), SLICE_CHECK_BYTES);
    buffer_add_bytes(scratch, content);
    sqlite3_stmt *put = sql_prepare(store, PUT_SLICE);
    sqlite3_bind_int64(put, 1, key);
    sqlite3_bind_blob(put, 2, scratch->data, (int)scratch->size, SQLITE_STATIC);
    sql_step(store, put);
}

static void put_slices(struct store *store, const struct segment_write *write, struct bytes data) {
    const struct segment_row *row = &write->row;
    struct buffer scratch = {0};
    struct bytes gained = bytes_slice(data, write->at, row->size - write->from);
    for (size_t done = 0; done < gained.size; done += SLICE_BYTES)
        put_slice(store, (row->id << OFFSET_BITS) + (int64_t)(write->from + done),
                  bytes_slice(gained, done, SLICE_BYTES), &scratch);
    if (write->from == 0) {
        struct buffer label = {0};
        buffer_add_u8(&label, row->kind);
        buffer_add_u8(&label, row->holds_gaps);
        buffer_add_varint(&label, row->first_seq);
        buffer_add_signed_varint(&label, row->base_ms);
        buffer_add_signed_varint(&label, row->boot_ms);
        buffer_printf(&label, "%s/%s", row->stream, row->reader);
        put_slice(store, (row->id << OFFSET_BITS) + LABEL_OFFSET, buffer_bytes(&label), &scratch);
        buffer_free(&label);
    }
    buffer_free(&scratch);
}

static void put_segment(struct store *store, const struct segment_row *row) {
    sqlite3_stmt *put = sql_prepare(store, PUT_SEGMENT);
    sqlite3_bind_int64(put, 1, row->id);
    sqlite3_bind_int64(put, 2, row->kind);
    bind_text(put, 3, row->reader);
    bind_text(put, 4, row->stream);
    sqlite3_bind_int64(put, 5, (int64_t)row->first_seq);
    sqlite3_bind_int64(put, 6, row->count);
    sqlite3_bind_int64(put, 7, row->acknowledged);
    sqlite3_bind_int64(put, 8, row->size);
    sqlite3_bind_int64(put, 9, row->base_ms);
    sqlite3_bind_int64(put, 10, row->boot_ms);
    sqlite3_bind_int64(put, 11, row->holds_gaps);
    sql_step(store, put);
}

static void put_segments(struct store *store, const struct store_transaction *transaction) {
    const struct segment_deletion *deleted = (const void *)transaction->deleted.data;
    for (size_t i = 0; i < transaction->deleted.size / sizeof *deleted; i++)
        delete_segment(store, deleted[i].id);
    const struct segment_write *writes = (const void *)transaction->writes.data;
    for (size_t i = 0; i < transaction->writes.size / sizeof *writes; i++) {
        put_segment(store, &writes[i].row);
        put_slices(store, &writes[i], buffer_bytes(&transaction->data));
    }
    const struct segment_progress *progress = (const void *)transaction->progress.data;
    for (size_t i = 0; i < transaction->progress.size / sizeof *progress; i++) {
        sqlite3_stmt *put = sql_prepare(store, PUT_PROGRESS);
        sqlite3_bind_int64(put, 1, progress[i].acknowledged);
        sqlite3_bind_int64(put, 2, progress[i].id);
        sql_step(store, put);
    }
}

static void put_streams(struct store *store, const struct store_transaction *transaction) {
    const struct stream_row *rows = (const void *)transaction->streams.data;
    if (transaction->streams.size > 0)
        sql_execute(store, "DELETE FROM streams");
    for (size_t i = 0; i < transaction->streams.size / sizeof *rows; i++) {
        sqlite3_stmt *put = sql_prepare(store, PUT_STREAM);
        bind_text(put, 1, rows[i].name);
        bind_text(put, 2, rows[i].clock.boot_id);
        sqlite3_bind_int64(put, 3, rows[i].clock.boot_ms);
        sqlite3_bind_int64(put, 4, rows[i].clock.synced);
        sql_step(store, put);
    }
}

static void put_gaps(struct store *store, struct bytes packed) {
    sql_execute(store, "DELETE FROM gaps");
    sqlite3_stmt *put = sql_prepare(store, PUT_GAPS);
    sqlite3_bind_blob(put, 1, packed.data, (int)packed.size, SQLITE_STATIC);
    sql_step(store, put);
}

static void put_reader_notes(struct store *store, const struct value *notes) {
    sql_execute(store, "DELETE FROM readers");
    for (size_t i = 0; i < notes->count; i++) {
        if (notes->items[i]->count == 0)
            continue;
        sqlite3_stmt *put = sql_prepare(store, PUT_READER);
        bind_text(put, 1, notes->items[i]->key);
        bind_packed(put, 2, notes->items[i]);
        sql_step(store, put);
    }
}

bool store_commit(struct store *store, const struct store_transaction *transaction,
                  struct store_fault *fault) {
    sql_execute(store, "BEGIN");
    if (store->database.version == 1)
        sql_execute(store, migration_from_1);
    if (store->database.version < STORE_VERSION)
        sql_execute(store, MARK_AS_FORMAT_4);
    put_segments(store, transaction);
    put_streams(store, transaction);
    if (transaction->gaps.size > 0)
        put_gaps(store, buffer_bytes(&transaction->gaps));
    if (transaction->reader_notes)
        put_reader_notes(store, transaction->reader_notes);
    if (transaction->run_stream) {
        sqlite3_stmt *put = sql_prepare(store, PUT_RUN);
        bind_text(put, 1, transaction->run_stream);
        sqlite3_bind_int64(put, 2, transaction->last_seq != NULL);
        bind_packed(put, 3, transaction->last_seq);
        sql_step(store, put);
    }
    if (!store->failed)
        sql_check(store, database_commit(&store->database));
    if (!store->failed)
        store->database.version = STORE_VERSION;
    return sql_finish(store, fault);
}

bool store_read(struct store *store, int64_t id, size_t size, struct buffer *out,
                struct store_fault *fault) {
    buffer_reserve(out, size);
    sqlite3_stmt *get = prepare_for_slices(store, GET_SLICES, id, LABEL_OFFSET);
    while (out->size < size && sql_step(store, get)) {
        struct cursor slice = cursor_over(database_column_bytes(get, 1));
        uint64_t expected = cursor_big(&slice, SLICE_CHECK_BYTES);
        if (expected != slice_check((id << OFFSET_BITS) + (int64_t)out->size, slice.rest))
            sql_fail(store, STORE_DAMAGED, "stored records fail their check");
        buffer_add_bytes(out, slice.rest);
    }
    if (out->size == 0) /* its row was carried over from a database that was set aside */
        sql_fail(store, STORE_MISSING, "stored records are missing");
    if (out->size != size)
        sql_fail(store, STORE_DAMAGED, "stored records are cut short");
    return sql_finish(store, fault);
}

void store_limit(struct store *store, int64_t max_bytes) {
    char text[64];
    snprintf(text, sizeof text, "PRAGMA max_page_count = %lld",
             (long long)(max_bytes / PAGE_BYTES));
    sqlite3_exec(store->database.db, text, NULL, NULL, NULL);
}
